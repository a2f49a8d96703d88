"""A quick check of whether neighbours share their residuals, which needs no choice of weights."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Points, Vector

NEIGHBOURS = 8
NOTABLE = 0.1


def neighbour_correlation(points: Points, values: Vector) -> float:
    """Moran's I with equal weights on each point's nearest others."""
    count = min(NEIGHBOURS, len(points) - 1)
    nearest = cKDTree(points).query(points, count + 1)[1]
    # Among points on one spot, a point need not be the first in its own list, or in it at all.
    others = nearest != np.arange(len(points))[:, None]
    others[others.all(axis=1), -1] = False
    centred = values - values.mean()
    squares = centred @ centred
    return float(centred @ (centred[nearest] * others).sum(axis=1) / count / squares) if squares else 0.0


def is_notable(correlation: float, rows: int) -> bool:
    """Without dependence, the standard deviation is at most about sqrt(2 / (neighbours * rows))."""
    return bool(correlation > max(NOTABLE, 3 * (2 / NEIGHBOURS / rows) ** 0.5))
