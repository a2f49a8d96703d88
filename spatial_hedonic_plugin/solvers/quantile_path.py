"""The lasso path of one quantile, and the choice of its penalty by BIC (Peng & Inoue, eqs. 15-16).

At each penalty, the lasso selects columns, and these are refitted without a penalty (the post-lasso). With df
coefficients that are not zero,

    BIC = log(Σ_i ρ_τ(r_i)) + df log(n) / (2n)
"""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Vector
from ..progress import Progress, silent
from .quantile import QuantileData, QuantileSolver, Solution

PENALTIES = 50  # evenly spaced in their logarithm
SMALLEST_PENALTY = 1e-3  # as a share of the largest
REFINEMENTS = 2  # rounds of finer search around the best penalty
PENALTIES_PER_SIDE = 3  # in each round, above it and below it
EXTENSION_FACTOR = 10  # if the best penalty is the smallest so far, a round searches down to it divided by this
MAX_DF_SHARE = 0.5  # of the rows. As df approaches n, the loss goes to 0 and BIC to minus infinity.
MIN_MEAN_LOSS = 1e-10  # of the scaled response, so that all exact fits have the same loss
BIC_DECIMALS = 10  # further digits are rounding error


@dataclass(frozen=True, eq=False)
class PathStep:
    """The fits at one penalty."""

    penalty: float
    lasso: Solution
    refit: Solution
    loss: float  # of the refit
    df: int  # the unpenalised columns, and the refit's other coefficients that are not zero
    bic: float


def refit_penalties(selected: Vector) -> Vector:
    """The penalties that fit the `selected` columns freely, and leave out the others."""
    return np.where(selected, 0.0, np.inf)


class QuantileLassoPath:
    """The steps that have been computed so far. The first `n_unpenalised` columns have no penalty.

    `null` is the fit of those columns alone. Its penalty is the smallest that leaves out all other columns.
    """

    def __init__(self, data: QuantileData, quantile: float, n_unpenalised: int, progress: Progress = silent) -> None:
        self.quantile = quantile
        self.steps: dict[float, PathStep] = {}  # by penalty
        self._data = data
        self._is_penalised = np.arange(data.n_columns) >= n_unpenalised
        # A bound method here would make a reference cycle, which keeps the solver's arrays in memory.
        self._solver = QuantileSolver(data, quantile, check_cancelled=partial(_report_progress, self.steps, progress))
        self._refits: dict[bytes, tuple[Solution, float]] = {}  # with their losses, by the selected columns
        null, loss = self._refit(~self._is_penalised, start=None)
        self.null = self._make_step(float(null.entry_penalties[self._is_penalised].max()), null, null, loss)

    def selected(self, solution: Solution) -> Vector:
        """True for each column that has no penalty, or whose coefficient is not zero."""
        return ~self._is_penalised | (solution.coefficients != 0)

    def at(self, penalty: float) -> PathStep:
        """The step at this penalty. A new one starts from the step with the nearest penalty."""
        if penalty not in self.steps:
            start = min((self.null, *self.steps.values()), key=lambda step: abs(step.penalty - penalty))
            lasso = self._solver.solve(penalty * self._is_penalised, start.lasso)
            refit, loss = self._refit(self.selected(lasso), start.refit)
            self.steps[penalty] = self._make_step(penalty, lasso, refit, loss)
        return self.steps[penalty]

    def search(self) -> PathStep:
        """The step with the lowest BIC: a search on a grid of penalties, and then on finer grids around the best."""
        largest = self.null.penalty or 1.0
        smallest = self._search_grid(largest, SMALLEST_PENALTY * largest)
        if len(self.steps) < PENALTIES:  # it stopped early, so the shorter range gets a full grid
            self._search_grid(largest, smallest)
        for _ in range(REFINEMENTS):
            best = self._best().penalty
            below = max((penalty for penalty in self.steps if penalty < best), default=best / EXTENSION_FACTOR)
            above = min((penalty for penalty in self.steps if penalty > best), default=best)
            for neighbour in {below, above} - {best}:
                for penalty in np.geomspace(best, neighbour, PENALTIES_PER_SIDE + 2)[1:-1]:
                    self.at(float(penalty))
        return self._best()

    def candidates(self) -> list[PathStep]:
        """The steps that BIC may choose, from the largest penalty to the smallest."""
        return sorted(filter(self._is_candidate, self.steps.values()), key=lambda step: -step.penalty)

    def _is_candidate(self, step: PathStep) -> bool:
        return step.df <= max(MAX_DF_SHARE * self._data.n_rows, self.null.df)

    def _best(self) -> PathStep:
        """The candidate with the lowest BIC. Of equal ones, it has the largest penalty."""
        return min(self.candidates(), key=lambda step: round(step.bic, BIC_DECIMALS))

    def _search_grid(self, largest: float, smallest: float) -> float:
        """Computes steps downwards, until one has too many coefficients. Returns the last penalty that it tried."""
        for penalty in largest * np.geomspace(1, smallest / largest, PENALTIES):
            if not self._is_candidate(self.at(float(penalty))):
                break
        return float(penalty)

    def _refit(self, selected: Vector, start: Solution | None) -> tuple[Solution, float]:
        """The fit of these columns without a penalty, and its loss. Each set of columns is fitted only once."""
        key = selected.tobytes()
        if key not in self._refits:
            refit = self._solver.solve(refit_penalties(selected), start)
            self._refits[key] = (refit, self._data.loss(self.quantile, refit))
        return self._refits[key]

    def _make_step(self, penalty: float, lasso: Solution, refit: Solution, loss: float) -> PathStep:
        n = self._data.n_rows
        df = int(np.count_nonzero(self.selected(refit)))
        min_loss = MIN_MEAN_LOSS * n * self._data.response_scale
        bic = float(np.log(max(loss, min_loss)) + df * np.log(n) / (2 * n))
        return PathStep(penalty, lasso, refit, loss, df, bic)


def _report_progress(steps: Sized, progress: Progress) -> None:
    expected_steps = PENALTIES + 2 * PENALTIES_PER_SIDE * REFINEMENTS
    progress(min(len(steps) / expected_steps, 1.0))
