"""Geographical weights, for blocks of nearby places against the sites within their reach."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Callable, TypeVar

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..arrays import Indices, Matrix, Points, Vector, chunks
from ..parallel import each
from ..progress import Progress, part
from ..solvers import dense
from .spacing import distinct_places

# Bandwidths beyond which a weight is zero, or below 1e-13.
REACHES = {"bisquare": 1.0, "gaussian": 7.8, "exponential": 30.0}
WIDENING = 1.0000001  # of an adaptive bandwidth, so that its last neighbour counts, as in mgwr
MARGIN = 1e-3  # metres, far above rounding, on each bound of a distance
MANY_BANDWIDTHS = 12
BLOCK_PLACES = 128
PIECE_PAIRS = 60_000  # of a place and a site, so that their weights stay in the cache
PIECE_SITES = 2048
BATCH_NUMBERS = 200_000  # that the places of one task hold
BATCH_BLOCKS = 8
WAVE = 64  # tasks whose answers are held at once
KEPT_NUMBERS = 30_000_000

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
            np.maximum(weights, np.zeros(weights.shape[-1]), out=weights)  # twice as fast as with a plain 0
            return np.square(weights, out=weights)
        weights = weights / 2 if self.shape == "gaussian" else -np.sqrt(-weights)
        np.exp(np.maximum(weights, -40, out=weights), out=weights)
        weights *= weights > 1e-13
        return weights

    def reached(self, squares: Matrix, limits: Vector) -> Vector:
        """Whether any place weights each site. Here and below, `limits` are squared bandwidths."""
        return (squares < limits[:, None] * REACHES[self.shape] ** 2).any(axis=0)

    def sums(self, squares: Matrix, limits: Matrix, values: Matrix, *, squared: bool) -> tuple[Matrix, Matrix]:
        """For each bandwidth and place: the weighted sums of the sites' `values`, and if `squared`, Σw²."""
        if self.shape == "bisquare" and len(limits) > MANY_BANDWIDTHS:
            rim = (squares >= limits.min(axis=0)[:, None]) & (squares < limits.max(axis=0)[:, None])
            if np.count_nonzero(rim) < rim.size / 8:
                return self._close_sums(squares, limits, values, rim)
        sums, own = np.empty((*limits.shape, values.shape[1])), np.zeros(limits.shape)
        widest = np.maximum.accumulate(limits)
        extents = widest.sum(axis=1)
        extent = extents[-1]
        for at in reversed(range(len(limits))):
            if extents[at] < 0.6 * extent:
                used, extent = self.reached(squares, widest[at]), extents[at]
                squares, values = squares.compress(used, axis=1), values[used]
            weights = self.weights(squares, limits[at][:, None])
            sums[at] = dense.product(weights, values)
            if squared:
                own[at] = np.einsum("ij,ij->i", weights, weights)
        return sums, own

    def _close_sums(self, squares: Matrix, limits: Matrix, values: Matrix, rim: Matrix) -> tuple[Matrix, Matrix]:
        """Within the narrowest bisquare, a weight is (depth + gain)² / limit², so three sums serve every bandwidth.

        No term is negative, so nothing cancels. The few sites on the `rim` are weighted one by one.
        """
        least = limits.min(axis=0)
        depths, gains = np.maximum(least[:, None] - squares, 0), limits - least
        powers = [np.sign(depths), depths, depths**2]
        factors = np.stack([gains**2, 2 * gains, np.ones_like(gains)]) / limits**2
        sums = np.einsum("mbp,mpv->bpv", factors, [dense.product(power, values) for power in powers])
        moments = [[np.einsum("ij,ij->i", first, second) for second in powers] for first in powers]
        own = np.einsum("mbp,mnp,nbp->bp", factors, moments, factors)
        place, site = np.divmod(np.flatnonzero(rim), rim.shape[1])
        weights = self.weights(squares[place, site], limits[:, place]).ravel()
        slots = (place + len(least) * np.arange(len(limits))[:, None]).ravel()
        starts = np.searchsorted(slots, np.arange(limits.size + 1))
        outer = sparse.csr_matrix((weights, np.tile(site, len(limits)), starts), (limits.size, len(values)))
        sums += (outer @ values).reshape(sums.shape)
        return sums, own + np.bincount(slots, weights**2, limits.size).reshape(own.shape)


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


