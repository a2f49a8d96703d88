"""The candidate models with correlated, heavy-tailed residuals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...progress import Progress, part
from ..residuals.setup import with_correlated_residuals
from ..residuals.whitened import WhitenedColumns
from .candidates import CandidateModels, NetworkSubset, Search
from .catchment import Catchment
from .choice import CRITICAL_Z
from .design import WhitenedNetworkDesign

ROUGH_STEP = 1.2  # between the log ranges of the columns that stand for a network while the covariance is estimated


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

    def _design(self, catchments: Sequence[Catchment], bounds: Sequence[tuple[float, float]]) -> WhitenedNetworkDesign:
        return WhitenedNetworkDesign(self.whitened, self._first_response, catchments, bounds)

    @property
    def _least_gain(self) -> float:
        return CRITICAL_Z**2

    def search(self, subset: NetworkSubset, *, restricted: bool, progress: Progress) -> Search:
        search = super().search(subset, restricted=restricted, progress=progress)
        return search.made_robust(self.whitened, self._first_response)


def _rough_effects(catchment: Catchment) -> Iterator[Vector]:
    """Spillover weights at a few ranges, whose combinations come close to the mean effect at any range."""
    low, high = catchment.bounds
    for log_range in np.linspace(low, high, int((high - low) / ROUGH_STEP) + 1):
        yield catchment.weights(log_range)
