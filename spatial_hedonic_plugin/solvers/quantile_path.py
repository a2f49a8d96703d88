"""One quantile's path: at each penalty a lasso, a refit on the columns kept, and BIC (Peng & Inoue, eqs. 15-16)."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Vector
from ..progress import Progress, silent
from .quantile import QuantileProblem, QuantileSolver, Solution

PENALTIES = 50
DEPTH = 1e-3  # the last penalty over the first
REFINEMENTS, PER_SIDE = 2, 3  # rounds around the best penalty, and new ones on each side of it in each
MAX_SHARE = 0.5  # of coefficients to rows. Nearer to 1 the loss vanishes, and BIC with it.


@dataclass(frozen=True, eq=False)
class PathStep:
    penalty: float
    lasso: Solution
    refit: Solution
    loss: float  # of the refit
    parameters: int  # the free columns, and the other coefficients that are not zero
    bic: float


class PenaltyPath:
    """The first `free` columns have no penalty."""

    def __init__(self, solver: QuantileSolver, quantile: float, free: int, progress: Progress = silent) -> None:
        self.solver, self.quantile = solver, quantile
        self.penalised = np.arange(solver.width) >= free
        self.steps: dict[float, PathStep] = {}
        self._problem = QuantileProblem(solver, quantile, check_cancelled=partial(_report, self.steps, progress))
        self._refits: dict[bytes, tuple[Solution, float]] = {}
        null, loss = self._refit(~self.penalised, None)
        self.null = self._step(float(null.scores[self.penalised].max()), null, null, loss)

    @staticmethod
    def only(kept: Vector) -> Vector:
        """The penalties of a refit."""
        return np.where(kept, 0.0, np.inf)

    def at(self, penalty: float) -> PathStep:
        """Starts from the nearest penalty so far, and refits each distinct set of columns once."""
        if penalty not in self.steps:
            start = min((self.null, *self.steps.values()), key=lambda step: abs(step.penalty - penalty))
            lasso = self._problem.solve(penalty * self.penalised, start.lasso)
            kept = ~self.penalised | (lasso.coefficients != 0)
            self.steps[penalty] = self._step(penalty, lasso, *self._refit(kept, start.refit))
        return self.steps[penalty]

    def search(self) -> PathStep:
        """The step of least BIC, from the smallest penalty that leaves out every column downwards."""
        first = self.null.penalty or 1.0
        last = self._descend(first, DEPTH * first)
        if len(self.steps) < PENALTIES:
            self._descend(first, last)
        for _ in range(REFINEMENTS):
            best, tried = self.best.penalty, sorted(self.steps)
            below = max((penalty for penalty in tried if penalty < best), default=best / 10)
            above = min((penalty for penalty in tried if penalty > best), default=best)
            for end in {below, above} - {best}:
                for penalty in np.geomspace(best, end, PER_SIDE + 2)[1:-1]:
                    self.at(float(penalty))
        return self.best

    @property
    def best(self) -> PathStep:
        """Of equals, the one with the largest penalty."""
        allowed = [step for step in self.steps.values() if self.allows(step)]
        return min(allowed, key=lambda step: (round(step.bic, 10), -step.penalty))

    def allows(self, step: PathStep) -> bool:
        return step.parameters <= max(MAX_SHARE * self.solver.count, self.null.parameters)

    def _descend(self, first: float, last: float) -> float:
        """Gives the penalty at which it stopped."""
        for penalty in first * np.geomspace(1, last / first, PENALTIES):
            if not self.allows(self.at(float(penalty))):
                break
        return float(penalty)

    def _refit(self, kept: Vector, start: Solution | None) -> tuple[Solution, float]:
        if kept.tobytes() not in self._refits:
            refit = self._problem.solve(self.only(kept), start)
            self._refits[kept.tobytes()] = refit, self.solver.loss(self.quantile, refit)
        return self._refits[kept.tobytes()]

    def _step(self, penalty: float, lasso: Solution, refit: Solution, loss: float) -> PathStep:
        rows, parameters = self.solver.count, int(np.count_nonzero(~self.penalised | (refit.coefficients != 0)))
        floored = max(loss, 1e-10 * rows * self.solver.unit)  # exact fits differ only by rounding
        bic = float(np.log(floored) + parameters * np.log(rows) / (2 * rows))
        return PathStep(penalty, lasso, refit, loss, parameters, bic)


def _report(steps: Sized, progress: Progress) -> None:
    progress(min(len(steps) / (PENALTIES + 2 * PER_SIDE * REFINEMENTS), 1.0))
