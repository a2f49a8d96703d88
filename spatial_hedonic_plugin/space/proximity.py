"""Neighbours by straight-line distance: the k nearest, and those within a band."""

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
_SPARSE = 50  # neighbours on average that are not yet dense, if they are also under a quarter of the rows


@dataclass(frozen=True, eq=False)
class Links:
    """What a rule makes of some rows, before it is standardised."""

    matrix: sparse.csr_matrix
    label: RuleLabel
    reach: Callable[[Points], sparse.csr_matrix] | None = None  # from new places to the rows
    threshold: float | None = None
    warnings: tuple[str, ...] = ()


def nearest_links(places: Places, k: int, progress: Progress) -> Links:
    """The k nearest other rows, and any that are as near as the k-th."""
    check_enough_rows(places, k)
    label = RuleLabel("nearest", {"count": k})
    places.check_size(max(k, float(places.counts @ (places.counts - 1.0)) / places.rows), label)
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
    counts = np.diff(matrix.indptr)
    if counts.max() <= 2 * k:
        return ()
    return (
        tr(
            "Rows on one spot, or equally far away, all count as neighbours, so {count:,} rows have more than {k:,}: "
            "up to {most:,}.",
            count=(counts > k).sum(),
            k=k,
            most=counts.max(),
        ),
    )


def nearest_rows(places: Places, k: int, points: Points) -> sparse.csr_matrix:
    return places.to_rows(nearest_places(places, points, k))


def nearest_places(places: Places, points: Points, k: int, progress: Progress = silent) -> sparse.csr_matrix:
    """For each point, the places within the distance that holds k rows."""

    def search(rows: slice, progress: Progress) -> sparse.csr_matrix:
        progress(0.0)
        return _nearest_places(places, points[rows], k)

    size = min(max(1, _QUERY_CELLS // (k + 1)), CHUNK_ROWS)
    pieces = parallel_map(search, list(chunks(len(points), size=size)), progress=progress)
    return sparse.vstack(pieces, format="csr")


def _nearest_places(places: Places, points: Points, k: int) -> sparse.csr_matrix:
    pending, width, first, second = np.arange(len(points)), k + 1, [], []
    while len(pending):
        width = min(width, len(places))
        distance, found = (array.reshape(-1, width) for array in places.tree.query(points[pending], width))
        kth = (places.counts[found].cumsum(axis=1) >= k).argmax(axis=1)
        within = distance <= distance[np.arange(len(pending)), kth][:, None] + TIE
        unfinished = within[:, -1] & (width < len(places))  # the tie may go on
        row, column = np.nonzero(within & ~unfinished[:, None])
        first.append(pending[row])
        second.append(found[row, column])
        pending, width = pending[unfinished], 2 * width
    return linked(np.concatenate(first), np.concatenate(second), (len(points), len(places)))


def band_links(places: Places, threshold: float | None, power: int, progress: Progress) -> Links:
    """The other rows within `threshold`, weighted by distance to the `power` of 0 or -1."""
    check_cancelled, gaps = partial(progress, 0.0), np.ones(len(places))
    if threshold is None or power:
        gaps = run_cancellable(lambda: places.tree.query(places.points, 2)[0][:, 1], check_cancelled)
    reach = (
        run_cancellable(partial(_smallest_threshold, places, gaps), check_cancelled) if threshold is None else threshold
    )
    label = RuleLabel("inverse_distance" if power else "band", {"distance": reach})
    places.check_size(places.mean_within(reach), label)
    band = _Band(places, reach, power, np.where(np.isfinite(gaps), gaps / 2, 1.0), threshold is None)
    links, warnings = band.within(places.points, progress), []
    remote = (gaps > reach + TIE) & (places.counts == 1) & (threshold is None)
    if remote.any():
        extra = sparse.identity(len(places), format="csr")[remote].T @ band.nearest(places.points[remote], 2)
        links = sparse.csr_matrix(links.maximum(extra.maximum(extra.T)))
        warnings.append(
            tr(
                "A band that reached the remotest site, {distance} from any other, would give each row very many "
                "neighbours. The threshold is {threshold}, and sites beyond it are linked to their nearest: "
                "{count:,}.",
                distance=metres(gaps[remote].max()),
                threshold=metres(reach),
                count=remote.sum(),
            )
        )
    matrix = run_cancellable(partial(places.between_rows, links, label), partial(progress, 1.0))
    return Links(matrix, label, band.towards, reach, tuple(warnings))


def _smallest_threshold(places: Places, gaps: Vector) -> float:
    """The shortest that leaves no island, or else no island but remote ones, if they would make the matrix dense."""
    needed = np.where(places.counts > 1, 0.0, gaps)
    full = float(needed.max())
    if full == 0:
        return full
    ordinary = longest_ordinary_link(np.sort(gaps))
    if full <= ordinary:
        return full
    shorter = float(needed[needed <= ordinary].max(initial=0.0)) or ordinary
    bearable = max(2 * places.mean_within(shorter), min(_SPARSE, places.rows / 4))
    return full if places.mean_within(full) <= bearable else shorter


@dataclass(frozen=True, eq=False)
class _Band:
    places: Places
    threshold: float
    power: int
    own_distance: Vector  # what stands for the distance 0 at each place: half the way to the next
    no_islands: bool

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
        links.data = self._weights(np.hypot(*(points[links.row] - self.places.points[links.col]).T), links.col)
        return links.tocsr()

    def towards(self, points: Points) -> sparse.csr_matrix:
        links = self.within(points)
        return self.places.to_rows(links.maximum(self.nearest(points, 1)) if self.no_islands else links)

    def _weights(self, distance: Vector, place: Vector) -> Vector:
        return np.where(distance > TIE, distance, self.own_distance[place]) ** self.power
