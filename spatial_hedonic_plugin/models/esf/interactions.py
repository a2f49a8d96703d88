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
from ...solvers import dense
from ...space.eigenvectors import Eigenvectors

MOST_COLUMNS = 6000


def screened(basis: Eigenvectors, ratio: float) -> Eigenvectors:
    """The patterns whose eigenvalue is above `ratio` times the largest."""
    if not 0 <= ratio < 1:
        raise InputError(f"The eigenvalue ratio must be at least 0 and below 1, but is {ratio:g}.")
    kept = basis.values > ratio * basis.values[0]
    return replace(basis, values=basis.values[kept], loadings=basis.loadings[:, kept])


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
        if (len(varying) + 1) * len(basis) > MOST_COLUMNS:
            raise InputError(
                f"{len(varying) + 1} varying terms times {len(basis):,} eigenvectors make more than the "
                f"{MOST_COLUMNS:,} columns allowed. Let fewer terms vary, or use fewer eigenvectors."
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


@dataclass(frozen=True, eq=False)
class PatternSurface:
    """Columns that are each a constant plus a weighted sum of the patterns."""

    basis: Eigenvectors
    coefficients: Mapping[str, Vector]  # the constant, and then the weights
    errors: Mapping[str, Matrix] = field(default_factory=dict)  # columns of standard errors: the same's covariance

    @cached_property
    def _maps(self) -> dict[str, tuple[Vector, Matrix]]:
        """Affine maps from a place's row to the values (under ""), and to vectors as long as each standard error."""
        maps = {"": np.column_stack(list(self.coefficients.values()))}
        for name, covariance in self.errors.items():
            values, axes = linalg.eigh(covariance, driver="evd")
            maps[name] = axes * np.sqrt(np.maximum(values, 0))
        if self.basis.exact:
            return {name: (own[0], own[1:]) for name, own in maps.items()}
        return {name: (own[0], dense.product(self.basis.loadings, own[1:])) for name, own in maps.items()}

    def __call__(self, points: Points) -> dict[str, Vector]:
        """With few knots, a place's row is its kernels, which saves making the patterns."""
        rows = self.basis.at(points) if self.basis.exact else self.basis.kernels(points)
        columns: dict[str, Vector] = {}
        for name, (constants, weights) in self._maps.items():
            mapped = dense.product(rows, weights)
            mapped += constants
            columns.update(
                {name: np.sqrt(np.einsum("ij,ij->i", mapped, mapped))} if name else zip(self.coefficients, mapped.T)
            )
        return columns
