"""A few places that stand for many."""

from __future__ import annotations

import heapq

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Points
from ..progress import Progress

MOST_POINTS = 50_000  # above this, a seeded sample of the points places the knots
ROUNDS = 10


def place_knots(points: Points, count: int, seed: int, progress: Progress) -> Points:
    """k-means centres of distinct points.

    The start is not random, so the knots turn and shift with the points, whatever their order or CRS.
    """
    if len(points) > MOST_POINTS:
        points = points[np.random.default_rng(seed).choice(len(points), MOST_POINTS, replace=False)]
    knots = _bisect(points, count)
    for done in range(ROUNDS):
        progress(done / ROUNDS)
        nearest = cKDTree(knots).query(points)[1]
        members = np.bincount(nearest, minlength=count)
        sums = np.column_stack([np.bincount(nearest, axis, count) for axis in points.T])
        knots[members > 0] = sums[members > 0] / members[members > 0, None]
    return knots


def _bisect(points: Points, count: int) -> Points:
    """Centres of the clusters left by cutting the widest one across its main axis, again and again."""
    clusters = [(0.0, 0, points)]
    for cut in range(1, count):
        _, _, widest = heapq.heappop(clusters)
        centred = widest - widest.mean(axis=0)
        side = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
        for number, half in enumerate((widest[side], widest[~side])):
            heapq.heappush(clusters, (-float(half.var(axis=0).sum()) * len(half), 2 * cut + number, half))
    return np.array([cluster.mean(axis=0) for _, _, cluster in clusters])
