"""The spatial lag at new places: a weighted sum over the sales that would be their neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Points, Vector
from ..stored import stored
from .neighbours import Neighbours
from .weights import Weights

FALLBACK_NEIGHBOURS = 8  # the default of the rule "nearest"


@stored("reach", "neighbours", "sites", transient=["fitted_weights"])
@dataclass(frozen=True, eq=False)
class OutOfSampleWeights:
    """A rule for neighbours that holds at any place, with the places of the sales."""

    neighbours: Neighbours
    sites: Points
    fitted_weights: Weights | None = None  # saves building them again

    @classmethod
    def of(cls, neighbours: Neighbours, weights: Weights, sites: Points) -> OutOfSampleWeights:
        """A rule that is not geometric takes the nearest sales, as many as the median row has."""
        if neighbours.settings is None:
            median_count = max(int(np.ceil(weights.statistics["neighbours_median"])), 1)
            neighbours = Neighbours.nearest(median_count, standardise=weights.standardised)
        return cls(neighbours, sites, weights)

    @cached_property
    def _weights(self) -> Weights:
        return self.fitted_weights or self.neighbours.weights(self.sites)

    @cached_property
    def _fallback(self) -> Weights:
        return Neighbours.nearest(min(FALLBACK_NEIGHBOURS, len(self.sites) - 1)).weights(self.sites)

    def lag(self, points: Points, values: Vector, *, fill_islands: bool = True) -> tuple[Vector, Vector]:
        """The lag of the sales' `values` at each point, and a mask of the islands: points with no neighbour.

        With `fill_islands` and standardised weights, an island takes the mean of the nearest sales instead of 0.
        """
        matrix = self._weights.towards(points)  # (points, sales)
        lag = matrix @ values
        islands = matrix.getnnz(axis=1) == 0
        if fill_islands and islands.any() and self._weights.standardised:
            lag[islands] = self._fallback.towards(points[islands]) @ values
        return lag, islands
