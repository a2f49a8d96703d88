"""A few places that stand for many."""

from __future__ import annotations

import heapq
import math

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Matrix, Points, Vector
from ..progress import Progress

MAX_POINTS = 50_000  # above this, a seeded sample of the points places the knots
ROUNDS = 2  # of moving the knots; after so good a start, more gain little


def place_knots(points: Points, count: int, seed: int, progress: Progress) -> Points:
    """k-means centres of distinct points.

    The start is not random, so the knots turn and shift with the points, whatever their order or CRS.
    """
    if len(points) > MAX_POINTS:
        points = points[np.random.default_rng(seed).choice(len(points), MAX_POINTS, replace=False)]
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
    clusters = [_cluster(np.ascontiguousarray(points.T), np.zeros(2), 0)]
    for cut in range(1, count):
        _, _, centre, offsets, ((across, mixed), (_, along)) = heapq.heappop(clusters)
        angle = math.atan2(2 * mixed, across - along) / 2
        side = offsets[0] * math.cos(angle) + offsets[1] * math.sin(angle) > 0
        for number, half in enumerate((side, ~side)):
            heapq.heappush(clusters, _cluster(offsets.compress(half, axis=1), centre, 2 * cut + number))
    return np.array([cluster[2] for cluster in clusters])


def _cluster(offsets: Matrix, origin: Vector, number: int) -> tuple[float, int, Vector, Matrix, Matrix]:
    """Its place in the queue, and then its centre, its points' offsets from that, and their cross-products."""
    shift = offsets.sum(axis=1) / offsets.shape[1]
    offsets = offsets - shift[:, None]
    products = np.einsum("ik,jk->ij", offsets, offsets)
    return -float(products[0, 0] + products[1, 1]), number, origin + shift, offsets, products
