"""Each place's exact distance to its k-th nearest site, for a k in the thousands, where a KD-tree is slow."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Indices, Matrix, Points, Vector, chunks

MARGIN = 1e-3  # metres, far above rounding, on each bound of a distance
PAIRS = 120_000  # of a place and a site, held at once
MIN_PLACES = 12  # in a half; with fewer, finding its ring costs more than it saves


def centre_of(places: Points) -> tuple[Vector, Vector]:
    """And each place's distance from it."""
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    return centre, np.hypot(*(places - centre).T)


def halves(places: Points) -> list[Indices]:
    """Cuts the places in two across their longer side."""
    order = np.argpartition(places[:, np.ptp(places, axis=0).argmax()], len(places) // 2)
    return [order[: len(places) // 2], order[len(places) // 2 :]]


def ranked(
    places: Points, sites: Points, first: int, last: int, check_cancelled: Callable[[], None], inside: int = 0
) -> Matrix:
    """Squared distances to the sites of the ranks `first` to `last`, by places; 0 for those of the nearest stack.

    Only a ring of sites around the places' centre can have these ranks. `inside` counts nearer ones already set aside.
    """
    centre, offsets = centre_of(places)
    distances, ends = cdist([centre], sites)[0], [first - inside, last - inside]
    inner, outer = np.partition(distances, ends)[ends] + np.array([-1, 1]) * (2 * offsets.max() + MARGIN)
    ring = np.flatnonzero((distances >= inner) & (distances <= outer))
    inside += np.count_nonzero(distances < inner)
    found = np.empty((last + 1 - first, len(places)))
    if len(places) >= 2 * MIN_PLACES and len(places) * (len(ring) - len(found)) > PAIRS / 2:
        for half in halves(places):
            found[:, half] = ranked(places[half], sites.take(ring, axis=0), first, last, check_cancelled, inside)
        return found
    # Selection is faster when they are nearly in order.
    sites = sites.take(ring[np.argsort(_keys(distances[ring]), kind="stable")], axis=0)
    for rows in chunks(len(places), size=max(PAIRS // len(sites), 1)):
        check_cancelled()
        squares = cdist(places[rows], sites, "sqeuclidean")
        nearest = 0 if inside else squares.min(axis=1) + 1e-12
        chosen = _in_order(squares, first - inside, last - inside).T
        found[:, rows] = np.where(chosen > nearest, chosen, 0)
    return found


def _keys(values: Matrix) -> Matrix:
    """In the order of `values` but for ties. Having 16 bits, they take a radix sort."""
    return (values * (65535 / max(values.max(), 1e-200))).astype(np.uint16)


def _in_order(squares: Matrix, first: int, last: int) -> Matrix:
    """The columns `first` to `last` of the sorted rows. `squares` is overwritten."""
    if first == last:
        squares.view(np.int64).partition(last, axis=1)  # their bits are in the same order, and compare faster
        return squares[:, last : last + 1]
    keys, starts = _keys(squares), np.arange(len(squares))[:, None] * squares.shape[1]
    order = np.argsort(keys, axis=1, kind="stable")
    enough = (keys <= keys.take(order[:, last : last + 1] + starts)).sum(axis=1, dtype=np.uint32).max()
    return np.sort(squares.take(order[:, :enough] + starts), axis=1, kind="stable")[:, first : last + 1]
