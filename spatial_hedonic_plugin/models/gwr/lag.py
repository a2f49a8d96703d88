"""The local spatial lag: rho at many places at once (eqs. 25 and 31)."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import Matrix, Vector
from ...solvers.log_determinant import LogDeterminant

BOUND = 0.99  # of rho's limit
GRID_POINTS = 21
STEPS = 30
PRECISION = 1e-9


class LocalLag:
    """Tabulates log|I - rho W|, which is the same function everywhere, once."""

    def __init__(self, determinant: LogDeterminant, counts: Vector) -> None:
        self.bound = BOUND * determinant.limit
        determinant.tabulate(-self.bound, self.bound)
        table = determinant.rho(np.linspace(-1, 1, 801) * determinant.stretched(self.bound))
        self.per_row = CubicSpline(table, determinant(table) / counts.sum())
        self._grid, self._counts = table[:: 800 // (GRID_POINTS - 1)], counts

    def solve(self, remainders: Matrix, counted: Matrix) -> tuple[Vector, Vector, Matrix]:
        """rho, the log-likelihood's curvature for each row, and each regime's share in it. NaN if no regime counts.

        `remainders[r]` holds the weighted cross-products of the residuals of Wy and y in the regime r, at each place.
        The regimes that are not `counted` at a place are left out there, with their share of the determinant.
        """
        shares = counted * self._counts[:, None]
        shares = shares / np.maximum(shares.sum(axis=0), 1)
        lagged, mixed, own = (
            np.where(counted, remainders[:, row, column], row == column) for row, column in ((0, 0), (0, 1), (1, 1))
        )
        # The sum of squares is lagged * ((rho - centre)² + floor).
        centre = mixed / lagged
        floor = np.maximum(own / lagged - centre**2, 1e-14 * own / lagged)
        heights = np.log((self._grid[:, None, None] - centre) ** 2 + floor)
        best = (2 * self.per_row(self._grid)[:, None] - np.einsum("grb,rb->gb", heights, shares)).argmax(axis=0)
        low, rho, high = (self._grid[np.clip(best + shift, 0, len(self._grid) - 1)] for shift in (-1, 0, 1))
        curvature, moving = np.empty(len(rho)), np.arange(len(rho))
        for _ in range(STEPS):
            earlier = rho[moving]
            slope, curvature[moving] = self._derivatives(
                earlier, *(each[:, moving] for each in (centre, floor, shares))
            )
            low, high = np.where(slope > 0, earlier, low), np.where(slope > 0, high, earlier)
            trial = earlier + slope / np.where(curvature[moving] > 0, curvature[moving], np.nan)
            rho[moving] = np.where((trial >= low) & (trial <= high), trial, (low + high) / 2)
            unsettled = np.abs(rho[moving] - earlier) >= PRECISION * self.bound
            moving, low, high = moving[unsettled], low[unsettled], high[unsettled]
            if not len(moving):
                break
        return np.where(counted.any(axis=0), rho, np.nan), curvature, shares

    def _derivatives(self, rho: Vector, centre: Matrix, floor: Matrix, shares: Matrix) -> tuple[Vector, Vector]:
        """The log-likelihood's slope and curvature."""
        gaps = rho - centre
        squares = gaps**2 + floor
        slope = self.per_row(rho, 1) - np.sum(shares * gaps / squares, axis=0)
        return slope, np.sum(shares * (floor - gaps**2) / squares**2, axis=0) - self.per_row(rho, 2)
