"""Spatially varying coefficients (SVC) as predictors times Moran eigenvectors (Peng & Inoue, eqs. 3-4).

The k-th varying term adds z_k(i) e(s_i)'γ_k to row i. Here z_k is the predictor, standardised, and e(s) holds the
eigenvectors at the place s. The intercept always varies, with z_0 = 1.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...arrays import Matrix, Points, Vector
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...solvers import dense
from ...space.eigenvectors import Eigenvectors
from ...stored import stored

MAX_COLUMNS = 6000  # a matrix of their cross-products then takes 288 MB


def above_eigenvalue_ratio(basis: Eigenvectors, ratio: float) -> Eigenvectors:
    """The eigenvectors whose eigenvalue is above `ratio` times the largest."""
    if not 0 <= ratio < 1:
        raise InputError(tr("The eigenvalue ratio must be at least 0 and below 1, but is {ratio:g}.", ratio=ratio))
    kept = basis.values > ratio * basis.values[0]
    return replace(basis, values=basis.values[kept], loadings=basis.loadings[:, kept])


@stored("interactions", "basis", "terms", "means", "deviations")
@dataclass(frozen=True, eq=False)
class Interactions:
    """The columns z_k e. Standardising the predictors makes every result independent of their units and origins."""

    basis: Eigenvectors
    terms: tuple[int, ...]  # the varying terms' positions in the sample's design, the intercept first
    means: Vector  # 0 for the intercept
    deviations: Vector  # standard deviations; 1 for the intercept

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
        predictors = sample.design[:, list(varying)]
        return cls(
            basis,
            terms=(0, *varying),
            means=np.append(0, predictors.mean(axis=0)),
            deviations=np.append(1, predictors.std(axis=0)),
        )

    def __len__(self) -> int:
        return len(self.terms) * len(self.basis)

    def centred(self, design: Matrix) -> Matrix:
        """The varying terms of `design` minus their means, with shape (n, varying terms)."""
        return design[:, list(self.terms)] - self.means

    def standardised(self, design: Matrix) -> Matrix:
        """z, with shape (n, varying terms)."""
        return self.centred(design) / self.deviations

    def columns_of(self, k: int) -> slice:
        """Where the k-th varying term's columns stand among `columns`."""
        return slice(k * len(self.basis), (k + 1) * len(self.basis))

    def columns(self, points: Points, design: Matrix, out: Matrix | None = None) -> Matrix:
        """[z_0 E, z_1 E, ...] for some rows, with shape (n, varying terms × eigenvectors)."""
        z = self.standardised(design)
        eigenvectors = self.basis.at(points)  # (n, eigenvectors)
        out = np.empty((len(points), len(self))) if out is None else out
        for k, z_k in enumerate(z.T):
            np.multiply(eigenvectors, z_k[:, None], out=out[:, self.columns_of(k)])
        return out

    @property
    def to_terms(self) -> Matrix:
        """The square matrix T that undoes the standardisation.

        With γ of shape (varying terms, eigenvectors), term k's coefficient at s is β_k + e(s)'(Tγ)_k, in its own units.
        """
        matrix = np.diag(1 / self.deviations)
        matrix[0] -= self.means / self.deviations
        return matrix


class _VarianceFactor(NamedTuple):
    """The variance of a surface at a place whose features are r is |triangle r + shift|² + remainder."""

    triangle: Matrix  # upper, (features, features)
    shift: Vector  # (features,)
    remainder: float


@stored("pattern_surface", "basis", "coefficients", errors="covariances")
@dataclass(frozen=True, eq=False)
class EigenvectorSurface:
    """Named surfaces c + e(s)'w, and their standard errors.

    They are computed from a place's "features". These are its eigenvectors e(s) if the basis is exact. Otherwise they
    are its kernels k(s): e(s)'w = k(s)'(L w), with L the loadings, saves computing the eigenvectors.
    """

    basis: Eigenvectors
    coefficients: Mapping[str, Vector]  # (c, w), by the surface's name
    covariances: Mapping[str, Matrix] = field(default_factory=dict)  # of (c, w), by the name of the standard error

    @property
    def networks(self) -> tuple[()]:
        """There are none, unlike in the surface of the network model."""
        return ()

    def _on_features(self, weights: Matrix) -> Matrix:
        """Turns weights on the eigenvectors into weights on the features."""
        return weights if self.basis.exact else dense.product(self.basis.loadings, weights)

    @cached_property
    def _constants_and_weights(self) -> tuple[Vector, Matrix]:
        """Of all surfaces, with shapes (surfaces,) and (features, surfaces)."""
        table = np.column_stack(list(self.coefficients.values()))
        return table[0], self._on_features(table[1:])

    @cached_property
    def _variance_factors(self) -> dict[str, _VarianceFactor]:
        """With covariance = G G', the variance is |G'(1, e)|² = |M (r, 1)|² = |R (r, 1)|², where M = QR.

        A product with the triangle R takes half the work of one with M.
        """
        factors = {}
        for name, covariance in self.covariances.items():
            g = dense.root(covariance)
            m = np.vstack([self._on_features(g[1:]), g[0]]).T  # (1 + eigenvectors, features + 1)
            r = np.zeros((m.shape[1], m.shape[1]))
            r[: len(m)] = linalg.qr(m, mode="r", check_finite=False)[0]
            factors[name] = _VarianceFactor(
                triangle=np.asfortranarray(r[:-1, :-1]), shift=r[:-1, -1].copy(), remainder=float(r[-1, -1] ** 2)
            )
        return factors

    def __call__(self, points: Points) -> dict[str, Vector]:
        features = self.basis.at(points) if self.basis.exact else self.basis.kernels(points)  # (n, features)
        constants, weights = self._constants_and_weights
        surfaces = dense.product(features, weights) + constants  # (n, surfaces)
        columns = dict(zip(self.coefficients, surfaces.T))
        for number, (name, factor) in enumerate(self._variance_factors.items(), start=1):
            is_last = number == len(self._variance_factors)  # the features may then be overwritten
            transformed = dense.times_triangle(features, factor.triangle, in_place=is_last)
            transformed += factor.shift
            squared_lengths = dense.row_dots(transformed, transformed)
            columns[name] = np.sqrt(squared_lengths + factor.remainder)
        return columns
