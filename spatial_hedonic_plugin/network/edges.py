"""Edge lists with travel times, and node contraction, which makes shortest-path searches faster."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Indices, Vector, chunks
from ..progress import Progress
from .pairs import argmin_by_pair, directed_graph

_SEARCH_CELLS = 1_000_000  # distances held by one call of Dijkstra's algorithm
_MAX_CONTRACTED_DEGREE = 3  # a node's 3 edges become at most 3, but 4 could become 6


class Edges(NamedTuple):
    """Two-way edges between nodes."""

    first: Indices
    second: Indices
    minutes: Vector

    def where(self, keep: Vector) -> Edges:
        return Edges(self.first[keep], self.second[keep], self.minutes[keep])

    def plus(self, *others: Edges) -> Edges:
        return Edges._make(np.concatenate(columns) for columns in zip(self, *others))

    def both_ways(self) -> Edges:
        return self.plus(Edges(self.second, self.first, self.minutes))

    def quickest(self) -> Edges:
        """One edge for each (first, second): the one with the fewest minutes."""
        return self.where(argmin_by_pair(self.first, self.second, self.minutes))

    def matrix(self, nodes: int) -> sparse.csr_matrix:
        """The edges as they are listed, from first to second."""
        return directed_graph(self.first, self.second, self.minutes, nodes)


def origin_chunks(origins: int, nodes: int, progress: Progress) -> Iterator[slice]:
    """Slices of the origins of a search, each of which takes little memory."""
    return chunks(origins, progress, max(1, _SEARCH_CELLS // nodes))


def contracted(edges: Edges, nodes: int, needed: Indices) -> tuple[Edges, int, Indices]:
    """Node contraction: a smaller graph with the same shortest times between the `needed` nodes.

    Any other node with up to three neighbours is replaced by edges between those neighbours. Returns the edges, the
    number of nodes, and the new numbers of the needed nodes.
    """
    adjacency: dict[int, dict[int, float]] = {node: {} for node in range(nodes)}  # minutes to each neighbour

    def connect(first: int, second: int, minutes: float) -> None:
        if first != second and minutes < adjacency[first].get(second, np.inf):
            adjacency[first][second] = adjacency[second][first] = minutes

    for first, second, minutes in zip(edges.first.tolist(), edges.second.tolist(), edges.minutes.tolist()):
        connect(first, second, minutes)
    kept = set(needed.tolist())
    waiting = list(adjacency)
    while waiting:
        node = waiting.pop()
        if node in adjacency and node not in kept and len(adjacency[node]) <= _MAX_CONTRACTED_DEGREE:
            neighbours = adjacency.pop(node)
            for neighbour in neighbours:
                del adjacency[neighbour][node]
            for first, second in combinations(neighbours, 2):
                connect(first, second, neighbours[first] + neighbours[second])
            waiting += neighbours
    left = [(node, other, minutes) for node in adjacency for other, minutes in adjacency[node].items() if node < other]
    rows = np.reshape(left, (-1, 3))
    numbers = np.array(list(adjacency))  # the old numbers of the remaining nodes, in rising order
    first_end, second_end = np.searchsorted(numbers, rows[:, :2]).T
    return Edges(first_end, second_end, rows[:, 2]), len(numbers), np.searchsorted(numbers, needed)
