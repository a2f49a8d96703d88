"""Bandwidth selection: the search for the lowest AICc, or the lowest leave-one-out cross-validation score.

One pass over the rows scores several bandwidths at little more than the cost of the widest. The search therefore
refines a geometric grid, where other packages try one bandwidth at a time by golden section.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...arrays import Indices
from ...data.sample import SPARE_ROWS
from ...errors import InputError
from ...language import tr
from ...progress import Progress, part, step
from .bandwidth_fit import BandwidthFit, fit_bandwidths
from .local_regression import LocalRegression

FIRST_DOUBLINGS = 6  # bandwidths of the coarse grid that are scored in the first pass
FAR_WORSE = 30.0  # a rise in AICc above the best
MAX_FAR_WORSE = 2  # the doubling stops after this many wider bandwidths that are far worse
REFINING_POINTS = 4  # bandwidths in each pass that narrows the bracket
FIXED_PRECISION = 2e-3  # relative, of a bandwidth in metres
SAME_BANDWIDTH = 1e-9  # relative
NEARLY_BEST = 1.0  # in AICc. The score is jagged over whole numbers, so all those this near the best are tried,
MAX_NEARLY_BEST = 48  # up to this many
USUAL_PASSES = 10  # for the progress bar


class BandwidthSearch:
    """Doubles the bandwidth from the narrowest usable one, and then narrows a bracket around the best."""

    def __init__(self, regression: LocalRegression, criterion: str, rows: Indices, progress: Progress) -> None:
        self._regression = regression
        self._criterion = criterion
        self._progress = progress
        self._adaptive = regression.problem.site_index.kernel.adaptive
        self._passes = 0
        self.rows = rows  # those that are scored
        self.traversal = regression.problem.traversal(rows, cache=True)
        self.scores: dict[float, float] = {}  # by bandwidth
        self.best_fit: BandwidthFit | None = None  # only by AICc: a leave-one-out fit cannot serve as the final fit
        self.narrowest, self.widest = self._limits()

    def _limits(self) -> tuple[float, float]:
        """The range of the search. It starts lower for the kernels that give weight beyond their bandwidth."""
        index = self._regression.problem.site_index
        n = len(index.sites)
        is_bisquare = index.kernel.shape == "bisquare"
        min_rows = min(2 * (self._regression.n_local + SPARE_ROWS), n)
        if self._adaptive:
            return min_rows if is_bisquare else 2, n
        distances = index.tree.query(index.sites[self.rows], [min_rows])[0]
        diagonal = float(np.hypot(*np.ptp(index.sites, axis=0)))  # of the bounding box
        # If every row shares its point with `min_rows` others, start from a small part of the map.
        usual_distance = float(np.median(distances[distances > 0])) if distances.any() else diagonal / 1000
        return usual_distance / (1 if is_bisquare else 4), 2 * diagonal

    @property
    def best(self) -> float:
        """The bandwidth with the lowest score so far."""
        return min(self.scores, key=self.scores.__getitem__)

    def run(self) -> float:
        self._double()
        self._reject_singular()
        self._refine()
        self._reject_singular()
        return self.best

    def _double(self) -> None:
        doublings = int(np.ceil(np.log2(self.widest / self.narrowest)))
        grid = np.geomspace(self.narrowest, self.widest, doublings + 1)
        self._score(grid[:FIRST_DOUBLINGS])
        for bandwidth in grid[FIRST_DOUBLINGS:]:
            limit = self._score_above_best(FAR_WORSE)
            if sum(tried > self.best and score > limit for tried, score in self.scores.items()) >= MAX_FAR_WORSE:
                break
            self._score([bandwidth])

    def _refine(self) -> None:
        low, high = self._bracket()
        while self._score(np.geomspace(low, high, REFINING_POINTS + 2)[1:-1]):
            low, high = self._bracket()
            if high / low < 1 + 2 * FIXED_PRECISION:
                break
            if self._adaptive and len(self._untried_near_best()) <= MAX_NEARLY_BEST / 2:
                break
        if self._adaptive:
            nearest_first = sorted(self._untried_near_best(), key=lambda bandwidth: abs(bandwidth - self.best))
            self._score(nearest_first[:MAX_NEARLY_BEST])

    def _reject_singular(self) -> None:
        """Cross-validation does not detect exact fits, so its best bandwidth must also have a finite AICc."""
        while np.isfinite(self.scores[self.best]):
            if self._criterion == "aicc":
                return
            best = self.best
            progress = part(self._pass_progress(), 0, 0)
            (fit,) = fit_bandwidths(self._regression, [best], self.rows, progress, traversal=self.traversal)
            if np.isfinite(fit.aicc):
                return
            self.scores.update({tried: np.inf for tried in self.scores if tried <= best})
        raise InputError(
            tr(
                "There are too few rows for this many local terms, at any bandwidth. Hold some global, or merge any "
                "small regimes."
            )
        )

    def _score_above_best(self, aicc_rise: float) -> float:
        """The best score plus a rise in AICc. As AICc is about n log(MSE), one unit of it is MSE / n."""
        lowest = self.scores[self.best]
        return lowest + aicc_rise * (1 if self._criterion == "aicc" else lowest / len(self.rows))

    def _bracket(self) -> tuple[float, float]:
        """The bandwidths tried on either side of the best."""
        tried = sorted(self.scores)
        position = tried.index(self.best)
        return tried[max(position - 1, 0)], tried[min(position + 1, len(tried) - 1)]

    def _untried_near_best(self) -> list[int]:
        """The whole numbers not yet tried that lie beside a bandwidth whose score is nearly the best."""
        tried, scores = np.array(sorted(self.scores.items())).T
        nearly_best = np.flatnonzero(scores <= self._score_above_best(NEARLY_BEST))
        low = tried[max(nearly_best[0] - 1, 0)]
        high = tried[min(nearly_best[-1] + 1, len(tried) - 1)]
        return [count for count in range(int(low), int(high)) if count not in self.scores]

    def _pass_progress(self) -> Progress:
        return step(self._progress, self._passes, max(USUAL_PASSES, self._passes + 1))

    def _score(self, bandwidths: Iterable[float]) -> bool:
        """Scores the new ones in one pass, and says whether there were any."""
        candidates = {float(round(bandwidth) if self._adaptive else bandwidth) for bandwidth in bandwidths}
        # A finer grid can meet an earlier bandwidth again but for rounding. That twin would close the bracket.
        tried = np.array(list(self.scores))
        new = sorted(value for value in candidates if not np.isclose(tried, value, rtol=SAME_BANDWIDTH, atol=0).any())
        if not new:
            return False
        by_cv = self._criterion == "cv"
        fits = fit_bandwidths(
            self._regression, new, self.rows, self._pass_progress(), leave_out=by_cv, traversal=self.traversal
        )
        for bandwidth, fit in zip(new, fits):
            self.scores[bandwidth] = fit.mean_squared_error if by_cv else fit.aicc
        if not by_cv and self.best in new:
            self.best_fit = fits[new.index(self.best)]
        self._passes += 1
        return True
