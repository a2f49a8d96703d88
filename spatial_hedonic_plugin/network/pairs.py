"""Pairs of indices: near pairs, pairs within groups, and the graphs and connected components that pairs form."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..arrays import Indices, Points, Vector
from ..errors import InputError
from ..language import tr
from .defaults import MAX_NEAR_PAIRS

# A sparse matrix may drop a weight of 0. This one stays, and vanishes in any sum.
_NEARLY_ZERO = 1e-300


def near_pairs(points: Points, distance: float) -> tuple[Indices, Indices]:
    """Each pair of stations within `distance` of each other, once."""
    tree = cKDTree(points)
    if (tree.count_neighbors(tree, distance) - len(points)) // 2 > MAX_NEAR_PAIRS:
        raise InputError(
            tr(
                "More than {most_near_pairs:,} pairs of stations lie within {distance:,g} m of each other. Check that "
                "the coordinates are metres, or lower the merge and transfer distances.",
                most_near_pairs=MAX_NEAR_PAIRS,
                distance=distance,
            )
        )
    pairs = tree.query_pairs(distance, output_type="ndarray")
    return pairs[:, 0], pairs[:, 1]


def pairs_within(group: Indices) -> tuple[Indices, Indices]:
    """Each pair of positions that have the same `group`, once."""
    member = sparse.csr_matrix((np.ones(len(group), dtype=bool), (np.arange(len(group)), group)))
    together = sparse.triu(member @ member.T, k=1)
    return together.row, together.col


def lengths(steps: Points) -> Vector:
    """The length of each row."""
    return np.hypot(steps[:, 0], steps[:, 1])


def argmin_by_pair(first: Indices, second: Indices, weight: Vector) -> Indices:
    """For each distinct (first, second), in sorted order: the position of its smallest weight."""
    order = np.lexsort((weight, second, first))
    new = np.ones(len(order), dtype=bool)
    new[1:] = (np.diff(first[order]) != 0) | (np.diff(second[order]) != 0)
    return order[new]


def directed_graph(start: Indices, end: Indices, weight: Vector, nodes: int) -> sparse.csr_matrix:
    """A graph in which the least of repeated edges counts. Scipy's constructor would add them up."""
    keep = argmin_by_pair(start, end, weight)
    edges = (start[keep].astype(np.int32), end[keep].astype(np.int32))
    return sparse.csr_matrix((np.maximum(weight[keep], _NEARLY_ZERO), edges), shape=(nodes, nodes))


def component_labels(first: Indices, second: Indices, count: int) -> Indices:
    """The connected component of each of `count` nodes, in the graph with the edges (first, second)."""
    graph = directed_graph(first, second, np.ones(len(first)), count)
    return csgraph.connected_components(graph, directed=False)[1]
