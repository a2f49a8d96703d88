"""The spacing of places: which are distinct, and the link lengths of their minimum spanning tree (MST)."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from ..arrays import Indices, Matrix, Points, Vector
from .places import PLACE_DECIMALS, as_complex

# A link leads to a remote place if it is over REMOTE_FACTOR times as long as this quantile of the links.
REMOTE_QUANTILE = 0.95
REMOTE_FACTOR = 4.0
# The places count as connected once this many clusters hold this share of them.
CONNECTED_CLUSTERS = 3
CONNECTED_SHARE = 0.8
_MAX_DENSE = 2000  # places for which the whole distance matrix is made


def distinct_places(points: Points) -> Points:
    """The places that differ to the micrometre, sorted."""
    return points[_first_at_each_place(points)]


def repeated_places(points: Points) -> Vector:
    """Whether each point is at the place of an earlier one."""
    repeated = np.ones(len(points), dtype=bool)
    repeated[_first_at_each_place(points)] = False
    return repeated


def _first_at_each_place(points: Points) -> Indices:
    return np.unique(as_complex(points).round(PLACE_DECIMALS), return_index=True)[1]


def spanning_tree_lengths(places: Points) -> Vector:
    """The link lengths of the Euclidean minimum spanning tree of distinct places, shortest first."""
    if len(places) <= _MAX_DENSE:
        return spanning_forest_lengths(cdist(places, places))
    # The tree is part of the Delaunay triangulation. Qhull's joggle (QJ) lets that handle places on one line.
    triangulation = Delaunay(places - places.mean(axis=0), qhull_options="QJ")
    row_starts, neighbours = triangulation.vertex_neighbor_vertices
    offsets = np.repeat(places, np.diff(row_starts), axis=0) - places[neighbours]
    graph = sparse.csr_matrix((np.hypot(*offsets.T), neighbours, row_starts))
    return np.sort(minimum_spanning_tree(graph).data)


def spanning_forest_lengths(distances: Matrix) -> Vector:
    """The link lengths of the minimum spanning forest, shortest first. An infinite distance means no link.

    This is Prim's algorithm on the dense matrix. Scipy's would copy it to a sparse one, and read 0 as no link.
    """
    outside: Vector = np.arange(len(distances))  # the nodes that are not yet in the forest
    to_forest: Vector = np.full(len(distances), np.inf)  # their distances to it
    lengths = np.empty(len(distances))
    for last in reversed(range(len(distances))):
        position = to_forest.argmin()
        joined = outside[position]
        lengths[last] = to_forest[position]
        # Remove the joined node: the last one takes its position.
        outside[position] = outside[last]
        to_forest[position] = to_forest[last]
        outside = outside[:last]
        to_forest = np.minimum(to_forest[:last], distances[joined][outside])
    return np.sort(lengths[np.isfinite(lengths)])


def longest_ordinary_link(lengths: Vector) -> float:
    """The longest of the sorted `lengths`, without the links that lead to remote places."""
    quantile = lengths[int(REMOTE_QUANTILE * (len(lengths) - 1))]
    return float(lengths[lengths <= REMOTE_FACTOR * quantile][-1])


def connecting_link(places: Points) -> float:
    """The shortest single-linkage distance at which the places count as connected.

    If the places form many tight clusters, such as villages, this is the usual gap between the clusters.
    """
    # The size of each cluster, numbered as `linkage` does: first the places, then one for each merge.
    sizes = np.append(np.ones(len(places)), np.zeros(len(places) - 1))
    for merged, (first, second, length, size) in enumerate(linkage(places, "single"), start=len(places)):
        sizes[[int(first), int(second)]] = 0
        sizes[merged] = size
        largest = np.partition(sizes, -CONNECTED_CLUSTERS)[-CONNECTED_CLUSTERS:]
        if largest.sum() >= CONNECTED_SHARE * len(places):
            return float(length)
    return 0.0
