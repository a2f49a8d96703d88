"""Barrodale and Roberts's simplex method, with steepest edges, on the rows that lie near the solution.

It minimises the sum of max(low × residual, high × residual). A vertex fits as many rows exactly as there are columns:
its basis. Every other row pulls on the coefficients with the slope of its side, and the vertex is optimal when the
basis can balance that pull with slopes between its own `low` and `high`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from ..arrays import Indices, Matrix, Vector
from . import dense

TOLERANCE = 1e-7  # on the slopes of the basis, where those of a row span 1
HORIZONS = (2e-2, 1e-3, 1e-5, 0.0)  # few steps go 50 times as far as the first row ahead, so few rows need sorting
MIN_BETWEEN_RESTARTS = 150  # steps
STEPS_PER_TICK = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that may change side. The others are folded into one constant pull."""

    design: Matrix
    response: Vector
    low: Vector
    high: Vector
    folded: Vector
    metric: Matrix  # the cross-products of all rows, which measure the length of an edge


class Simplex:
    """Walks downhill from a vertex. `sides` is 1 above the fit, -1 below it and 0 in the basis."""

    def __init__(self, rows: Rows, basis: Indices) -> None:
        self.rows, self.basis = rows, basis.copy()
        self.widths = rows.high - rows.low
        self._factorise()
        self.sides = np.where(self.residuals < 0, -1.0, 1.0)
        self.sides[basis] = 0.0
        self._balance()

    def run(self, check_cancelled: Callable[[], None]) -> bool:
        """Whether it reached the optimum. If not, the folded rows pull harder than these can resist."""
        between = max(MIN_BETWEEN_RESTARTS, 2 * len(self.basis))
        for _ in range(100 + len(self.sides) // 10):
            for done in range(between):
                if done % STEPS_PER_TICK == 0:
                    check_cancelled()
                leaving, side, excess = self._steepest()
                if excess <= TOLERANCE:
                    if done == 0:  # so the verdict rests on freshly computed numbers
                        return True
                    break
                if not self._step(leaving, side, excess):
                    return False
            self._factorise()  # anew, since the steps' updates gather rounding
            self._balance()
        return False

    def _factorise(self) -> None:
        rows = self.rows
        factors = linalg.lu_factor(rows.design[self.basis], check_finite=False)
        self.edges = np.asfortranarray(linalg.lapack.dgetri(*factors)[0])
        self.coefficients = linalg.lu_solve(factors, rows.response[self.basis], check_finite=False)
        self.residuals = rows.response - dense.apply(rows.design, self.coefficients)

    def _balance(self) -> None:
        rows = self.rows
        slopes = np.where(self.sides > 0, rows.high, rows.low) * np.abs(self.sides)
        self.pull = rows.folded + dense.apply(rows.design.T, slopes)
        self.lengths = dense.quadratic_forms(self.edges.T, rows.metric)  # squared
        self.middles, self.halves = (rows.high + rows.low)[self.basis] / 2, self.widths[self.basis] / 2

    @property
    def slopes(self) -> Vector:
        """Those with which the basis balances the pull."""
        return blas.dgemv(-1.0, self.edges, self.pull, trans=1)

    def _steepest(self) -> tuple[int, float, float]:
        """The place in the basis to free, the side to which its row goes, and how fast the loss then falls."""
        offsets = self.slopes - self.middles
        excess = np.abs(offsets) - self.halves
        leaving = int(((excess > TOLERANCE) * excess * excess / self.lengths).argmax())
        return leaving, 1.0 if offsets[leaving] > 0 else -1.0, excess[leaving]

    def _step(self, leaving: int, side: float, excess: float) -> bool:
        """Follows an edge, past any rows, to the one at which the loss stops falling."""
        rows, sides = self.rows, self.sides
        rates = blas.dgemv(-side, rows.design.T, self.edges[:, leaving], trans=1)
        met = self._crossings(rates, excess - TOLERANCE / 2)
        if met is None:
            return False
        passed, entering, left = met[:-1], met[-1], self.basis[leaving]
        self.residuals -= self.residuals[entering] / rates[entering] * rates
        changes = -sides[met] * self.widths[met]
        changes[-1] = -(rows.high if sides[entering] > 0 else rows.low)[entering]
        self.pull += changes.dot(rows.design.take(met, axis=0))
        self.pull += (rows.high if side > 0 else rows.low)[left] * rows.design[left]
        sides[passed] *= -1
        sides[entering], sides[left] = 0.0, side
        self._exchange(leaving, entering)
        return True

    def _crossings(self, rates: Vector, fall: float) -> Indices | None:
        """The rows that the edge meets, in order, until they have used up its `fall`."""
        speeds = self.sides * rates / (np.abs(self.residuals) + 1e-200)  # 1 / distance, for the rows ahead
        fastest = speeds[speeds.argmax()]
        for share in HORIZONS:
            met = (speeds > max(share * fastest, 0.0)).nonzero()[0]
            met = met[speeds[met].argsort()[::-1]]
            last = (self.widths[met] * np.abs(rates[met])).cumsum().searchsorted(fall)
            if last < len(met):
                return met[: last + 1]
        return None

    def _exchange(self, leaving: int, entering: int) -> None:
        """Updates the inverse of the basis, and its edges' lengths (Forrest & Goldfarb 1992)."""
        rows, edge = self.rows, self.edges[:, leaving].copy()
        shares = blas.dgemv(1.0, self.edges, rows.design[entering], trans=1)
        pivot = shares[leaving]
        shares[leaving] -= 1.0
        shares /= pivot
        overlaps = blas.dgemv(1.0, self.edges, blas.dgemv(1.0, rows.metric.T, edge), trans=1)
        self.lengths = np.maximum(self.lengths + shares * (shares * overlaps[leaving] - 2 * overlaps), 1.0)
        self.edges = blas.dger(-1.0, edge, shares, a=self.edges, overwrite_a=True)
        self.basis[leaving] = entering
        self.halves[leaving] = self.widths[entering] / 2
        self.middles[leaving] = rows.low[entering] + self.halves[leaving]
