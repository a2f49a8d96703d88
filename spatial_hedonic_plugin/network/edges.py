"""Lists of timed edges, and how to keep searches along them quick."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Indices, Vector, chunks
from ..progress import Progress
from .pairs import directed_graph

_SEARCH_CELLS = 1_000_000  # distances held by one call of Dijkstra's method


class Edges(NamedTuple):
    """Two-way edges between nodes."""

    first: Indices
    second: Indices
    minutes: Vector

    def where(self, keep: Vector) -> Edges:
        return Edges(*(column[keep] for column in self))

    def plus(self, *others: Edges) -> Edges:
        return Edges(*map(np.concatenate, zip(self, *others)))

    def both_ways(self) -> Edges:
        return self.plus(Edges(self.second, self.first, self.minutes))

    def matrix(self, nodes: int) -> sparse.csr_matrix:
        """The edges as they are listed, from first to second."""
        return directed_graph(self.first, self.second, self.minutes, nodes)


def origin_chunks(origins: int, nodes: int, progress: Progress) -> Iterator[slice]:
    """Slices of the origins of a search, each of which takes little memory."""
    return chunks(origins, progress, max(1, _SEARCH_CELLS // nodes))


def bypassed(edges: Edges, nodes: int, needed: Indices) -> tuple[Edges, int, Indices]:
    """A smaller graph with the same times between the `needed` nodes: its edges, its size, and their new numbers.

    Any other node with up to three neighbours gives way to edges between them, which never adds to the edges.
    """
    around: dict[int, dict[int, float]] = {node: {} for node in range(nodes)}

    def connect(first: int, second: int, minutes: float) -> None:
        if first != second and minutes < around[first].get(second, np.inf):
            around[first][second] = around[second][first] = minutes

    for edge in zip(*(column.tolist() for column in edges)):
        connect(*edge)
    kept, waiting = set(needed.tolist()), list(around)
    while waiting:
        node = waiting.pop()
        if node in around and node not in kept and len(around[node]) <= 3:
            neighbours = around.pop(node)
            for neighbour in neighbours:
                del around[neighbour][node]
            for first, second in combinations(neighbours, 2):
                connect(first, second, neighbours[first] + neighbours[second])
            waiting += neighbours
    left = [(node, other, minutes) for node in around for other, minutes in around[node].items() if node < other]
    rows, numbers = np.reshape(left, (-1, 3)), np.array(list(around))
    first_end, second_end = np.searchsorted(numbers, rows[:, :2]).T
    return Edges(first_end, second_end, rows[:, 2]), len(numbers), np.searchsorted(numbers, needed)
