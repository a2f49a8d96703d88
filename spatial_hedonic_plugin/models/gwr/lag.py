"""The local spatial lag: rho at many places at once (eqs. 25 and 31)."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import Matrix, Vector
from ...solvers.determinant import Determinant

BOUND = 0.99  # of rho's limit
GRID_POINTS = 21
STEPS = 30


class LocalLag:
    """Tabulates log|I - rho W|, which is the same function everywhere, once."""

    def __init__(self, determinant: Determinant, counts: Vector) -> None:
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
        for _ in range(STEPS):
            gaps = rho - centre
            squares = gaps**2 + floor
            slope = self.per_row(rho, 1) - np.sum(shares * gaps / squares, axis=0)
            curvature = np.sum(shares * (floor - gaps**2) / squares**2, axis=0) - self.per_row(rho, 2)
            low, high = np.where(slope > 0, rho, low), np.where(slope > 0, high, rho)
            trial = rho + slope / np.where(curvature > 0, curvature, np.nan)
            rho, earlier = np.where((trial >= low) & (trial <= high), trial, (low + high) / 2), rho
            if np.abs(rho - earlier).max() < 1e-7 * self.bound:
                break
        return np.where(counted.any(axis=0), rho, np.nan), curvature, shares
