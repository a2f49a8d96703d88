"""Tests on least-squares residuals (Karato 2007, section 3)."""

from __future__ import annotations

import numpy as np
from scipy import sparse, stats

from ...arrays import Matrix, Vector
from ...language import tr
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ...space.weights import Weights

SIGNIFICANCE = 0.05


def chi_squared(name: str, statistic: float, df: int = 1) -> dict[str, float]:
    return {name: float(statistic), f"{name}_p": float(stats.chi2.sf(statistic, df))}


def spatial_tests(linear: LeastSquares, response: Vector, matrix: sparse.csr_matrix) -> dict[str, float]:
    """Moran's I and the four LM tests (eqs. 2-11). The robust pair is NaN if the lag of the fit adds nothing to X."""
    residuals, rows = linear.residuals, len(response)
    variance = linear.squares / rows
    trace = float(np.square(matrix.data).sum() + matrix.multiply(matrix.T).sum())
    of_error, of_lag = (residuals @ (matrix @ values) / variance for values in (residuals, response))
    lagged_fit = matrix @ (response - residuals)
    lagged_fit -= dense.apply(linear.basis, dense.apply(linear.basis.T, lagged_fit))
    excess = float(lagged_fit @ lagged_fit / variance)
    total, distinct = trace + excess, excess if excess > 1e-10 * trace else np.nan
    return {
        **_moran(linear, matrix, trace),
        **chi_squared("lm_error", of_error**2 / trace),
        **chi_squared("lm_lag", of_lag**2 / total),
        **chi_squared("robust_lm_error", (of_error - trace / total * of_lag) ** 2 / (trace * distinct / total)),
        **chi_squared("robust_lm_lag", (of_lag - of_error) ** 2 / distinct),
    }


def _moran(linear: LeastSquares, matrix: sparse.csr_matrix, trace: float) -> dict[str, float]:
    """With the moments for regression residuals (Cliff & Ord 1972). As in spdep, they do not count islands."""
    residuals, basis = linear.residuals, linear.basis
    ratio = residuals @ (matrix @ residuals) / linear.squares
    lagged = (matrix @ basis + matrix.T @ basis) / 2
    within = dense.product(basis.T, lagged)
    df = np.count_nonzero(matrix.getnnz(axis=1)) - basis.shape[1]
    z = np.nan
    if df > 0:
        spread = trace + 2 * np.sum(within**2) - 4 * np.sum(lagged**2) - 2 * np.trace(within) ** 2 / df
        z = (ratio + np.trace(within) / df) / np.sqrt(spread / (df * (df + 2))) if spread > 0 else np.nan
    return {
        "moran_i": float(ratio * len(residuals) / matrix.sum()),
        "moran_z": float(z),
        "moran_p": float(2 * stats.norm.sf(abs(z))),
    }


def residual_tests(linear: LeastSquares) -> dict[str, float]:
    """Koenker's studentised Breusch-Pagan test of equal variances, and the Jarque-Bera test of normality."""
    residuals, (rows, terms) = linear.residuals, linear.basis.shape
    squares = residuals**2 - linear.squares / rows
    explained = np.sum(dense.apply(linear.basis.T, squares) ** 2) / np.sum(squares**2)
    return {
        **chi_squared("breusch_pagan", rows * explained if terms > 1 else np.nan, terms - 1),
        **chi_squared("jarque_bera", stats.jarque_bera(residuals)[0], 2),
    }


def variance_inflation(linear: LeastSquares, design: Matrix) -> Vector:
    """How many times larger each coefficient's variance is than if its predictor were unrelated to the others."""
    return np.sum(linear.to_terms**2, axis=1) * design.var(axis=0) * len(design)


def robust_warnings(linear: LeastSquares) -> list[str]:
    """White's standard errors take a row's variance from its residual, which is 0 if the row has a term to itself."""
    lone = np.count_nonzero(np.einsum("ij,ij->i", linear.basis, linear.basis) > 0.99)
    if not lone:
        return []
    return [
        tr(
            "Rows that alone decide a coefficient, such as the only one of a level: {lone:,}. The robust standard "
            "errors of those coefficients are far too small. Merge rare levels.",
            lone=lone,
        )
    ]


def lag_warnings(weights: Weights) -> list[str]:
    """Where the rows' weights have unequal sums, Wy holds those sums times the general level of prices."""
    sums = weights.matrix @ np.ones(len(weights.counts))
    if np.ptp(sums) <= 1e-6 * sums.max():
        return []
    if weights.standardised:
        return [
            tr(
                "To a lag model and its LM test, a row with no neighbour looks like one whose neighbours' prices are "
                "0. That pulls rho towards 0, and can hide a lag. Choose neighbours that leave no row alone."
            )
        ]
    return [
        tr(
            "To a lag model and its LM test, a row with more or nearer neighbours looks like one with dearer "
            "neighbours. That pulls rho towards 0, and can hide a lag. Choose neighbours that are standardised."
        )
    ]
