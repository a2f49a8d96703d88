"""The candidate models with correlated, heavy-tailed residuals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...progress import Progress, part
from ...solvers.variance_search import Evaluation, Objective
from ..residuals.setup import with_correlated_residuals
from ..residuals.whitened import WhitenedColumns
from .candidates import (
    SCAN_STEP,
    SCAN_TOLERANCE,
    CandidateModels,
    NetworkSubset,
    Search,
    free_range_positions,
    grid_minima,
    lowest_smaller_deviance,
)
from .catchment import Catchment
from .choice import passes_test
from .design import NetworkDesign, WhitenedNetworkDesign

SMALL_LOG1P_VARIANCE = 0.1  # the parameter t of `variance_components`
ROUGH_STEP = 1.2  # between the log ranges of the columns that stand for a network while the covariance is estimated
MIN_ROUGH_WEIGHT = 20.0  # the least sum of such a column over the sites


class CorrelatedCandidates(CandidateModels):
    """All candidates share one covariance of the residuals. Each decides for itself which prices are odd."""

    def _accumulate(self, progress: Progress) -> None:
        catchments = self.catchments.values()
        rough_effects = [column for catchment in catchments for column in _rough_effects(catchment)]
        self.structure, residuals = with_correlated_residuals(self.structure, part(progress, 0, 0.7), rough_effects)
        del rough_effects

        def tabulate(rows: Indices, columns: Matrix) -> None:
            for catchment in catchments:
                catchment.add(rows, columns)

        for catchment in catchments:
            catchment.begin(self.structure.width)
        self.whitened = WhitenedColumns(self.structure, residuals, part(progress, 0.7, 1), tabulate)
        for catchment in catchments:
            catchment.finish(self.whitened.whitener)
        self._first_response = self.whitened.first_response()
        self._robust_searches: dict[NetworkSubset, Search] = {}

    def _design(self, catchments: Sequence[Catchment], bounds: Sequence[tuple[float, float]]) -> WhitenedNetworkDesign:
        return WhitenedNetworkDesign(self.whitened, self._first_response, catchments, bounds)

    def _would_keep(self, search: Search, likelihood_ratio: float) -> bool:
        likelihood = search.optimum.likelihood
        weakest = min((abs(network.mean_z(likelihood)) for network in search.design.networks), default=np.inf)
        return passes_test(weakest, likelihood_ratio) or super()._would_keep(search, likelihood_ratio)

    def _further_optima(
        self, design: NetworkDesign, objective: Objective, found: Sequence[Evaluation]
    ) -> Iterator[Evaluation]:
        """Scans each range again, with nearly no variance between the network's stations.

        A few odd prices beside one station give an optimum with a short range and a large variance. At that variance a
        scan cannot see the range of a true mean effect.
        """
        for position in free_range_positions(objective):
            network = design.networks[position - objective.variance_count]
            start = found[0].parameters.copy()
            for block in (network.station_block, network.dependence_block):
                if block is not None:
                    start[objective.pieces[block].parameters.start] = SMALL_LOG1P_VARIANCE
            for restart in grid_minima(objective, start, position)[:1]:
                if all(abs(restart[position] - point.parameters[position]) > SCAN_STEP for point in found):
                    yield objective.descend(restart, gain=SCAN_TOLERANCE)

    def _settled(self, search: Search, other_optima: Sequence[Evaluation]) -> Search:
        """Scores the best optimum and its nearest rival, and compares them again.

        The first working response is not that of any candidate, so it can rank two optima wrongly.
        """
        first = search.objective.variance_count
        rivals = [
            replace(search, optimum=point)
            for point in other_optima
            if np.abs(point.parameters[first:] - search.log_ranges).max(initial=0) > SCAN_STEP
        ]
        robust = [start.made_robust(self.whitened, self._first_response) for start in [search, *rivals[:1]]]
        smaller_deviance = lowest_smaller_deviance(search.subset, self._robust_searches)
        self._robust_searches[search.subset] = min(robust, key=lambda end: self._preference(end, smaller_deviance))
        return self._robust_searches[search.subset]


def _rough_effects(catchment: Catchment) -> Iterator[Vector]:
    """Spillover weights at a few ranges, whose combinations come close to the mean effect at any range.

    A range that reaches few sites is left out, since its column would fit their prices however odd they are.
    """
    low, high = catchment.widest_bounds
    for log_range in np.linspace(low, high, int((high - low) / ROUGH_STEP) + 1):
        weights = catchment.weights(log_range)
        if weights.sum() >= MIN_ROUGH_WEIGHT:
            yield weights
