"""Geographical weights, for blocks of nearby places against the sites within their reach."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Callable, TypeVar

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..arrays import Indices, Matrix, Points, Vector
from ..progress import Progress
from .spacing import distinct_places

# Bandwidths beyond which a weight is zero, or below 1e-13.
REACHES = {"bisquare": 1.0, "gaussian": 7.8, "exponential": 30.0}
WIDENING = 1.0000001  # of an adaptive bandwidth, so that its last neighbour counts, as in mgwr
BLOCK_PLACES = 128
BLOCK_PAIRS = 2_000_000
KEPT_PAIRS = 40_000_000

T = TypeVar("T")


@dataclass(frozen=True)
class Kernel:
    """An adaptive kernel's bandwidth is a number of sites, a place's own included. A fixed one's is metres."""

    shape: str
    adaptive: bool

    def weights(self, squared_distances: Matrix, squared_bandwidths: Vector | Matrix) -> Matrix:
        weights = squared_distances * (-1 / squared_bandwidths)
        if self.shape == "bisquare":
            weights += 1
            np.maximum(weights, 0, out=weights)
            return np.square(weights, out=weights)
        weights = weights / 2 if self.shape == "gaussian" else -np.sqrt(-weights)
        np.exp(np.maximum(weights, -40, out=weights), out=weights)
        weights *= weights > 1e-13
        return weights


KERNELS = {
    f"{'adaptive' if adaptive else 'fixed'}_{shape}": Kernel(shape, adaptive)
    for shape, adaptive in (
        ("bisquare", True),
        ("gaussian", False),
        ("gaussian", True),
        ("bisquare", False),
        ("exponential", True),
        ("exponential", False),
    )
}


@dataclass(frozen=True, eq=False)
class Block:
    places: Indices  # positions among the places asked for
    sites: Indices  # rising; all that any of them weights
    squared_distances: Matrix  # places by sites
    squared_bandwidths: Matrix  # in metres, bandwidths by places


class Surroundings:
    """The sites, as seen through a kernel."""

    def __init__(self, sites: Points, kernel: Kernel) -> None:
        self.sites, self.kernel = sites, kernel
        self.tree, self.distinct = cKDTree(sites), cKDTree(distinct_places(sites))

    def within_reach(self, places: Points, widest: float) -> Indices:
        """All the sites that any of `places` can weight, and some more."""
        centre = (places.min(axis=0) + places.max(axis=0)) / 2
        radius = np.hypot(*(places - centre).T).max()
        if self.kernel.adaptive:
            if widest > len(self.sites) / 3:
                return np.arange(len(self.sites))
            widest = max(self.tree.query(centre, [int(widest)])[0][0], self.distinct.query(centre, [2])[0][0]) + radius
        reach = radius + 1.001 * widest * REACHES[self.kernel.shape]
        return np.array(self.tree.query_ball_point(centre, reach, return_sorted=True), dtype=int)


class _Patch:
    """Nearby places and their distances to the sites, for any bandwidth up to `widest`."""

    def __init__(
        self, surroundings: Surroundings, places: Points, positions: Indices, sites: Indices, widest: float
    ) -> None:
        self._kernel, self.positions, self._sites = surroundings.kernel, positions, sites
        self._squares = cdist(places, surroundings.sites[sites], "sqeuclidean")
        if self._kernel.adaptive:
            self._nearest = np.partition(self._squares, int(widest) - 1, axis=1)[:, : int(widest)].copy()
            self._widest, self._sorted = widest, False
            self._first_place = self._squares.min(axis=1) + 1e-12
            self._next_place = surroundings.distinct.query(places, [2])[0].T ** 2
        widest_block = self.block([widest])
        self._sites, self._squares = widest_block.sites, widest_block.squared_distances

    def block(self, bandwidths: Sequence[float]) -> Block:
        limits = np.outer(np.square(bandwidths), np.ones(len(self.positions)))
        if self._kernel.adaptive:
            if not self._sorted and min(bandwidths) < self._widest:
                self._nearest.sort(axis=1)
                self._sorted = True
            limits = self._nearest[:, np.array(bandwidths, dtype=int) - 1].T
            # If the nearest stack of sites fills the bandwidth, reach to the next place.
            limits = np.where(limits <= self._first_place, self._next_place, limits) * WIDENING**2
        used = (self._squares < limits.max(axis=0)[:, None] * REACHES[self._kernel.shape] ** 2).any(axis=0)
        squares = self._squares if used.all() else self._squares.compress(used, axis=1)
        return Block(self.positions, self._sites[used], squares, limits)


class Tour:
    """Visits to some places. With `keep`, distances are kept for narrower visits, as far as memory allows."""

    def __init__(self, surroundings: Surroundings, places: Points, *, keep: bool = False) -> None:
        self._surroundings, self._places = surroundings, places
        self._groups = list(_neighbourhoods(places, np.arange(len(places))))
        self._allowance = KEPT_PAIRS / max(len(self._groups), 1) if keep else 0
        self._kept: dict[int, tuple[float, list[_Patch]]] = {}

    def visit(
        self, bandwidths: Sequence[float], work: Callable[[Block], T], progress: Progress
    ) -> Iterator[tuple[Indices, T]]:
        """Calls `work` on blocks of the places in threads, and gives each block's positions with its answer."""

        def run(group: int) -> list[tuple[Indices, T]]:
            return [(patch.positions, work(patch.block(bandwidths))) for patch in self._patches(group, max(bandwidths))]

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            futures = deque(pool.submit(run, group) for group in range(len(self._groups)))
            try:
                while futures:
                    progress(1 - len(futures) / len(self._groups))
                    yield from futures.popleft().result()
            finally:
                for future in futures:
                    future.cancel()

    def _patches(self, group: int, widest: float) -> Iterable[_Patch]:
        if group in self._kept and self._kept[group][0] >= widest:
            return self._kept[group][1]
        positions = self._groups[group]
        sites = self._surroundings.within_reach(self._places[positions], widest)
        pairs = len(positions) * max(len(sites), 1)
        parts = np.array_split(positions, min(math.ceil(pairs / BLOCK_PAIRS), len(positions)))
        patches = (_Patch(self._surroundings, self._places[part], part, sites, widest) for part in parts)
        if pairs > self._allowance:
            return patches
        self._kept[group] = widest, list(patches)
        return self._kept[group][1]


def _neighbourhoods(places: Points, positions: Indices) -> Iterator[Indices]:
    """Cuts the places in two across their longer side, until the parts are small."""
    if len(positions) <= BLOCK_PLACES:
        yield from [positions] if len(positions) else []
        return
    own = places[positions]
    order = np.argpartition(own[:, np.ptp(own, axis=0).argmax()], len(own) // 2)
    for half in np.split(positions[order], [len(own) // 2]):
        yield from _neighbourhoods(places, half)
