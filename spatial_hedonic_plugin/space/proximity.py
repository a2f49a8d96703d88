"""Neighbours by straight-line distance: k nearest neighbours, a distance band, and inverse distance weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import CHUNK_ROWS, Points, Vector, chunks
from ..errors import InputError
from ..language import tr
from ..parallel import parallel_map, run_cancellable
from ..progress import Progress, silent
from .labels import RuleLabel, metres
from .places import TIE, Places, linked
from .spacing import longest_ordinary_link

_QUERY_CELLS = 1_000_000  # distances held by one search
# An automatic threshold includes remote sites if the mean number of neighbours then grows by at most this factor,
_MAX_GROWTH = 2
# or else stays within both this number and this share of the rows.
_SPARSE_NEIGHBOURS = 50
_SPARSE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Links:
    """The weights that a rule gives to some rows, before row standardisation."""

    matrix: sparse.csr_matrix
    label: RuleLabel
    towards: Callable[[Points], sparse.csr_matrix] | None = None  # gives the weights (new points, rows)
    threshold: float | None = None
    warnings: tuple[str, ...] = ()


def nearest_links(places: Places, k: int, progress: Progress) -> Links:
    """The k nearest other rows, and any that are as near as the k-th."""
    check_enough_rows(places, k)
    label = RuleLabel("nearest", {"count": k})
    places.check_size(max(k, places.coincident_links / places.rows), label)
    # Each row finds itself first, so it looks for one more.
    links = nearest_places(places, places.points, k + 1, progress)
    matrix = run_cancellable(partial(places.between_rows, links, label), partial(progress, 1.0))
    return Links(matrix, label, partial(nearest_rows, places, k), warnings=tie_warnings(matrix, k))


def check_enough_rows(places: Places, k: int) -> None:
    if k >= places.rows:
        raise InputError(
            tr("There are {rows:,} usable rows, so none can have {k:,} neighbours. Lower K.", rows=places.rows, k=k)
        )


def tie_warnings(matrix: sparse.csr_matrix, k: int) -> tuple[str, ...]:
    """A warning if ties give any row more than twice the k neighbours that were asked for."""
    counts = np.diff(matrix.indptr)
    if counts.max() <= 2 * k:
        return ()
    return (
        tr(
            "Rows at the same location or the same distance all count as neighbours. So {count:,} rows have more than "
            "{k:,} neighbours, and the largest number is {most:,}.",
            count=(counts > k).sum(),
            k=k,
            most=counts.max(),
        ),
    )


def nearest_rows(places: Places, k: int, points: Points) -> sparse.csr_matrix:
    """Links (points, rows) from each point to its k nearest rows, with ties."""
    return places.to_rows(nearest_places(places, points, k))


def nearest_places(places: Places, points: Points, k: int, progress: Progress = silent) -> sparse.csr_matrix:
    """Links (points, places) from each point to the places of its k nearest rows, with ties."""

    def search(rows: slice, progress: Progress) -> sparse.csr_matrix:
        progress(0.0)
        return _nearest_places(places, points[rows], k)

    size = min(max(1, _QUERY_CELLS // (k + 1)), CHUNK_ROWS)
    pieces = parallel_map(search, list(chunks(len(points), size=size)), progress=progress)
    return sparse.vstack(pieces, format="csr")


def _nearest_places(places: Places, points: Points, k: int) -> sparse.csr_matrix:
    """Asks the tree for k + 1 places, and for twice as many again wherever the last one is still tied."""
    pending = np.arange(len(points))
    width = k + 1
    from_points, to_places = [], []
    while len(pending):
        width = min(width, len(places))
        distance, place = (array.reshape(-1, width) for array in places.tree.query(points[pending], width))
        kth = (places.counts[place].cumsum(axis=1) >= k).argmax(axis=1)  # the column that holds the k-th row
        kth_distance = distance[np.arange(len(pending)), kth]
        within = distance <= kth_distance[:, None] + TIE  # (pending, width)
        unfinished = within[:, -1] & (width < len(places))
        row, column = np.nonzero(within & ~unfinished[:, None])
        from_points.append(pending[row])
        to_places.append(place[row, column])
        pending = pending[unfinished]
        width *= 2
    return linked(np.concatenate(from_points), np.concatenate(to_places), (len(points), len(places)))


def band_links(places: Places, threshold: float | None, power: int, progress: Progress) -> Links:
    """The other rows within `threshold`, weighted by distance to the `power` of 0 or -1. None chooses a threshold."""
    automatic = threshold is None
    check_cancelled = partial(progress, 0.0)
    nearest_distance = np.ones(len(places))  # from each place to the nearest other; only computed if it is needed
    if automatic or power:
        nearest_distance = run_cancellable(lambda: places.tree.query(places.points, 2)[0][:, 1], check_cancelled)
    if threshold is None:
        threshold = run_cancellable(partial(_automatic_threshold, places, nearest_distance), check_cancelled)
    label = RuleLabel("inverse_distance" if power else "band", {"distance": threshold})
    places.check_size(places.mean_within(threshold), label)
    coincident_distance = np.where(np.isfinite(nearest_distance), nearest_distance / 2, 1.0)
    band = _Band(places, threshold, power, coincident_distance, no_islands=automatic)
    links = band.within(places.points, progress)
    warnings = []
    remote = (nearest_distance > threshold + TIE) & (places.counts == 1) & automatic
    if remote.any():
        # Link each remote place with its nearest, in both directions. It finds itself first, so it looks for 2.
        extra = sparse.identity(len(places), format="csr")[remote].T @ band.nearest(places.points[remote], 2)
        links = sparse.csr_matrix(links.maximum(extra.maximum(extra.T)))
        warnings.append(
            tr(
                "The remotest site is {distance} from any other. A band that wide would give each row very many "
                "neighbours, so the threshold is {threshold}. Sites with no neighbour within it ({count:,}) are "
                "linked to their nearest site.",
                distance=metres(nearest_distance[remote].max()),
                threshold=metres(threshold),
                count=remote.sum(),
            )
        )
    matrix = run_cancellable(partial(places.between_rows, links, label), partial(progress, 1.0))
    return Links(matrix, label, band.towards, threshold, tuple(warnings))


def _automatic_threshold(places: Places, nearest_distance: Vector) -> float:
    """The shortest threshold that leaves no island. Remote sites are ignored if they would make the matrix dense."""
    needed = np.where(places.counts > 1, 0.0, nearest_distance)  # rows that share a place have each other
    for_all = float(needed.max())
    if for_all == 0:
        return for_all
    remote_beyond = longest_ordinary_link(np.sort(nearest_distance))
    if for_all <= remote_beyond:
        return for_all
    without_remote = float(needed[needed <= remote_beyond].max(initial=0.0)) or remote_beyond
    still_sparse = min(_SPARSE_NEIGHBOURS, _SPARSE_SHARE * places.rows)
    max_neighbours = max(_MAX_GROWTH * places.mean_within(without_remote), still_sparse)
    return for_all if places.mean_within(for_all) <= max_neighbours else without_remote


@dataclass(frozen=True, eq=False)
class _Band:
    """The weights d^power from any points to the places, as matrices (points, places)."""

    places: Places
    threshold: float
    power: int
    coincident_distance: Vector  # replaces d = 0 at each place: half the distance to the nearest other place
    no_islands: bool  # whether a new point is always linked to its nearest place

    def within(self, points: Points, progress: Progress = silent) -> sparse.csr_matrix:
        pieces = []
        for rows in chunks(len(points), progress, CHUNK_ROWS // 4):
            tree = cKDTree(points[rows])
            pairs = tree.sparse_distance_matrix(self.places.tree, self.threshold + TIE, output_type="ndarray")
            weights = self._weights(pairs["v"], pairs["j"])
            pieces.append(sparse.csr_matrix((weights, (pairs["i"], pairs["j"])), shape=(tree.n, len(self.places))))
        return sparse.vstack(pieces, format="csr")

    def nearest(self, points: Points, k: int) -> sparse.csr_matrix:
        links = nearest_places(self.places, points, k).tocoo()
        offsets = points[links.row] - self.places.points[links.col]
        links.data = self._weights(np.hypot(*offsets.T), links.col)
        return links.tocsr()

    def towards(self, points: Points) -> sparse.csr_matrix:
        """The weights (new points, rows)."""
        links = self.within(points)
        return self.places.to_rows(links.maximum(self.nearest(points, 1)) if self.no_islands else links)

    def _weights(self, distance: Vector, place: Vector) -> Vector:
        return np.where(distance > TIE, distance, self.coincident_distance[place]) ** self.power
