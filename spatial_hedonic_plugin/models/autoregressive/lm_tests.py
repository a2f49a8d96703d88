"""Tests for spatial dependence in least-squares residuals: Lagrange multiplier (LM, or Rao's score) and Moran's I.

The equations are 2 to 11 of Karato (2007). With the residuals e, σ² = e'e / n and M = I - X (X'X)⁻¹ X':

    d_error = e'We / σ²        T = tr(W² + W'W)
    d_lag   = e'Wy / σ²        D = T + |M WXb|² / σ²

    LM error = d_error² / T    robust LM error = (d_error - d_lag T / D)² / (T (1 - T / D))
    LM lag   = d_lag² / D      robust LM lag   = (d_lag - d_error)² / (D - T)

Each is χ² with one degree of freedom. A robust test allows for the other kind of dependence.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse, stats

from ...arrays import Vector
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from .diagnostics import chi_squared

MIN_RELATIVE_GAP = 1e-10  # of D - T over T: with less, WXb lies in the span of X


def spatial_tests(ols: LeastSquares, response: Vector, w: sparse.csr_matrix) -> dict[str, float]:
    """Moran's I and the four LM tests. The robust tests are NaN if a lag and an error cannot be distinguished."""
    residuals = ols.residuals
    variance = ols.squares / len(response)
    d_error = residuals @ (w @ residuals) / variance
    d_lag = residuals @ (w @ response) / variance
    t = float(np.square(w.data).sum() + w.multiply(w.T).sum())
    lagged_fit = w @ (response - residuals)  # WXb
    lagged_fit -= dense.apply(ols.basis, dense.apply(ols.basis.T, lagged_fit))  # M WXb
    gap = float(lagged_fit @ lagged_fit / variance)  # D - T
    d = t + gap
    if not gap > MIN_RELATIVE_GAP * t:
        gap = np.nan
    return {
        **_residual_moran(ols, w, t),
        **chi_squared("lm_error", d_error**2 / t),
        **chi_squared("lm_lag", d_lag**2 / d),
        **chi_squared("robust_lm_error", (d_error - t / d * d_lag) ** 2 / (t * gap / d)),
        **chi_squared("robust_lm_lag", (d_lag - d_error) ** 2 / gap),
    }


def _residual_moran(ols: LeastSquares, w: sparse.csr_matrix, t: float) -> dict[str, float]:
    """Moran's I = (n / S0) e'We / e'e, with the moments for regression residuals (Cliff & Ord 1972).

    With U = (W + W') / 2, an orthonormal basis Q of X, and A = Q'UQ, the ratio e'We / e'e has

        mean = -tr(A) / df,     variance = (T + 2 tr(A²) - 4 tr(Q'U²Q) - 2 tr(A)² / df) / (df (df + 2)).

    df = n - k. As in spdep, that n does not count islands.
    """
    residuals = ols.residuals
    q = ols.basis  # (n, k)
    ratio = residuals @ (w @ residuals) / ols.squares
    uq = (w @ q + w.T @ q) / 2  # (n, k)
    a = dense.product(q.T, uq)  # (k, k)
    df = np.count_nonzero(w.getnnz(axis=1)) - q.shape[1]
    z = np.nan
    if df > 0:
        mean = -np.trace(a) / df
        variance = (t + 2 * np.sum(a**2) - 4 * np.sum(uq**2) - 2 * np.trace(a) ** 2 / df) / (df * (df + 2))
        if variance > 0:
            z = (ratio - mean) / np.sqrt(variance)
    return {
        "moran_i": float(ratio * len(residuals) / w.sum()),
        "moran_z": float(z),
        "moran_p": float(2 * stats.norm.sf(abs(z))),
    }
