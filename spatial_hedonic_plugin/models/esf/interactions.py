"""Predictors times eigenvectors, whose coefficients make those predictors' effects vary (Peng & Inoue, eqs. 3-4)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ...arrays import Matrix, Points, Vector
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...solvers import dense
from ...space.eigenvectors import Eigenvectors
from ...stored import stored

MAX_COLUMNS = 6000


def above_eigenvalue_ratio(basis: Eigenvectors, ratio: float) -> Eigenvectors:
    """The patterns whose eigenvalue is above `ratio` times the largest."""
    if not 0 <= ratio < 1:
        raise InputError(tr("The eigenvalue ratio must be at least 0 and below 1, but is {ratio:g}.", ratio=ratio))
    kept = basis.values > ratio * basis.values[0]
    return replace(basis, values=basis.values[kept], loadings=basis.loadings[:, kept])


@stored("interactions", "basis", "terms", "means", "deviations")
@dataclass(frozen=True, eq=False)
class Interactions:
    """Each varying predictor enters standardised, so that no result depends on its unit or origin."""

    basis: Eigenvectors
    terms: tuple[int, ...]  # positions in the sample's design, the intercept first
    means: Vector  # 0 for the intercept
    deviations: Vector  # 1 for the intercept

    @classmethod
    def of(cls, sample: Sample, basis: Eigenvectors, varying: Sequence[int]) -> Interactions:
        """`varying` holds the positions of the terms that vary besides the intercept."""
        if (len(varying) + 1) * len(basis) > MAX_COLUMNS:
            raise InputError(
                tr(
                    "{terms} varying terms times {eigenvectors:,} eigenvectors make more than the {most:,} columns "
                    "allowed. Let fewer terms vary, or use fewer eigenvectors.",
                    terms=len(varying) + 1,
                    eigenvectors=len(basis),
                    most=MAX_COLUMNS,
                )
            )
        own = sample.design[:, list(varying)]
        return cls(basis, (0, *varying), np.append(0, own.mean(axis=0)), np.append(1, own.std(axis=0)))

    def __len__(self) -> int:
        return len(self.terms) * len(self.basis)

    def columns(self, points: Points, design: Matrix, out: Matrix | None = None) -> Matrix:
        """For some rows: all patterns times the first term, then times the second, and so on."""
        scores = (design[:, list(self.terms)] - self.means) / self.deviations
        patterns, size = self.basis.at(points), len(self.basis)
        out = np.empty((len(points), len(self))) if out is None else out
        for place, score in enumerate(scores.T):
            np.multiply(patterns, score[:, None], out=out[:, place * size : (place + 1) * size])
        return out

    @property
    def to_terms(self) -> Matrix:
        """Takes the columns' coefficients, as terms by patterns, to those of each term's own surface in its units."""
        matrix = np.diag(1 / self.deviations)
        matrix[0] -= self.means / self.deviations
        return matrix


@stored("pattern_surface", "basis", "coefficients", "errors")
@dataclass(frozen=True, eq=False)
class EigenvectorSurface:
    """Columns that are each a constant plus a weighted sum of the patterns."""

    basis: Eigenvectors
    coefficients: Mapping[str, Vector]  # the constant, and then the weights
    errors: Mapping[str, Matrix] = field(default_factory=dict)  # columns of standard errors: the same's covariance

    @property
    def networks(self) -> tuple[()]:
        """None, unlike the surface of the network model."""
        return ()

    def _on_rows(self, weights: Matrix) -> Matrix:
        """Weights on the patterns, as weights on a place's row."""
        return weights if self.basis.exact else dense.product(self.basis.loadings, weights)

    @cached_property
    def _values(self) -> tuple[Vector, Matrix]:
        table = np.column_stack(list(self.coefficients.values()))
        return table[0], self._on_rows(table[1:])

    @cached_property
    def _roots(self) -> dict[str, tuple[Matrix, Vector, float]]:
        """A triangle T, a vector c and a number d, by which a standard error at the row r is √(|T r + c|² + d)."""
        roots = {}
        for name, covariance in self.errors.items():
            root = dense.root(covariance)
            both = np.vstack([self._on_rows(root[1:]), root[0]]).T
            upper = np.zeros((both.shape[1],) * 2)
            upper[: len(both)] = linalg.qr(both, mode="r", check_finite=False)[0]
            roots[name] = np.asfortranarray(upper[:-1, :-1]), upper[:-1, -1].copy(), float(upper[-1, -1] ** 2)
        return roots

    def __call__(self, points: Points) -> dict[str, Vector]:
        """With few knots, a place's row is its kernels, which saves making the patterns."""
        rows = self.basis.at(points) if self.basis.exact else self.basis.kernels(points)
        constants, weights = self._values
        columns = dict(zip(self.coefficients, (dense.product(rows, weights) + constants).T))
        for position, (name, (triangle, shift, rest)) in enumerate(self._roots.items(), start=1):
            mapped = dense.times_triangle(rows, triangle, in_place=position == len(self._roots))
            mapped += shift
            columns[name] = np.sqrt(np.einsum("ij,ij->i", mapped, mapped) + rest)
        return columns
