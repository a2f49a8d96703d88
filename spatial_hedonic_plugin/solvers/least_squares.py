"""Ordinary least squares by QR, which also gives the other solvers well-conditioned columns."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector
from ..errors import InputError
from ..language import tr
from . import dense

EXACT_FIT = 1e-14  # a fit counts as exact if 1 - R² is at most this


def normal_log_likelihood(counts: Vector | int, variances: Vector | float) -> float:
    """-½ Σ_r n_r (1 + log(2π σ²_r)), for one or more groups r of n_r rows with the mean squared residual σ²_r."""
    return float(-np.dot(counts, 1 + np.log(2 * np.pi * variances)) / 2)


class LeastSquares:
    """The fit of `response` y, (n,), on `design` X = Q R, (n, k), where Q has orthonormal columns.

    An exact fit raises `InputError`, unless `may_be_exact`.
    """

    def __init__(self, design: Matrix, response: Vector, *, may_be_exact: bool = False) -> None:
        self.basis, triangle = dense.qr(design)  # Q, (n, k), and R, (k, k)
        # R⁻¹, which turns coefficients of the columns of Q into those of the columns of X.
        self.to_terms = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        self.log_determinant = float(2 * np.log(np.abs(triangle.diagonal())).sum())  # of X'X
        projection = dense.apply(self.basis.T, response)  # Q'y
        self.coefficients = self.to_terms @ projection
        self.residuals = response - dense.apply(self.basis, projection)
        self.squares = float(np.square(self.residuals).sum())  # the residual sum of squares
        self.df = design.shape[0] - design.shape[1]
        if not may_be_exact and self.squares <= EXACT_FIT * len(response) * response.var():
            raise InputError(
                tr(
                    "The predictors reproduce the price exactly, so there is nothing left to estimate. Remove any "
                    "field that is computed from the price."
                )
            )

    @property
    def error_variance(self) -> float:
        return self.squares / self.df

    @property
    def covariance(self) -> Matrix:
        """The covariance of the coefficients: σ² (X'X)⁻¹ = σ² R⁻¹ R⁻ᵀ."""
        return self.error_variance * self.to_terms @ self.to_terms.T

    @property
    def log_likelihood(self) -> float:
        rows = len(self.residuals)
        return normal_log_likelihood(rows, self.squares / rows)

    @property
    def restricted_log_likelihood(self) -> float:
        """The REML log-likelihood, without the ½ log|X'X| that would make it independent of the predictors' units."""
        return normal_log_likelihood(self.df, self.error_variance) - self.log_determinant / 2
