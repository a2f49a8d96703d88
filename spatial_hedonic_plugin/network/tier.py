"""One network of stops, as the model sees it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Indices, Matrix, Points, Vector
from ..errors import InputError
from ..language import tr
from ..stored import stored

NEAR = (10_000.0, 100_000.0)  # "near" is within the width of the sites, kept between these metres


@stored(
    "network",
    "name",
    "members",
    "ids",
    "coordinates",
    "scale",
    "time_range",
    "eigenvalues",
    "eigenvectors",
    "largest_size",
    "proximity_means",
)
@dataclass(frozen=True, eq=False)
class Network:
    """The stations at which one class of train stops. Arrays have one row for each."""

    name: str
    members: Indices  # positions among the stations of all networks
    ids: tuple[str, ...]
    coordinates: Points
    scale: Vector  # A: the square root of the station's size over the largest one's, in (0, 1]
    time_range: float  # r_m: the longest time between adjacent stops, in minutes; NaN if none are connected
    eigenvalues: Vector  # positive and falling; there may be none
    eigenvectors: Matrix  # one unit column for each eigenvalue
    largest_size: float = np.nan  # at which A is 1; NaN if no station has a size
    proximity_means: Vector = field(default_factory=lambda: np.zeros(0))  # of exp(-minutes / r_m), if there are times

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.coordinates)

    def nearest(self, points: Points) -> tuple[Indices, Vector]:
        """The position of each point's nearest station in this network, and the straight distance to it."""
        distance, station = self._tree.query(points)
        return station, distance

    def serving(self, sites: Points) -> tuple[Indices, Vector]:
        """As `nearest`, but stops if the stations are nowhere near the sites."""
        station, distance = self.nearest(sites)
        if distance.min() > np.clip(np.hypot(*np.ptp(sites, axis=0)), *NEAR):
            raise InputError(
                tr(
                    'The stations of the network "{network}" are nowhere near the sites: the closest two are '
                    "{distance:,.0f} km apart. Check that the layers cover the same area, and their CRSs.",
                    network=self.name,
                    distance=distance.min() / 1000,
                )
            )
        return station, distance


def spillover_weight(distance: Vector, station_scale: Vector, reach: float) -> Vector:
    """Share of its nearest station's effect that each site receives (Murakami & Seya 2022, eq. 3)."""
    return np.exp(-distance / (reach * station_scale))
