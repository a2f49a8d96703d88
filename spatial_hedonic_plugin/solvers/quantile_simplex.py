"""Barrodale and Roberts's simplex method for quantile regression, with steepest-edge pivoting.

    minimise  Σ_i max(lower_i r_i, upper_i r_i) - g_0'b,   with r = y - Xb

X has m rows and p columns. A vertex fits p rows exactly: its basis B, so b = X_B⁻¹ y_B. Every other row has the dual
variable a_i = upper_i if it is above the fit, and lower_i if it is below. The score is g = g_0 + Σ a_i x_i over those
rows. The basis must cancel it, so its duals are a_B = -X_B⁻ᵀ g. The vertex is optimal if they are within their bounds.

Otherwise one row leaves the basis, and b moves along an edge: a column of X_B⁻¹. The step passes through other
vertices for as long as the objective falls. The row at which it stops enters the basis.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from ..arrays import Indices, Matrix, Vector
from . import dense

DUAL_TOLERANCE = 1e-7  # the bounds of a row with weight 1 are 1 apart
# The line search sorts only the rows within 50 times the distance of the closest row. That is usually enough. If not,
# it tries 1,000 times, 100,000 times, and all rows. These are the inverses of those factors.
SEARCH_CUTOFFS = (2e-2, 1e-3, 1e-5, 0.0)
RESIDUAL_FLOOR = 1e-200  # prevents a division by zero
MIN_PIVOTS_PER_ROUND = 150  # after each round the basis is factorised again, because updates gather rounding errors
MIN_ROUNDS = 100  # with one more for every ROWS_PER_ROUND rows: a guard against cycling
ROWS_PER_ROUND = 10
PIVOTS_PER_CANCEL_CHECK = 8


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """The problem above. Its rows may be the part of a larger problem that is near the fit."""

    design: Matrix  # X, (m, p)
    response: Vector  # y, (m,)
    lower: Vector  # the bounds of the duals, (m,)
    upper: Vector
    fixed_score: Vector  # g_0, (p,): Σ a_i x_i over the larger problem's other rows
    gram: Matrix  # G, (p, p): X'X of the larger problem. An edge e has the squared length e'Ge.


class Simplex:
    """The current vertex of a linear program. `run` moves it to the optimum.

    The pivots call BLAS directly, because they are many and small.
    """

    def __init__(self, program: LinearProgram, basis: Indices) -> None:
        self.program = program
        self.basis = basis.copy()
        self._dual_ranges = program.upper - program.lower
        self._factorise()
        self._signs = np.where(self._residuals < 0, -1.0, 1.0)  # of the residuals; 0 in the basis
        self._signs[basis] = 0.0
        self._reset_pricing()

    def run(self, check_cancelled: Callable[[], None]) -> bool:
        """Returns whether it reached the optimum. It fails if g_0 is so large that the program is unbounded."""
        pivots_per_round = max(MIN_PIVOTS_PER_ROUND, 2 * len(self.basis))
        for _ in range(MIN_ROUNDS + len(self._signs) // ROWS_PER_ROUND):
            for pivots in range(pivots_per_round):
                if pivots % PIVOTS_PER_CANCEL_CHECK == 0:
                    check_cancelled()
                position, sign, violation = self._steepest_edge()
                if violation <= DUAL_TOLERANCE:
                    if pivots == 0:  # only a new factorisation is trusted to show optimality
                        return True
                    break
                if not self._pivot(position, sign, violation):
                    return False
            self._factorise()
            self._reset_pricing()
        return False

    @property
    def basis_duals(self) -> Vector:
        """a_B = -X_B⁻ᵀ g."""
        return blas.dgemv(-1.0, self.basis_inverse, self._score, trans=1)

    def _factorise(self) -> None:
        """Computes X_B⁻¹, b and r from the basis alone."""
        program = self.program
        factors = linalg.lu_factor(program.design[self.basis], check_finite=False)
        self.basis_inverse = np.asfortranarray(linalg.lapack.dgetri(*factors)[0])
        self.coefficients = linalg.lu_solve(factors, program.response[self.basis], check_finite=False)
        self._residuals = program.response - dense.apply(program.design, self.coefficients)

    def _reset_pricing(self) -> None:
        """Computes what `_steepest_edge` needs: the score, the edges' lengths, and the bounds of the basis's duals."""
        program = self.program
        duals = np.where(self._signs > 0, program.upper, program.lower) * np.abs(self._signs)
        self._score = program.fixed_score + dense.apply(program.design.T, duals)
        self._squared_lengths = dense.quadratic_forms(self.basis_inverse.T, program.gram)
        self._midpoints = (program.upper + program.lower)[self.basis] / 2
        self._half_ranges = self._dual_ranges[self.basis] / 2

    def _steepest_edge(self) -> tuple[int, float, float]:
        """The edge along which the objective falls fastest for its length.

        Returns the position in the basis of the row that leaves, the sign that its residual gets, and how far its dual
        is outside its bounds. That violation is the rate at which the objective falls.
        """
        offsets = self.basis_duals - self._midpoints
        violations = np.abs(offsets) - self._half_ranges
        squared_rates = (violations > DUAL_TOLERANCE) * violations * violations / self._squared_lengths
        position = int(squared_rates.argmax())
        return position, 1.0 if offsets[position] > 0 else -1.0, violations[position]

    def _pivot(self, position: int, sign: float, violation: float) -> bool:
        """Follows an edge to the row at which the objective stops falling. Returns False if there is no such row."""
        program = self.program
        signs = self._signs
        rates = blas.dgemv(-sign, program.design.T, self.basis_inverse[:, position], trans=1)  # of Xb, (m,)
        reached = self._line_search(rates, violation - DUAL_TOLERANCE / 2)
        if reached is None:
            return False
        crossed = reached[:-1]
        entering = reached[-1]
        leaving = self.basis[position]
        self._residuals -= self._residuals[entering] / rates[entering] * rates

        # The duals of the crossed rows jump to their other bound. The entering row drops out of the score.
        dual_changes = -signs[reached] * self._dual_ranges[reached]
        dual_changes[-1] = -(program.upper if signs[entering] > 0 else program.lower)[entering]
        self._score += dual_changes.dot(program.design.take(reached, axis=0))
        self._score += (program.upper if sign > 0 else program.lower)[leaving] * program.design[leaving]
        signs[crossed] *= -1
        signs[entering] = 0.0
        signs[leaving] = sign
        self._update_basis(position, entering)
        return True

    def _line_search(self, rates: Vector, descent_rate: float) -> Indices | None:
        """The rows whose residuals reach 0 along the edge, in order, until the objective stops falling.

        Each such row lowers the rate of descent by (upper_i - lower_i) |rate_i|. So the last is a weighted quantile.
        """
        # 1 / the step at which a residual reaches 0. It is negative for a row that moves away from the fit.
        inverse_steps = self._signs * rates / (np.abs(self._residuals) + RESIDUAL_FLOOR)
        largest = inverse_steps[inverse_steps.argmax()]
        for cutoff in SEARCH_CUTOFFS:
            ahead = (inverse_steps > max(cutoff * largest, 0.0)).nonzero()[0]
            ahead = ahead[inverse_steps[ahead].argsort()[::-1]]
            last = (self._dual_ranges[ahead] * np.abs(rates[ahead])).cumsum().searchsorted(descent_rate)
            if last < len(ahead):
                return ahead[: last + 1]
        return None

    def _update_basis(self, position: int, entering: int) -> None:
        """Puts a row x at position k of the basis, by rank-one updates (Forrest & Goldfarb 1992).

        With v = X_B⁻ᵀ x, each edge e_j becomes e_j - u_j e_k, where u_j = (v_j - [j = k]) / v_k. Its squared length
        changes by u_j (u_j e_k'G e_k - 2 e_j'G e_k).
        """
        program = self.program
        edge = self.basis_inverse[:, position].copy()  # e_k
        u = blas.dgemv(1.0, self.basis_inverse, program.design[entering], trans=1)  # v, so far
        pivot = u[position]
        u[position] -= 1.0
        u /= pivot
        products = blas.dgemv(1.0, self.basis_inverse, blas.dgemv(1.0, program.gram.T, edge), trans=1)  # e_j'G e_k
        squared_lengths = self._squared_lengths + u * (u * products[position] - 2 * products)
        self._squared_lengths = np.maximum(squared_lengths, 1.0)  # an edge moves its own row by 1
        self.basis_inverse = blas.dger(-1.0, edge, u, a=self.basis_inverse, overwrite_a=True)
        self.basis[position] = entering
        self._half_ranges[position] = self._dual_ranges[entering] / 2
        self._midpoints[position] = program.lower[entering] + self._half_ranges[position]
