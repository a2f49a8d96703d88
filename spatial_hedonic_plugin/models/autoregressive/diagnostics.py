"""The non-spatial diagnostics of least squares: heteroskedasticity, normality and collinearity."""

from __future__ import annotations

import numpy as np
from scipy import stats

from ...arrays import Matrix, Vector
from ...solvers import dense
from ...solvers.least_squares import LeastSquares

SIGNIFICANCE = 0.05


def chi_squared(name: str, statistic: float, df: int = 1) -> dict[str, float]:
    """A test's statistic under `name`, and its p-value under `name`_p."""
    return {name: float(statistic), f"{name}_p": float(stats.chi2.sf(statistic, df))}


def residual_tests(ols: LeastSquares) -> dict[str, float]:
    """Koenker's studentised Breusch-Pagan test of equal variances, and the Jarque-Bera test of normality."""
    n, k = ols.basis.shape
    # Breusch-Pagan: n R², from the regression of the squared residuals on X.
    centred_squares = ols.residuals**2 - ols.squares / n
    r_squared = np.sum(dense.apply(ols.basis.T, centred_squares) ** 2) / np.sum(centred_squares**2)
    return {
        **chi_squared("breusch_pagan", n * r_squared if k > 1 else np.nan, df=k - 1),
        **chi_squared("jarque_bera", stats.jarque_bera(ols.residuals)[0], df=2),
    }


def white_std_errors(ols: LeastSquares) -> Vector:
    """Heteroskedasticity-consistent (HC0): the roots of the diagonal of (X'X)⁻¹ X' diag(e²) X (X'X)⁻¹."""
    influence = dense.product(ols.basis * ols.residuals[:, None], ols.to_terms.T)  # (n, k): diag(e) X (X'X)⁻¹
    return np.linalg.norm(influence, axis=0)


def variance_inflation_factors(ols: LeastSquares, design: Matrix) -> Vector:
    """VIF_j = (X'X)⁻¹_jj Σ(x_j - mean)². It is 0 for the intercept."""
    return np.sum(ols.to_terms**2, axis=1) * design.var(axis=0) * len(design)
