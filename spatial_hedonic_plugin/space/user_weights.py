"""Weights that the user gives as a matrix over all rows of the input. Only the usable rows are kept."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Indices
from ..errors import InputError
from ..language import tr
from .labels import RuleLabel
from .places import Places, without_diagonal
from .proximity import Links

# Values that correlate with distance above this are distances. Those in degrees follow metres only roughly.
_DISTANCE_CORRELATION = 0.9
_ROW_SUM_TOLERANCE = 1e-3  # a file may hold rounded weights


def checked_matrix(matrix: Any) -> sparse.csr_matrix:
    """A sparse copy of `matrix`. Stops unless it is square, finite and not negative."""
    try:
        copy = sparse.csr_matrix(matrix, dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(tr("Weights must be a square matrix of numbers: {error}", error=error)) from error
    if copy.shape[0] != copy.shape[1]:
        raise InputError(tr("Weights must be a square matrix, but have the shape {shape}.", shape=copy.shape))
    if not (np.isfinite(copy.data) & (copy.data >= 0)).all():
        raise InputError(tr("Weights must be finite and not negative. Correct the matrix."))
    return copy


def given_links(matrix: sparse.csr_matrix, label: RuleLabel, places: Places, rows: Indices | None) -> Links:
    kept = _usable_submatrix(matrix, places, rows)
    warnings = []
    if self_links := np.count_nonzero(kept.diagonal()):
        warnings.append(
            tr("The weights make {count:,} rows their own neighbours. Those links are dropped.", count=self_links)
        )
    return Links(without_diagonal(kept), label, warnings=tuple(warnings))


def file_links(matrix: sparse.csr_matrix, name: str, places: Places, rows: Indices | None) -> Links:
    """As `given_links`, for the file `name`.

    GeoDa often writes distances instead of weights. They would give most weight to the farthest neighbour, so they are
    replaced by equal weights.
    """
    label = RuleLabel("named", {"name": name})
    if not _holds_distances(_usable_submatrix(matrix, places, rows), places) or _is_row_standardised(matrix):
        return given_links(matrix, label, places, rows)
    equal = sparse.csr_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    links = given_links(equal, label, places, rows)
    warning = tr(
        "The values in {label} rise with distance, so they are taken as distances, not weights. All neighbours get "
        "equal weights.",
        label=name,
    )
    return replace(links, warnings=(*links.warnings, warning))


def _usable_submatrix(matrix: sparse.csr_matrix, places: Places, rows: Indices | None) -> sparse.csr_matrix:
    count = matrix.shape[0]
    if rows is None and count != places.rows:
        raise InputError(
            tr(
                "The weights are for {count:,} rows, but the table has {rows:,}. They must have a row and a column "
                "for each of its rows, in the same order.",
                count=count,
                rows=places.rows,
            )
        )
    if rows is not None and count <= rows.max():
        raise InputError(
            tr(
                "The weights are for {count:,} rows, but the table has at least {rows:,}. They must have a row and a "
                "column for each of its rows, in the same order.",
                count=count,
                rows=rows.max() + 1,
            )
        )
    return matrix if rows is None else matrix[rows][:, rows]


def _holds_distances(matrix: sparse.csr_matrix, places: Places) -> bool:
    links = matrix.tocoo()
    if links.nnz < 3 or np.ptp(links.data) == 0:
        return False
    points = places.points[places.of_row]
    distance = np.hypot(*(points[links.row] - points[links.col]).T)
    if np.ptp(distance) == 0:
        return False
    return bool(np.corrcoef(distance, links.data / links.data.max())[0, 1] > _DISTANCE_CORRELATION)


def _is_row_standardised(matrix: sparse.csr_matrix) -> bool:
    sums = matrix @ np.ones(matrix.shape[1])
    return bool(np.allclose(sums[sums > 0], 1, atol=_ROW_SUM_TOLERANCE))
