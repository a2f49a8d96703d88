"""Rows grouped by their place (a distinct location), and the limit on the number of links between rows.

Rules for neighbours link places, which are sorted by their coordinates. So no result depends on the order of the rows.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Indices, Points, Vector
from ..errors import InputError
from ..language import tr
from .labels import RuleLabel

TIE = 1e-6  # metres within which two places, or two distances, are the same
PLACE_DECIMALS = 6  # the same tolerance, for rounding coordinates
MAX_LINKS = 50_000_000
LINK_BYTES = 12  # 8 for the weight and 4 for its column
_MAX_PROBES = 4096  # rows from which a mean number of neighbours is estimated


def as_complex(points: Points) -> Vector:
    """Each point as x + iy. These sort by x and then by y, faster than the rows of a matrix do."""
    return np.ascontiguousarray(points, dtype=float).view(complex).ravel()


class Places:
    """The distinct places of some rows, sorted."""

    def __init__(self, coordinates: Points) -> None:
        numbers = as_complex(coordinates)
        order = np.argsort(numbers)
        _, first, place, counts = np.unique(
            numbers[order].round(PLACE_DECIMALS), return_index=True, return_inverse=True, return_counts=True
        )
        self.rows = len(coordinates)  # the number of rows
        self.counts = counts  # the number of rows at each place
        self.points = coordinates[order[first]]  # (places, 2)
        self.of_row = np.empty(self.rows, dtype=int)  # the place of each row
        self.of_row[order] = place
        self.tree = cKDTree(self.points, balanced_tree=False)
        self._membership = membership(self.of_row, len(self))  # (rows, places)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def coincident_links(self) -> float:
        """The number of links between rows that share a place, in both directions."""
        return float(self.counts @ (self.counts - 1.0))

    def probes(self, max_count: int) -> Indices:
        """The places of a systematic sample of at most `max_count` rows."""
        return np.sort(self.of_row)[:: math.ceil(self.rows / max_count)]

    def mean_within(self, distance: float) -> float:
        """The mean number of other rows within `distance` of a row. With many rows, it is estimated from a sample."""
        probes = self.probes(_MAX_PROBES)
        probe_tree = cKDTree(self.points[probes])
        pairs = probe_tree.count_neighbors(self.tree, distance + TIE)
        # That counted one row at each place. In scipy 1.5, weighted counts can be wrong, so the other rows
        # are added without weights, one binary digit of their number at a time.
        other_rows = self.counts - 1
        for digit in range(int(other_rows.max()).bit_length()):
            with_digit = self.points[(other_rows >> digit) & 1 == 1]
            if len(with_digit):
                pairs += 2**digit * probe_tree.count_neighbors(cKDTree(with_digit), distance + TIE)
        return float(pairs) / len(probes) - 1

    def between_rows(self, links: sparse.csr_matrix, label: RuleLabel) -> sparse.csr_matrix:
        """From links (places, places) to links (rows, rows). A place's link to itself joins its different rows."""
        n_neighbours = links.astype(bool) @ self.counts - (links.diagonal() != 0)  # of one row at each place
        self.check_size(float(n_neighbours @ self.counts) / self.rows, label)
        return without_diagonal(self._membership @ self.to_rows(links))

    def to_rows(self, links: sparse.csr_matrix) -> sparse.csr_matrix:
        """From links (anything, places) to links (anything, rows)."""
        return links @ self._membership.T.tocsr()

    def check_size(self, mean: float, label: RuleLabel) -> None:
        """Stops if `mean` neighbours for each row are too many, and says whether rows at one place are the cause."""
        mostly_coincident = self.coincident_links > min(MAX_LINKS, mean * self.rows / 2)
        separate = tr(
            "Up to {count:,} rows share one location, and all are neighbours of each other. Give them separate "
            "locations, or keep fewer of them.",
            count=self.counts.max(),
        )
        narrow = tr("Choose a shorter threshold, or the k nearest neighbours with a small K.")
        check_size(mean, self.rows, label, separate if mostly_coincident else narrow)


def check_size(mean: float, rows: int, label: RuleLabel, way_out: str) -> None:
    """Stops if `rows` rows with `mean` neighbours each have too many links. `way_out` tells the user what to do."""
    if mean * rows > MAX_LINKS:
        raise InputError(
            tr(
                'With the rule "{rule}", each of the {rows:,} rows would have about {mean:,.0f} neighbours. That is '
                "{millions:,.0f} million links ({gigabytes:,.1f} GB), and the limit is {most_millions:,.0f} million "
                "({most_gigabytes:,.1f} GB). {way_out}",
                rule=label.translated,
                rows=rows,
                mean=mean,
                millions=mean * rows / 1e6,
                gigabytes=mean * rows * LINK_BYTES / 1e9,
                most_millions=MAX_LINKS / 1e6,
                most_gigabytes=MAX_LINKS * LINK_BYTES / 1e9,
                way_out=way_out,
            )
        )


def membership(group: Indices, groups: int) -> sparse.csr_matrix:
    """The indicator matrix (members, groups): each row has a 1 in the column of its group."""
    return sparse.csr_matrix((np.ones(len(group)), group, np.arange(len(group) + 1)), shape=(len(group), groups))


def linked(first: Indices, second: Indices, shape: tuple[int, int]) -> sparse.csr_matrix:
    """A binary matrix with 1 at each (first, second), however often the pair is listed."""
    return sparse.csr_matrix((np.ones(len(first), dtype=bool), (first, second)), shape=shape).astype(float)


def without_diagonal(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix(matrix - sparse.diags(matrix.diagonal(), format="csr"))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
