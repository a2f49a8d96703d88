"""Rows gathered by their place, and the limit on the links between them.

Rules link places, in an order of their own, so that nothing depends on the order of the rows.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Indices, Points
from ..errors import InputError
from ..language import tr
from .labels import RuleLabel

TIE = 1e-6  # metres within which two places, or two distances, are the same
MAX_LINKS = 50_000_000
LINK_BYTES = 12  # a weight and its column
_PROBES = 4096


class Places:
    """The distinct places of some rows, sorted."""

    def __init__(self, coordinates: Points) -> None:
        numbers = np.ascontiguousarray(coordinates, dtype=float).view(complex).ravel()
        order = np.argsort(numbers)
        _, first, place, self.counts = np.unique(
            numbers[order].round(6), return_index=True, return_inverse=True, return_counts=True
        )
        self.rows = len(coordinates)
        self.points = coordinates[order[first]]
        self.of_row = np.empty(self.rows, dtype=int)
        self.of_row[order] = place
        self.tree = cKDTree(self.points, balanced_tree=False)
        self._members = membership(self.of_row, len(self))

    def __len__(self) -> int:
        return len(self.points)

    def mean_within(self, distance: float) -> float:
        """How many others a row has within `distance`, on average. Of many rows, an even sample is counted."""
        probes = np.sort(self.of_row)[:: -(-self.rows // _PROBES)]
        tree, further = cKDTree(self.points[probes]), self.counts - 1
        pairs = tree.count_neighbors(self.tree, distance + TIE)
        # With weights, scipy 1.5 can count garbage. So a place's further rows are added one binary digit at a time.
        for digit in range(int(further.max()).bit_length()):
            stacks = self.points[(further >> digit) & 1 == 1]
            pairs += 2**digit * tree.count_neighbors(cKDTree(stacks), distance + TIE) if len(stacks) else 0
        return float(pairs) / len(probes) - 1

    def between_rows(self, links: sparse.csr_matrix, label: RuleLabel) -> sparse.csr_matrix:
        """Links between places as links between their rows. A place's link to itself joins its different rows."""
        reached = links.astype(bool) @ self.counts - (links.diagonal() != 0)
        self.check_size(float(reached @ self.counts) / self.rows, label)
        return without_diagonal(self._members @ self.to_rows(links))

    def to_rows(self, links: sparse.csr_matrix) -> sparse.csr_matrix:
        """Links from anywhere to places, as links to their rows."""
        return links @ self._members.T.tocsr()

    def check_size(self, mean: float, label: RuleLabel) -> None:
        """Stops if `mean` neighbours for each row are too many, and says whether rows on one spot are the cause."""
        stacked = self.counts @ (self.counts - 1.0) > min(MAX_LINKS, mean * self.rows / 2)
        merge = tr(
            "Up to {count:,} rows lie on one spot, and all are neighbours of each other. Give them their own "
            "locations, or keep fewer of them.",
            count=self.counts.max(),
        )
        check_size(mean, self.rows, label, merge if stacked else tr("Choose a shorter threshold, or a few nearest."))


def check_size(mean: float, rows: int, label: RuleLabel, way_out: str) -> None:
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
    """One row for each member, with 1 in the column of its group."""
    return sparse.csr_matrix((np.ones(len(group)), group, np.arange(len(group) + 1)), shape=(len(group), groups))


def linked(first: Indices, second: Indices, shape: tuple[int, int]) -> sparse.csr_matrix:
    """1 for each pair, however often it is listed."""
    return sparse.csr_matrix((np.ones(len(first), dtype=bool), (first, second)), shape=shape).astype(float)


def without_diagonal(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix(matrix - sparse.diags(matrix.diagonal(), format="csr"))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
