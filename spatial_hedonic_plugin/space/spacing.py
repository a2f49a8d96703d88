"""How far apart places are, judged by their minimum spanning tree."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from ..arrays import Indices, Points, Vector
from .moran import spanning_links

MOST = 0.8
REMOTE = 4.0  # a link this many times the 95th percentile leads to a remote place


def distinct_places(points: Points) -> Points:
    """The places that differ to the micrometre, sorted."""
    return points[_first_at_each_place(points)]


def repeated_places(points: Points) -> Vector:
    """Whether each point is at the place of an earlier one."""
    repeated = np.ones(len(points), dtype=bool)
    repeated[_first_at_each_place(points)] = False
    return repeated


def _first_at_each_place(points: Points) -> Indices:
    numbers = np.ascontiguousarray(points, dtype=float).view(complex).ravel()
    return np.unique(numbers.round(6), return_index=True)[1]


def tree_links(places: Points) -> Vector:
    """Lengths of the links of the minimum spanning tree of distinct places, rising."""
    if len(places) <= 2000:
        return spanning_links(cdist(places, places))
    # The tree lies within the triangulation. Joggling lets that cope with places on one line.
    starts, others = Delaunay(places - places.mean(axis=0), qhull_options="QJ").vertex_neighbor_vertices
    lengths = np.hypot(*(np.repeat(places, np.diff(starts), axis=0) - places[others]).T)
    return np.sort(minimum_spanning_tree(sparse.csr_matrix((lengths, others, starts))).data)


def longest_ordinary_link(links: Vector) -> float:
    """The longest of the rising `links`, leaving aside those that lead to remote places."""
    usual = links[int(0.95 * (len(links) - 1))]
    return float(links[links <= REMOTE * usual][-1])


def connecting_link(places: Points) -> float:
    """The shortest link at which three groups hold most of the places: the gap between clusters, if there are many."""
    sizes = np.append(np.ones(len(places)), np.zeros(len(places) - 1))
    for merge, (first, second, length, size) in enumerate(linkage(places, "single"), start=len(places)):
        sizes[[int(first), int(second), merge]] = 0, 0, size
        if np.partition(sizes, -3)[-3:].sum() >= MOST * len(places):
            return float(length)
    return 0.0
