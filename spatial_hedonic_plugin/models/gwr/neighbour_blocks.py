"""Visits places in compact blocks, each with the sites that its kernels can weight, so that no n × n array is made.

A block's kernel weights are one small dense matrix. A batch is a few neighbouring blocks, and is one task for a thread.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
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
from .kth_distance import MARGIN, centre_and_offsets, halves, ranked_squared_distances

WIDENING = 1.0000001  # of an adaptive bandwidth, so that its last neighbour counts, as in mgwr
SEARCH_WIDENING = 1.001  # of the radius in which sites are sought, to cover WIDENING and rounding
BLOCK_PLACES = 128  # the most places in a block
PIECE_PAIRS = 60_000  # of a place and a site in one piece, so that their weights stay in the processor's cache
PIECE_SITES = 2048  # the most sites in a piece
BATCH_NUMBERS = 200_000  # that the fits of one batch hold
BATCH_PLACES = 1024  # the most places in a batch
BATCHES_AT_ONCE = 64  # whose results are held at the same time
CACHED_NUMBERS = 30_000_000  # squared distances that a traversal may keep: 240 MB

T = TypeVar("T")


class SiteIndex:
    """The sites with their KD-trees, and the kernel that weights them."""

    def __init__(self, sites: Points, kernel: Kernel) -> None:
        self.sites = sites
        self.kernel = kernel
        self.tree = cKDTree(sites)
        self.distinct_tree = cKDTree(distinct_places(sites))  # sites that share a point count once

    def candidates(self, places: Points, bandwidth: float) -> Indices:
        """All the sites that any of `places` can weight, and some more."""
        centre, offsets = centre_and_offsets(places)
        radius = offsets.max()
        metres = bandwidth
        if self.kernel.adaptive:
            if bandwidth > len(self.sites) / 3:  # with so many, take all and skip the search
                return np.arange(len(self.sites))
            kth_distance = self.tree.query(centre, [int(bandwidth)])[0][0]
            second_point_distance = self.distinct_tree.query(centre, [2])[0][0]
            metres = max(kth_distance, second_point_distance) + radius  # no place has a wider bandwidth
        search_radius = radius + SEARCH_WIDENING * metres * REACHES[self.kernel.shape] + MARGIN
        return np.array(self.tree.query_ball_point(centre, search_radius, return_sorted=False), dtype=int)


@dataclass(frozen=True, eq=False)
class Block:
    """Places that lie close together, and the sites around them."""

    site_index: SiteIndex
    places: Indices  # (b,): positions among the places of the traversal
    points: Points  # (b, 2)
    sites: Indices  # all that any of the places weights, and some more
    squared_bandwidths: Matrix  # (H, b), in square metres
    check_cancelled: Callable[[], None]

    def pieces(self, sites: Indices) -> Iterator[tuple[Indices, Matrix]]:
        """Those of `sites` that have any weight, a few at a time, with their squared distances (b, s)."""
        widest = self.squared_bandwidths.max(axis=0)
        for rows in chunks(len(sites), size=min(PIECE_PAIRS // len(widest), PIECE_SITES)):
            self.check_cancelled()
            squared_distances = cdist(self.points, self.site_index.sites.take(sites[rows], axis=0), "sqeuclidean")
            weighted = self.site_index.kernel.reached(squared_distances, widest)
            if weighted.all():
                yield sites[rows], squared_distances
            elif weighted.any():
                yield sites[rows][weighted], squared_distances.compress(weighted, axis=1)

    def kernel_weights(self, squared_distances: Matrix) -> Matrix:
        """The weights (b, s) of a piece, in a block with one bandwidth."""
        return self.site_index.kernel.weights(squared_distances, self.squared_bandwidths.T)


def places_of(blocks: Sequence[Block]) -> Indices:
    """The positions of a batch's places, block after block."""
    return np.concatenate([block.places for block in blocks])


