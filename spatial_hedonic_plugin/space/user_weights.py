"""Weights that the user gives as a matrix over all rows of the input. Only the usable rows are kept."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Indices
from ..errors import InputError
from ..language import tr
from .gwt_values import Verdict, is_row_standardised, judge_values
from .labels import RuleLabel
from .places import Places, without_diagonal
from .proximity import Links

GWT_VALUES = ("automatic", "weights", "distances")  # what the third column of a .gwt file holds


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


def check_gwt_values(gwt_values: str) -> None:
    if gwt_values not in GWT_VALUES:
        raise InputError(
            tr('gwt_values must be "automatic", "weights" or "distances", but is "{value}".', value=gwt_values)
        )


def file_links(matrix: sparse.csr_matrix, name: str, gwt_values: str, places: Places, rows: Indices | None) -> Links:
    """As `given_links`, for the file `name`.

    GeoDa often writes distances instead of weights. They would give most weight to the farthest neighbour, so they are
    replaced by equal weights.
    """
    if gwt_values == "automatic":
        verdict = judge_values(_usable_submatrix(matrix, places, rows), places, is_row_standardised(matrix))
        warnings = _verdict_warnings(verdict, name)
    else:
        verdict = Verdict.DISTANCES if gwt_values == "distances" else Verdict.WEIGHTS
        warnings = []
    if verdict is Verdict.DISTANCES:
        matrix = sparse.csr_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    links = given_links(matrix, RuleLabel("named", {"name": name}), places, rows)
    return replace(links, warnings=(*links.warnings, *warnings))


def _verdict_warnings(verdict: Verdict, name: str) -> list[str]:
    if verdict is Verdict.DISTANCES:
        return [
            tr(
                "The values in {label} rise with distance, so they are taken as distances, not weights. All neighbours "
                "get equal weights. If they are weights, say so with GWT_VALUES.",
                label=name,
            )
        ]
    if verdict is Verdict.DOUBTFUL:
        return [
            tr(
                "The values in {label} are used as weights, but they are mostly larger for the farther neighbours. "
                "Say with GWT_VALUES whether they are weights or distances.",
                label=name,
            )
        ]
    return []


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
