"""Where the stations' columns K are not zero, and where their cross-products are not.

The values depend on the ranges, but their positions do not. So the positions are found once.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays import Indices, Vector


class StationEntries:
    """The non-zeros of one network's K or, given a `whitener` B, of BK. They are sorted by row.

    K has one in each row, at the site's nearest station. A row of BK has one for each station that serves the site or
    one of its neighbours.
    """

    def __init__(self, station_of_site: Indices, n_stations: int, whitener: sparse.csr_matrix | None) -> None:
        self.n_stations = n_stations
        self.is_whitened = whitener is not None
        if whitener is None:
            self.n_rows = len(station_of_site)
            self.row = np.arange(self.n_rows)
            self.station = station_of_site
            return
        self.n_rows = whitener.shape[0]
        # Number each row's stations, which are few, without sorting all the non-zeros of B together.
        by_station = sparse.csr_matrix(
            (np.arange(whitener.nnz), station_of_site[whitener.indices], whitener.indptr), (self.n_rows, n_stations)
        )
        by_station.sort_indices()
        is_first = np.append(True, np.diff(by_station.indices) != 0)
        is_first[whitener.indptr[:-1]] = True
        starts = np.flatnonzero(is_first)
        self.row = np.searchsorted(whitener.indptr, starts, side="right") - 1
        self.station = by_station.indices[starts].astype(int)
        order = by_station.data
        self._from_sites = sparse.csr_matrix(
            (whitener.data[order], whitener.indices[order], np.append(starts, whitener.nnz)),
            shape=(len(starts), len(station_of_site)),
        )

    def values(self, site_weights: Vector) -> Vector:
        """The non-zeros, if K holds these weights."""
        return self._from_sites @ site_weights if self.is_whitened else site_weights

    def times(self, values: Vector, station_effects: Vector) -> Vector:
        """The matrix with these non-zeros, times a vector."""
        return np.bincount(self.row, values * station_effects[self.station], self.n_rows)

    def transposed_times(self, values: Vector, vector: Vector) -> Vector:
        return np.bincount(self.station, values * vector[self.row], self.n_stations)


class Overlap:
    """The non-zeros of K₁'K₂: the pairs of stations, one of each network, that have entries in the same row."""

    def __init__(self, first: StationEntries, second: StationEntries) -> None:
        self._shape = (first.n_stations, second.n_stations)
        # Each product of an entry of the first with an entry of the second in the same row.
        self._left: Indices | slice = slice(None)
        self._right: Indices | slice = slice(None)
        if first.is_whitened:
            per_row = np.bincount(second.row, minlength=second.n_rows)
            repeats = per_row[first.row]
            self._left = np.repeat(np.arange(len(repeats)), repeats)
            row_starts = np.cumsum(per_row) - per_row
            offsets = row_starts[first.row] - (np.cumsum(repeats) - repeats)
            self._right = np.arange(len(self._left)) + offsets[self._left]
        codes = first.station[self._left] * second.n_stations + second.station[self._right]
        codes, self._pair_of_product = np.unique(codes, return_inverse=True)
        rows, columns = np.divmod(codes, second.n_stations)
        self._columns = columns.astype(np.int32)
        self._row_starts = np.searchsorted(rows, np.arange(first.n_stations + 1)).astype(np.int32)

    def matrix(self, first_values: Vector, second_values: Vector) -> sparse.csr_matrix:
        """K₁'K₂, from the non-zeros of each."""
        sums = np.bincount(self._pair_of_product, first_values[self._left] * second_values[self._right])
        return sparse.csr_matrix((sums, self._columns, self._row_starts), shape=self._shape)
