"""Blocks of nearby places, against the sites within their reach."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Callable, TypeVar

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...arrays import Indices, Matrix, Points, chunks
from ...parallel import parallel_map
from ...progress import Progress, part
from ...space.kernels import REACHES, Kernel
from ...space.spacing import distinct_places
from .kth_distance import MARGIN, centre_of, halves, ranked

WIDENING = 1.0000001  # of an adaptive bandwidth, so that its last neighbour counts, as in mgwr
BLOCK_PLACES = 128
PIECE_PAIRS = 60_000  # of a place and a site, so that their weights stay in the cache
PIECE_SITES = 2048
BATCH_NUMBERS = 200_000  # that the places of one task hold
BATCH_PLACES = 1024
WAVE = 64  # tasks whose answers are held at once
KEPT_NUMBERS = 30_000_000

T = TypeVar("T")


class Surroundings:
    """The sites, as seen through a kernel."""

    def __init__(self, sites: Points, kernel: Kernel) -> None:
        self.sites, self.kernel = sites, kernel
        self.tree, self.distinct = cKDTree(sites), cKDTree(distinct_places(sites))

    def within_reach(self, places: Points, widest: float) -> Indices:
        """All the sites that any of `places` can weight, and some more."""
        centre, offsets = centre_of(places)
        radius = offsets.max()
        if self.kernel.adaptive:
            if widest > len(self.sites) / 3:
                return np.arange(len(self.sites))
            widest = max(self.tree.query(centre, [int(widest)])[0][0], self.distinct.query(centre, [2])[0][0]) + radius
        reach = radius + 1.001 * widest * REACHES[self.kernel.shape] + MARGIN
        return np.array(self.tree.query_ball_point(centre, reach, return_sorted=False), dtype=int)


@dataclass(frozen=True, eq=False)
class Block:
    """Nearby places."""

    surroundings: Surroundings
    places: Indices  # positions among the places asked for
    points: Points
    sites: Indices  # all that any of them weights, and some more
    squared_bandwidths: Matrix  # in metres, bandwidths by places
    check_cancelled: Callable[[], None]

    def pieces(self, sites: Indices) -> Iterator[tuple[Indices, Matrix]]:
        """Those of `sites` that have any weight, a few at a time, with their squared distances from each place."""
        widest = self.squared_bandwidths.max(axis=0)
        for rows in chunks(len(sites), size=min(PIECE_PAIRS // len(widest), PIECE_SITES)):
            self.check_cancelled()
            squares = cdist(self.points, self.surroundings.sites.take(sites[rows], axis=0), "sqeuclidean")
            used = self.surroundings.kernel.reached(squares, widest)
            if used.all():
                yield sites[rows], squares
            elif used.any():
                yield sites[rows][used], squares.compress(used, axis=1)


class BlockTraversal:
    """Visits to some places. With `keep`, adaptive bandwidths are kept for later visits, as far as memory allows."""

    def __init__(self, surroundings: Surroundings, places: Points, *, keep: bool = False) -> None:
        self._surroundings, self._places = surroundings, places
        self._allowance = KEPT_NUMBERS / max(len(places), 1) if keep else 0
        # By each block's first place: a rank, and the squared distances from that rank on.
        self._kept: dict[int, list[tuple[int, Matrix]]] = {}
        self._neighbourhoods = list(self._cut(np.arange(len(places)))) if len(places) else []

    def visit(
        self, bandwidths: Sequence[float], work: Callable[[Sequence[Block]], T], load: int, progress: Progress
    ) -> Iterator[tuple[Indices, T]]:
        """Calls `work` on batches of blocks in threads, and gives each batch's positions with its answer.

        `work` holds about `load` numbers for each place and bandwidth.
        """

        def run(batch: slice, progress: Progress) -> tuple[Indices, T]:
            parts = self._neighbourhoods[batch]
            sites = self._surroundings.within_reach(self._places[np.concatenate(parts)], max(bandwidths))
            coordinates = self._surroundings.sites.take(sites, axis=0)
            blocks = [self._block(own, sites, coordinates, bandwidths, lambda: progress(0.0)) for own in parts]
            return np.concatenate(parts), work(blocks)

        # A batch of a power of two is one part of the halving, and so compact.
        places = np.clip(BATCH_NUMBERS / (load * len(bandwidths)), BLOCK_PLACES, BATCH_PLACES)
        batches = list(chunks(len(self._neighbourhoods), size=2 ** int(np.log2(places / BLOCK_PLACES))))
        for wave in chunks(len(batches), size=WAVE):
            share = part(progress, wave.start / len(batches), wave.stop / len(batches))
            yield from parallel_map(run, batches[wave], progress=share)

    def _cut(self, positions: Indices) -> Iterator[Indices]:
        if len(positions) <= BLOCK_PLACES:
            yield positions
        else:
            for half in halves(self._places[positions]):
                yield from self._cut(positions[half])

    def _block(
        self,
        positions: Indices,
        sites: Indices,
        coordinates: Points,
        bandwidths: Sequence[float],
        check_cancelled: Callable[[], None],
    ) -> Block:
        surroundings, points = self._surroundings, self._places[positions]
        if surroundings.kernel.adaptive:
            limits = self._at_ranks(positions, coordinates, np.array(bandwidths, dtype=int) - 1, check_cancelled)
            # If the nearest stack of sites fills the bandwidth, reach to the next place.
            if not limits.all():
                limits = np.where(limits > 0, limits, surroundings.distinct.query(points, [2])[0].T ** 2)
            limits = limits * WIDENING**2
        else:
            limits = np.outer(np.square(bandwidths), np.ones(len(points)))
        centre, offsets = centre_of(points)
        reach = np.max(offsets + np.sqrt(limits) * REACHES[surroundings.kernel.shape]) + MARGIN
        return Block(
            surroundings, positions, points, sites[cdist([centre], coordinates)[0] <= reach], limits, check_cancelled
        )

    def _at_ranks(
        self, positions: Indices, sites: Points, ranks: Indices, check_cancelled: Callable[[], None]
    ) -> Matrix:
        """Several ranks are a search's, which will soon want those between them and a little below."""
        kept = self._kept.get(positions[0], [])
        for first, squares in kept:
            if first <= ranks.min() and ranks.max() < first + len(squares):
                return squares[ranks - first]
        first = ranks.min() * 3 // 4 if len(ranks) > 1 else ranks[0]
        squares = ranked(self._places[positions], sites, first, ranks.max(), check_cancelled)
        kept = [(first, squares), *kept]
        self._kept[positions[0]] = kept[: bisect(list(accumulate(len(table) for _, table in kept)), self._allowance)]
        return squares[ranks - first]