class BlockTraversal:
    """Places cut into blocks. With `cache`, adaptive bandwidths are kept for later visits, as far as memory allows."""

    def __init__(self, site_index: SiteIndex, places: Points, *, cache: bool = False) -> None:
        self._site_index = site_index
        self._places = places
        self._max_cached_ranks = CACHED_NUMBERS / max(len(places), 1) if cache else 0
        # By each block's first place, newest first: a rank, and the squared distances from that rank on.
        self._cache: dict[int, list[tuple[int, Matrix]]] = {}
        self._block_places = list(self._split(np.arange(len(places)))) if len(places) else []

    def visit(
        self,
        bandwidths: Sequence[float],
        work: Callable[[Sequence[Block]], T],
        numbers_per_place: int,
        progress: Progress,
    ) -> Iterator[tuple[Indices, T]]:
        """Calls `work` on batches of blocks in threads, and gives each batch's positions with its result.

        `work` holds about `numbers_per_place` numbers in memory for each place and bandwidth.
        """

        def run(batch: slice, progress: Progress) -> tuple[Indices, T]:
            block_places = self._block_places[batch]
            positions = np.concatenate(block_places)
            sites = self._site_index.candidates(self._places[positions], max(bandwidths))
            coordinates = self._site_index.sites.take(sites, axis=0)
            check_cancelled = partial(progress, 0.0)
            blocks = [self._block(places, sites, coordinates, bandwidths, check_cancelled) for places in block_places]
            return positions, work(blocks)

        batch_places = np.clip(BATCH_NUMBERS / (numbers_per_place * len(bandwidths)), BLOCK_PLACES, BATCH_PLACES)
        # The blocks come from repeated halving, so a power of two of them is a compact area.
        batch_blocks = 2 ** int(np.log2(batch_places / BLOCK_PLACES))
        batches = list(chunks(len(self._block_places), size=batch_blocks))
        for group in chunks(len(batches), size=BATCHES_AT_ONCE):
            group_progress = part(progress, group.start / len(batches), group.stop / len(batches))
            yield from parallel_map(run, batches[group], progress=group_progress)

    def gather(
        self,
        shape: tuple[int, ...],
        bandwidths: Sequence[float],
        work: Callable[[Sequence[Block]], Matrix],
        numbers_per_place: int,
        progress: Progress,
    ) -> Matrix:
        """As `visit`, for `work` that gives arrays (*shape, b). Joins them in the order of the places."""
        joined = np.empty((*shape, len(self._places)))
        for positions, result in self.visit(bandwidths, work, numbers_per_place, progress):
            joined[..., positions] = result
        return joined

    def _split(self, positions: Indices) -> Iterator[Indices]:
        if len(positions) <= BLOCK_PLACES:
            yield positions
        else:
            for half in halves(self._places[positions]):
                yield from self._split(positions[half])

    def _block(
        self,
        positions: Indices,
        sites: Indices,
        coordinates: Points,
        bandwidths: Sequence[float],
        check_cancelled: Callable[[], None],
    ) -> Block:
        index = self._site_index
        points = self._places[positions]
        if index.kernel.adaptive:
            ranks = np.array(bandwidths, dtype=int) - 1
            squared_bandwidths = self._squared_distances(positions, coordinates, ranks, check_cancelled)
            # Where all the nearest sites share one point, the bandwidth reaches to the next point.
            if not squared_bandwidths.all():
                to_next_point = index.distinct_tree.query(points, [2])[0].T ** 2
                squared_bandwidths = np.where(squared_bandwidths > 0, squared_bandwidths, to_next_point)
            squared_bandwidths = squared_bandwidths * WIDENING**2
        else:
            squared_bandwidths = np.outer(np.square(bandwidths), np.ones(len(points)))
        centre, offsets = centre_and_offsets(points)
        radius = np.max(offsets + np.sqrt(squared_bandwidths) * REACHES[index.kernel.shape]) + MARGIN
        nearby = sites[cdist([centre], coordinates)[0] <= radius]
        return Block(index, positions, points, nearby, squared_bandwidths, check_cancelled)

    def _squared_distances(
        self, positions: Indices, sites: Points, ranks: Indices, check_cancelled: Callable[[], None]
    ) -> Matrix:
        """(H, b): from a block's places to their sites of the given ranks."""
        cached = self._cache.get(positions[0], [])
        for first, table in cached:
            if first <= ranks.min() and ranks.max() < first + len(table):
                return table[ranks - first]
        # Several ranks come from a search, which will soon ask for those between them and up to a quarter below.
        first = ranks.min() * 3 // 4 if len(ranks) > 1 else ranks[0]
        table = ranked_squared_distances(self._places[positions], sites, first, ranks.max(), check_cancelled)
        cached = [(first, table), *cached]
        cumulative_ranks = list(accumulate(len(distances) for _, distances in cached))
        self._cache[positions[0]] = cached[: bisect(cumulative_ranks, self._max_cached_ranks)]
        return table[ranks - first]
