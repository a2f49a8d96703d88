"""The distance at which effects are quoted: close to a station, but where there are sales.

The effect at distance 0 is an extrapolation. If the range is short, it can be many times that at the nearest sale.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Indices, Vector

STATION_SHARE = 0.25  # of the stations with sites have one within the quoted distance
MIN_SITES = 10  # lie within it, over all stations


def nearest_site_distances(station: Indices, distance: Vector, n_stations: int) -> Vector:
    """From each station to the closest site that it serves, or NaN. `station` and `distance` are those of the sites."""
    nearest = np.full(n_stations, np.inf)
    np.minimum.at(nearest, station, distance)
    return np.where(np.isfinite(nearest), nearest, np.nan)


def near_distance(station: Indices, distance: Vector) -> float:
    """A network's quoted distance in metres, to two digits. It does not depend on the model."""
    nearest = nearest_site_distances(station, distance, int(station.max()) + 1)
    with_enough_stations = np.nanquantile(nearest, STATION_SHARE)
    with_enough_sites = np.sort(distance)[:MIN_SITES][-1]
    return float(f"{max(with_enough_stations, with_enough_sites):.2g}")
