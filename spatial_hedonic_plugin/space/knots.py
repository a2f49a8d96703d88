"""Knots for the Nyström approximation: k-means centres, started by principal-direction divisive partitioning."""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Matrix, Points, Vector
from ..progress import Progress

MAX_POINTS = 50_000  # above this, a seeded sample of the points is used
LLOYD_ITERATIONS = 2  # the start is good, so more gain little


class _Cluster(NamedTuple):
    """Some points. The first two fields order a heap, so that the cluster with the largest scatter comes first."""

    negative_scatter: float  # minus the sum of squared distances to the centre
    number: int  # breaks ties
    centre: Vector  # (2,)
    offsets: Matrix  # of the points from the centre, (2, points)
    scatter_matrix: Matrix  # offsets · offsets', (2, 2)


def place_knots(points: Points, count: int, seed: int, progress: Progress) -> Points:
    """`count` k-means centres of distinct points.

    The start is not random, so the knots turn and shift with the points, whatever their order or CRS.
    """
    if len(points) > MAX_POINTS:
        points = points[np.random.default_rng(seed).choice(len(points), MAX_POINTS, replace=False)]
    knots = _bisection_centres(points, count)
    for iteration in range(LLOYD_ITERATIONS):
        # Move each knot to the mean of the points that are nearest to it.
        progress(iteration / LLOYD_ITERATIONS)
        nearest = cKDTree(knots).query(points)[1]
        sizes = np.bincount(nearest, minlength=count)
        sums = np.column_stack([np.bincount(nearest, axis, count) for axis in points.T])
        knots[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    return knots


def _bisection_centres(points: Points, count: int) -> Points:
    """Cuts the cluster with the largest scatter across its first principal axis, until there are `count` clusters."""
    heap = [_cluster(np.ascontiguousarray(points.T), origin=np.zeros(2), number=0)]
    for cut in range(1, count):
        widest = heapq.heappop(heap)
        (sxx, sxy), (_, syy) = widest.scatter_matrix
        angle = math.atan2(2 * sxy, sxx - syy) / 2  # of the first principal axis
        x, y = widest.offsets
        positive_side = x * math.cos(angle) + y * math.sin(angle) > 0
        for number, half in enumerate((positive_side, ~positive_side), start=2 * cut):
            heapq.heappush(heap, _cluster(widest.offsets.compress(half, axis=1), widest.centre, number))
    return np.array([cluster.centre for cluster in heap])


def _cluster(offsets: Matrix, origin: Vector, number: int) -> _Cluster:
    """The cluster of the points at `offsets` (2, points) from `origin`."""
    shift = offsets.sum(axis=1) / offsets.shape[1]
    offsets = offsets - shift[:, None]
    scatter_matrix = np.einsum("ik,jk->ij", offsets, offsets)  # S_ij = Σ_k offset_ik · offset_jk
    scatter = float(scatter_matrix[0, 0] + scatter_matrix[1, 1])
    return _Cluster(-scatter, number, origin + shift, offsets, scatter_matrix)
