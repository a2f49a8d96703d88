"""The local spatial lag: the maximum-likelihood estimate of rho at many places at once (eqs. 25 and 31).

At a place, e_o and e_L are the residuals of y and of Wy on the local terms. The concentrated log-likelihood, over n, is

    l(rho) = log|I - rho W| / n - ½ Σ_r share_r log SSR_r(rho),

where share_r is the regime's share of the rows, and

    SSR(rho) = (e_o - rho e_L)'K (e_o - rho e_L) = e_L'K e_L ((rho - centre)² + minimum).

`centre` is the least-squares estimate of rho. The factor e_L'K e_L does not depend on rho, and is dropped.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import Matrix, Vector
from ...solvers import batched
from ...solvers.log_determinant import LogDeterminant

BOUND = 0.99  # the largest |rho|, as a share of its limit
SPLINE_INTERVALS = 800
GRID_POINTS = 21  # of the grid search that brackets the maximum
MAX_NEWTON_STEPS = 30
TOLERANCE = 1e-9  # of a step in rho, as a share of the bound
MIN_RELATIVE_SSR = 1e-14  # of e_o'K e_o: keeps SSR positive despite rounding


class LocalLag:
    """Holds log|I - rho W| as a spline. It is the same function at every place, so it is tabulated once."""

    def __init__(self, determinant: LogDeterminant, regime_counts: Vector) -> None:
        self.bound = BOUND * determinant.limit
        determinant.tabulate(-self.bound, self.bound)
        knots = determinant.from_logit(np.linspace(-1, 1, SPLINE_INTERVALS + 1) * determinant.to_logit(self.bound))
        self.log_determinant_per_row = CubicSpline(knots, determinant(knots) / regime_counts.sum())
        self._grid = knots[:: SPLINE_INTERVALS // (GRID_POINTS - 1)]
        self._regime_counts = regime_counts

    def estimate(self, residual_products: Matrix, included: Matrix) -> tuple[Vector, Vector, Matrix]:
        """rho (b,), the information -l''(rho) (b,), and the regimes' shares (R, b).

        `residual_products`, (R, 2, 2, b), holds the weighted cross-products of e_L and e_o. A regime that is not
        `included` (R, b) at a place is left out there, with its share of the determinant. If all are, rho is NaN.
        """
        shares = included * self._regime_counts[:, None]
        shares = shares / np.maximum(shares.sum(axis=0), 1)
        lag_squares = np.where(included, residual_products[:, 0, 0], 1)
        cross_products = np.where(included, residual_products[:, 0, 1], 0)
        response_squares = np.where(included, residual_products[:, 1, 1], 1)
        centre = cross_products / lag_squares  # (R, b)
        minimum = np.maximum(
            response_squares / lag_squares - centre**2, MIN_RELATIVE_SSR * response_squares / lag_squares
        )
        rho, information = self._maximise(centre, minimum, shares)
        return np.where(included.any(axis=0), rho, np.nan), information, shares

    def _maximise(self, centre: Matrix, minimum: Matrix, shares: Matrix) -> tuple[Vector, Vector]:
        """A grid search, and then Newton's method, with bisection whenever a step leaves the bracket."""
        grid = self._grid
        log_ssr = np.log((grid[:, None, None] - centre) ** 2 + minimum)  # (grid, R, b)
        twice_likelihood = 2 * self.log_determinant_per_row(grid)[:, None] - batched.matrix_times_vector(
            log_ssr, shares
        )
        best = twice_likelihood.argmax(axis=0)
        rho = grid[best]
        low = grid[np.maximum(best - 1, 0)]
        high = grid[np.minimum(best + 1, len(grid) - 1)]
        information = np.empty(len(rho))
        active = np.arange(len(rho))  # the places that have not converged
        for _ in range(MAX_NEWTON_STEPS):
            previous = rho[active]
            gradient, information[active] = self._derivatives(
                previous, centre[:, active], minimum[:, active], shares[:, active]
            )
            low = np.where(gradient > 0, previous, low)
            high = np.where(gradient > 0, high, previous)
            newton = previous + gradient / np.where(information[active] > 0, information[active], np.nan)
            rho[active] = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            moved = np.abs(rho[active] - previous) >= TOLERANCE * self.bound
            active = active[moved]
            low = low[moved]
            high = high[moved]
            if not len(active):
                break
        return rho, information

    def _derivatives(self, rho: Vector, centre: Matrix, minimum: Matrix, shares: Matrix) -> tuple[Vector, Vector]:
        """The gradient l'(rho), and the information -l''(rho)."""
        offset = rho - centre
        ssr = offset**2 + minimum
        gradient = self.log_determinant_per_row(rho, nu=1) - np.sum(shares * offset / ssr, axis=0)
        information = np.sum(shares * (minimum - offset**2) / ssr**2, axis=0) - self.log_determinant_per_row(rho, nu=2)
        return gradient, information