class Surroundings:
    """The sites, as seen through a kernel."""

    def __init__(self, sites: Points, kernel: Kernel) -> None:
        self.sites, self.kernel = sites, kernel
        self.tree, self.distinct = cKDTree(sites), cKDTree(distinct_places(sites))

    def within_reach(self, places: Points, widest: float) -> Indices:
        """All the sites that any of `places` can weight, and some more."""
        centre, offsets = _centre(places)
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
    tick: Callable[[], None]

    def pieces(self, sites: Indices) -> Iterator[tuple[Indices, Matrix]]:
        """Those of `sites` that have any weight, a few at a time, with their squared distances from each place."""
        widest = self.squared_bandwidths.max(axis=0)
        for rows in chunks(len(sites), size=min(PIECE_PAIRS // len(widest), PIECE_SITES)):
            self.tick()
            squares = cdist(self.points, self.surroundings.sites.take(sites[rows], axis=0), "sqeuclidean")
            used = self.surroundings.kernel.reached(squares, widest)
            if used.all():
                yield sites[rows], squares
            elif used.any():
                yield sites[rows][used], squares.compress(used, axis=1)


class Tour:
    """Visits to some places. With `keep`, adaptive bandwidths are kept for later visits, as far as memory allows."""

    def __init__(self, surroundings: Surroundings, places: Points, *, keep: bool = False) -> None:
        self._surroundings, self._places = surroundings, places
        self._groups = list(_neighbourhoods(places, np.arange(len(places))))
        self._allowance = KEPT_NUMBERS / max(len(self._groups), 1) if keep else 0
        self._kept: list[list[tuple[int, Matrix]]] = [[] for _ in self._groups]  # a rank, and the distances from it on

    def visit(
        self, bandwidths: Sequence[float], work: Callable[[Sequence[Block]], T], load: int, progress: Progress
    ) -> Iterator[tuple[Indices, T]]:
        """Calls `work` on batches of blocks in threads, and gives each batch's positions with its answer.

        `work` holds about `load` numbers for each place and bandwidth.
        """

        def run(groups: range, progress: Progress) -> tuple[Indices, T]:
            positions = np.concatenate([self._groups[group] for group in groups])
            sites = self._surroundings.within_reach(self._places[positions], max(bandwidths))
            return positions, work([self._block(group, sites, bandwidths, lambda: progress(0.0)) for group in groups])

        # A batch of a power of two is one part of the halving, and so compact.
        size = 2 ** int(np.log2(np.clip(BATCH_NUMBERS / (load * len(bandwidths) * BLOCK_PLACES), 1, BATCH_BLOCKS)))
        batches = [range(len(self._groups))[groups] for groups in chunks(len(self._groups), size=size)]
        for wave in chunks(len(batches), size=WAVE):
            share = part(progress, wave.start / len(batches), wave.stop / len(batches))
            yield from each(run, batches[wave], progress=share)

    def _block(self, group: int, sites: Indices, bandwidths: Sequence[float], tick: Callable[[], None]) -> Block:
        surroundings, points = self._surroundings, self._places[self._groups[group]]
        (centre, offsets), coordinates = _centre(points), surroundings.sites.take(sites, axis=0)
        distances = cdist([centre], coordinates)[0]
        limits = np.outer(np.square(bandwidths), np.ones(len(points)))
        if surroundings.kernel.adaptive:
            ranks = np.array(bandwidths, dtype=int) - 1
            limits = self._at_ranks(group, ranks, lambda *ends: _ranked(points, coordinates, distances, *ends, tick))
            # If the nearest stack of sites fills the bandwidth, reach to the next place.
            if not limits.all():
                limits = np.where(limits > 0, limits, surroundings.distinct.query(points, [2])[0].T ** 2)
            limits = limits * WIDENING**2
        reach = np.max(offsets + np.sqrt(limits) * REACHES[surroundings.kernel.shape]) + MARGIN
        return Block(surroundings, self._groups[group], points, sites[distances <= reach], limits, tick)

    def _at_ranks(self, group: int, ranks: Indices, ranked: Callable[[int, int], Matrix]) -> Matrix:
        """Several ranks are a search's, which will soon want those between them and a little below."""
        for first, squares in self._kept[group]:
            if first <= ranks.min() and ranks.max() < first + len(squares):
                return squares[ranks - first]
        first = ranks.min() // 2 if len(ranks) > 1 else ranks[0]
        squares = ranked(first, ranks.max())
        kept = [(first, squares), *self._kept[group]]
        self._kept[group] = kept[: np.sum(np.cumsum([each.size for _, each in kept]) <= self._allowance)]
        return squares[ranks - first]


def _centre(places: Points) -> tuple[Vector, Vector]:
    """And each place's distance from it."""
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    return centre, np.hypot(*(places - centre).T)


def _ranked(
    places: Points, sites: Points, distances: Vector, first: int, last: int, tick: Callable[[], None]
) -> Matrix:
    """Squared distances to the sites of the ranks `first` to `last`, by places; 0 for those of the nearest stack.

    `distances` are from the places' centre. Only the sites in a ring around that can have these ranks.
    """
    width = 2 * _centre(places)[1].max() + MARGIN
    inner, outer = np.partition(distances, [first, last])[[first, last]] + [-width, width]
    ring, inside = np.flatnonzero((distances >= inner) & (distances <= outer)), np.count_nonzero(distances < inner)
    sites = sites.take(ring[np.argsort(distances[ring])], axis=0)  # selection is faster when they are nearly in order
    found = np.empty((last + 1 - first, len(places)))
    for rows in chunks(len(places), size=max(2 * PIECE_PAIRS // len(sites), 1)):
        tick()
        squares = cdist(places[rows], sites, "sqeuclidean")
        nearest = 0 if inside else squares.min(axis=1) + 1e-12
        chosen = _in_order(squares, first - inside, last - inside).T
        found[:, rows] = np.where(chosen > nearest, chosen, 0)
    return found


def _in_order(squares: Matrix, first: int, last: int) -> Matrix:
    """The columns `first` to `last` of the sorted rows. `squares` is overwritten."""
    if first == last:
        squares.view(np.int64).partition(last, axis=1)  # their bits are in the same order, and compare faster
        return squares[:, last : last + 1]
    # Keys of 16 bits take a radix sort, which leaves only equal keys to put in order.
    keys = (squares * (65535 / max(squares.max(), 1e-200))).astype(np.uint16)
    order = np.argsort(keys, axis=1, kind="stable")
    starts = np.arange(len(keys))[:, None] * keys.shape[1]
    enough = (keys <= keys.take(order[:, last : last + 1] + starts)).sum(axis=1, dtype=np.uint32).max()
    return np.sort(squares.take(order[:, :enough] + starts), axis=1, kind="stable")[:, first : last + 1]


def _neighbourhoods(places: Points, positions: Indices) -> Iterator[Indices]:
    """Cuts the places in two across their longer side, until the parts are small."""
    if len(positions) <= BLOCK_PLACES:
        yield from [positions] if len(positions) else []
        return
    own = places[positions]
    order = np.argpartition(own[:, np.ptp(own, axis=0).argmax()], len(own) // 2)
    for half in np.split(positions[order], [len(own) // 2]):
        yield from _neighbourhoods(places, half)
