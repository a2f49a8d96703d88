"""Each place's exact distance to its k-th nearest site, for a k in the thousands, where a KD-tree is slow.

This is the adaptive bandwidth in metres. Let all places lie within r of their centre, and let the centre's k-th
distance be d. By the triangle inequality, a place's k-th nearest site is between d - 2r and d + 2r from the centre.
Only the sites in that ring are sorted; those inside it are just counted.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Indices, Matrix, Points, Vector, chunks

MARGIN = 1e-3  # metres, far above rounding, on each bound of a distance
SAME_POINT = 1e-12  # square metres: squared distances that differ by less are tied
MAX_PAIRS = 120_000  # distances between a place and a site that are held at once
MIN_PLACES = 12  # in a half; with fewer, finding its ring costs more than it saves
LARGEST_KEY = 2**16 - 1


def centre_and_offsets(places: Points) -> tuple[Vector, Vector]:
    """The centre of the places' bounding box, and each place's distance from it."""
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    return centre, np.hypot(*(places - centre).T)


def halves(places: Points) -> list[Indices]:
    """Cuts the places in two at the median of their longer side."""
    middle = len(places) // 2
    order = np.argpartition(places[:, np.ptp(places, axis=0).argmax()], middle)
    return [order[:middle], order[middle:]]


def ranked_squared_distances(
    places: Points, sites: Points, first: int, last: int, check_cancelled: Callable[[], None], n_inside: int = 0
) -> Matrix:
    """Squared distances, (ranks, places), to the sites of the ranks `first` to `last`. The nearest has the rank 0.

    A site that is tied with the nearest is given 0. `n_inside` counts nearer sites that are not among `sites`.
    """
    centre, offsets = centre_and_offsets(places)
    from_centre = cdist([centre], sites)[0]
    end_ranks = [first - n_inside, last - n_inside]
    first_distance, last_distance = np.partition(from_centre, end_ranks)[end_ranks]
    slack = 2 * offsets.max() + MARGIN
    inner_radius = first_distance - slack
    ring = np.flatnonzero((from_centre >= inner_radius) & (from_centre <= last_distance + slack))
    n_inside += np.count_nonzero(from_centre < inner_radius)

    ranked = np.empty((last + 1 - first, len(places)))
    unwanted_pairs = len(places) * (len(ring) - len(ranked))
    if len(places) >= 2 * MIN_PLACES and unwanted_pairs > MAX_PAIRS / 2:  # each half has a thinner ring
        for half in halves(places):
            ranked[:, half] = ranked_squared_distances(
                places[half], sites.take(ring, axis=0), first, last, check_cancelled, n_inside
            )
        return ranked
    # Selection is faster when the sites are nearly in order.
    sites = sites.take(ring[np.argsort(_radix_keys(from_centre[ring]), kind="stable")], axis=0)
    for rows in chunks(len(places), size=max(MAX_PAIRS // len(sites), 1)):
        check_cancelled()
        squared_distances = cdist(places[rows], sites, "sqeuclidean")
        nearest = 0 if n_inside else squared_distances.min(axis=1) + SAME_POINT
        selected = _order_statistics(squared_distances, first - n_inside, last - n_inside).T
        ranked[:, rows] = np.where(selected > nearest, selected, 0)
    return ranked


def _radix_keys(values: Matrix) -> Matrix:
    """16-bit integers in the order of `values`, though with more ties. numpy sorts them by radix, in linear time."""
    largest = max(values.max(), 1e-200)  # not 0, and not so small that the quotient overflows
    return (values * (LARGEST_KEY / largest)).astype(np.uint16)


def _order_statistics(values: Matrix, first: int, last: int) -> Matrix:
    """The columns `first` to `last` of `values` with every row sorted. `values` must be >= 0, and is overwritten."""
    if first == last:
        values.view(np.int64).partition(last, axis=1)  # as integers they have the same order, and compare faster
        return values[:, last : last + 1]
    # Sort roughly by key, and then exactly, but only up to the key of the rank `last`.
    keys = _radix_keys(values)
    row_starts = np.arange(len(values))[:, None] * values.shape[1]  # in the flattened array
    order = np.argsort(keys, axis=1, kind="stable")
    last_keys = keys.take(order[:, last : last + 1] + row_starts)
    n_needed = (keys <= last_keys).sum(axis=1, dtype=np.uint32).max()
    return np.sort(values.take(order[:, :n_needed] + row_starts), axis=1, kind="stable")[:, first : last + 1]
