"""A quick check of whether neighbours share their residuals, which needs no choice of weights."""

from __future__ import annotations

from scipy.spatial import cKDTree

from ..arrays import Points, Vector, chunks
from ..progress import Progress, silent

NEIGHBOURS = 8
NOTABLE = 0.1


def neighbour_correlation(points: Points, values: Vector, progress: Progress = silent) -> float:
    """Moran's I with equal weights on each point's nearest others."""
    count, tree = min(NEIGHBOURS, len(points) - 1), cKDTree(points)
    centred, cross = values - values.mean(), 0.0
    for chunk in chunks(len(points), progress):
        rows = tree.indices[chunk]  # in the tree's own order, look-ups stay in the cache
        nearest = tree.query(points[rows], count + 1)[1]
        # Among points on one spot, a point need not be the first in its own list, or in it at all.
        others = nearest != rows[:, None]
        others[others.all(axis=1), -1] = False
        cross += centred[rows] @ (centred[nearest] * others).sum(axis=1)
    squares = centred @ centred
    return float(cross / count / squares) if squares else 0.0


def is_notable(correlation: float, rows: int) -> bool:
    """Without dependence, the standard deviation is at most about sqrt(2 / (neighbours * rows))."""
    return bool(correlation > max(NOTABLE, 3 * (2 / NEIGHBOURS / rows) ** 0.5))
