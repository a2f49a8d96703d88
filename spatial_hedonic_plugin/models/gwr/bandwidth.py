"""The search for the bandwidth with the lowest score."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...arrays import Indices
from ...data.sample import SPARE_ROWS
from ...errors import InputError
from ...language import tr
from ...progress import Progress, part, step
from .local_regression import Columns
from .score import BandwidthFit, tour_of, try_bandwidths

FIRST_RUNGS = 6  # of the doubling, tried in one pass
RISES = 2  # doublings that are far worse, after which wider bandwidths are not tried
FAR = 30.0  # in AICc
POINTS = 4  # tried in each round of narrowing
FIXED_PRECISION = 2e-3  # relative
CLOSE = 1.0  # in AICc: a score over whole numbers is jagged, so all this close to the best are tried
MAX_CLOSE = 48
ROUNDS = 10  # about as many passes as a search takes


class BandwidthSearch:
    """Doubles the bandwidth from the narrowest that is usable, and then closes in on the best."""

    def __init__(self, columns: Columns, criterion: str, rows: Indices, progress: Progress) -> None:
        self._columns, self._criterion, self.rows, self._progress = columns, criterion, rows, progress
        self._adaptive, self._passes = columns.setting.surroundings.kernel.adaptive, 0
        self.tour = tour_of(columns, rows, keep=True)
        self.scores: dict[float, float] = {}
        self.best_trial: BandwidthFit | None = None  # by AICc only, as cross-validation's is not a fit
        self.narrowest, self.widest = self._limits()

    def _limits(self) -> tuple[float, float]:
        surroundings, columns = self._columns.setting.surroundings, self._columns
        fewest = min(2 * (columns.count + SPARE_ROWS), len(columns.table))
        if self._adaptive:
            return fewest if surroundings.kernel.shape == "bisquare" else 2, len(columns.table)
        distances = surroundings.tree.query(surroundings.sites[self.rows], [fewest])[0]
        span = float(np.hypot(*np.ptp(surroundings.sites, axis=0)))
        usual = float(np.median(distances[distances > 0])) if distances.any() else span / 1000
        return usual / (1 if surroundings.kernel.shape == "bisquare" else 4), 2 * span

    @property
    def best(self) -> float:
        return min(self.scores, key=self.scores.__getitem__)

    def run(self) -> float:
        ladder = np.geomspace(self.narrowest, self.widest, int(np.ceil(np.log2(self.widest / self.narrowest))) + 1)
        self._try(ladder[:FIRST_RUNGS])
        for bandwidth in ladder[FIRST_RUNGS:]:
            if sum(tried > self.best and score > self._level(FAR) for tried, score in self.scores.items()) >= RISES:
                break
            self._try([bandwidth])
        self._pass_over_singular()
        while self._try(np.geomspace(*self._bracket(), POINTS + 2)[1:-1]):
            low, high = self._bracket()
            if high / low < 1 + 2 * FIXED_PRECISION or (self._adaptive and len(self._close()) <= MAX_CLOSE / 2):
                break
        if self._adaptive:
            self._try(sorted(self._close(), key=lambda bandwidth: abs(bandwidth - self.best))[:MAX_CLOSE])
        self._pass_over_singular()
        return self.best

    def _pass_over_singular(self) -> None:
        """Cross-validation does not see that a bandwidth would fit rows exactly, so its best is put to that test."""
        while np.isfinite(self.scores[(best := self.best)]):
            if self._criterion == "aicc":
                return
            progress = part(step(self._progress, self._passes, max(ROUNDS, self._passes + 1)), 0, 0)
            if np.isfinite(try_bandwidths(self._columns, [best], self.rows, progress, tour=self.tour)[0].aicc):
                return
            self.scores.update({tried: np.inf for tried in self.scores if tried <= best})
        raise InputError(
            tr(
                "There are too few rows for this many local terms, at any bandwidth. Hold some global, or merge any "
                "small regimes."
            )
        )

    def _level(self, rise: float) -> float:
        """The score that is as much worse than the best as `rise` is in AICc."""
        lowest = self.scores[self.best]
        return lowest + rise * (1 if self._criterion == "aicc" else lowest / len(self.rows))

    def _bracket(self) -> tuple[float, float]:
        tried = sorted(self.scores)
        at = tried.index(self.best)
        return tried[max(at - 1, 0)], tried[min(at + 1, len(tried) - 1)]

    def _close(self) -> list[int]:
        """The whole numbers not yet tried that lie beside a bandwidth whose score is close to the best."""
        tried, scores = np.array(sorted(self.scores.items())).T
        near = np.flatnonzero(scores <= self._level(CLOSE))
        low, high = tried[max(near[0] - 1, 0)], tried[min(near[-1] + 1, len(tried) - 1)]
        return [count for count in range(int(low), int(high)) if count not in self.scores]

    def _try(self, bandwidths: Iterable[float]) -> bool:
        """Whether any was new."""
        new = sorted({float(round(each) if self._adaptive else each) for each in bandwidths} - set(self.scores))
        if new:
            progress = step(self._progress, self._passes, max(ROUNDS, self._passes + 1))
            trials = try_bandwidths(
                self._columns, new, self.rows, progress, leave_out=self._criterion == "cv", tour=self.tour
            )
            self.scores.update(
                zip(new, (each.mean_square if self._criterion == "cv" else each.aicc for each in trials))
            )
            if self._criterion == "aicc" and self.best in new:
                self.best_trial = trials[new.index(self.best)]
            self._passes += 1
        return bool(new)
