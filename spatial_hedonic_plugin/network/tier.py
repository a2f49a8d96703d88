"""One network (tier) of stops, and the distance decay of a station's effect."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Indices, Matrix, Points, Vector
from ..errors import InputError
from ..language import tr
from ..stored import stored

# Some site must be within the sites' own extent of a station. That distance is kept between these limits, in metres.
_MIN_NEAR = 10_000.0
_MAX_NEAR = 100_000.0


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
    """One network: the s stations at which one class of train stops. `len()` gives s.

    Attributes
    ----------
    name : str
        The field that marks its stops, or "all".
    members : ndarray of int, shape (s,)
        The position of each stop among the stations of all networks.
    ids : tuple of str
        The id of each stop.
    coordinates : ndarray of shape (s, 2)
        x and y in metres.
    scale : ndarray of shape (s,)
        A = √(size / largest size), in (0, 1]. A station's range is the network's range times A.
    time_range : float
        The range r of the proximity exp(-minutes / r): the longest link of the minimum spanning forest of the travel
        times, in minutes. NaN if no two stops are connected.
    eigenvalues : ndarray of shape (L,)
        The positive eigenvalues of the doubly centred proximity matrix, largest first. There may be none.
    eigenvectors : ndarray of shape (s, L)
        The Moran eigenvectors, as columns of length 1.
    largest_size : float
        The size at which A is 1. NaN if no station has a size.
    proximity_means : ndarray of shape (s,)
        Each stop's mean proximity to all stops, itself included. Empty if there are no travel times.
    """

    name: str
    members: Indices
    ids: tuple[str, ...]
    coordinates: Points
    scale: Vector
    time_range: float
    eigenvalues: Vector
    eigenvectors: Matrix
    largest_size: float = np.nan
    proximity_means: Vector = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.coordinates)

    def nearest(self, points: Points) -> tuple[Indices, Vector]:
        """Finds each point's nearest stop.

        Parameters
        ----------
        points : ndarray of shape (n, 2)
            x and y in metres.

        Returns
        -------
        station : ndarray of int, shape (n,)
            The position of the nearest stop in this network.
        distance : ndarray of shape (n,)
            The straight-line distance to it, in metres.
        """
        distance, station = self._tree.query(points)
        return station, distance

    def serving(self, sites: Points) -> tuple[Indices, Vector]:
        """As `nearest`, but raises `InputError` if all sites are far from all stops, as with a wrong CRS.

        Parameters
        ----------
        sites : ndarray of shape (n, 2)
            x and y in metres.

        Returns
        -------
        station : ndarray of int, shape (n,)
            The position of the nearest stop in this network.
        distance : ndarray of shape (n,)
            The straight-line distance to it, in metres.
        """
        station, distance = self.nearest(sites)
        width, height = np.ptp(sites, axis=0)
        if distance.min() > np.clip(np.hypot(width, height), _MIN_NEAR, _MAX_NEAR):
            raise InputError(
                tr(
                    'The stations of the network "{network}" are far from all sites: the shortest distance is '
                    "{distance:,.0f} km. Check that the layers cover the same area and have the right CRS.",
                    network=self.name,
                    distance=distance.min() / 1000,
                )
            )
        return station, distance


def spillover_weight(distance: Vector, station_scale: Vector, spillover_range: float) -> Vector:
    """exp(-d / (R·A)): the share of its nearest station's effect that a site gets (Murakami & Seya 2022, eq. 3)."""
    return np.exp(-distance / (spillover_range * station_scale))
