"""A quick Moran's I of residuals, on fixed k-nearest-neighbour weights, so that the user need not choose any."""

from __future__ import annotations

from scipy.spatial import cKDTree

from ..arrays import Points, Vector, chunks
from ..progress import Progress, silent

NEIGHBOURS = 8  # k
# Moran's I is worth a warning if it is above NOTABLE, and also this many standard deviations above 0.
NOTABLE = 0.1
_STANDARD_DEVIATIONS = 3


def neighbour_correlation(points: Points, values: Vector, progress: Progress = silent, stride: int = 1) -> float:
    """Moran's I = z'Wz / z'z, where z is the centred values and W gives 1/k to each of a point's k nearest others.

    With a `stride`, z'Wz is estimated from one row in so many.
    """
    k = min(NEIGHBOURS, len(points) - 1)
    tree = cKDTree(points)
    z = values - values.mean()
    probes = tree.indices[::stride]  # in the tree's order, look-ups stay in the processor's cache
    cross_product = 0.0  # k · z'Wz
    for chunk in chunks(len(probes), progress):
        rows = probes[chunk]
        nearest = tree.query(points[rows], k + 1)[1]  # (rows, k + 1)
        # If points share a location, a point may not be first in its list, or not be in it. Then the last is dropped.
        is_other = nearest != rows[:, None]
        is_other[is_other.all(axis=1), -1] = False
        cross_product += z[rows] @ (z[nearest] * is_other).sum(axis=1)
    sum_of_squares = z @ z
    return float(cross_product * (len(points) / len(probes)) / k / sum_of_squares) if sum_of_squares else 0.0


def null_sd(rows: int) -> float:
    """About the largest standard deviation that `neighbour_correlation` can have without spatial dependence."""
    return float((2 / NEIGHBOURS / rows) ** 0.5)


def is_notable(correlation: float, rows: int) -> bool:
    """Whether a result of `neighbour_correlation` is both large and unlikely to be chance."""
    return bool(correlation > max(NOTABLE, _STANDARD_DEVIATIONS * null_sd(rows)))
