"""Finds exact collinearity among the columns of a design matrix, by QR decomposition, and names the terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector
from ..errors import InputError
from ..language import listed, quoted, tr
from ..solvers import dense

# A column is redundant if the others explain all but this share of its spread. Copies that went through
# single precision differ by about 1e-7.
TOLERANCE = 1e-6
CONSTANT_TOLERANCE = 1e-12  # a column whose range is below this share of its size differs only by rounding
MIN_WEIGHT = 100 * TOLERANCE  # a message names the columns that have at least this weight in the dependence
MULTIPLE_TOLERANCE = 10 * TOLERANCE  # within this, a message calls one column a multiple of another
MIN_SPREAD = 1e-4  # times a column's norm; it stands in for the spread of a constant column, which is 0


def is_constant(column: Vector) -> bool:
    return bool(np.ptp(column) <= CONSTANT_TOLERANCE * np.abs(column).max())


def check_rank(columns: Matrix, names: Sequence[str]) -> None:
    """Stops if one of `columns` is constant, or is a linear combination of the others and a constant."""
    for column, name in zip(columns.T, names):
        if is_constant(column):
            raise InputError(
                tr(
                    '"{name}" is {value:g} in every usable row, so its effect cannot be estimated. Remove it.',
                    name=name,
                    value=column[0],
                )
            )
    if len(names) < 2:
        return
    centred = columns - columns.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    # With X = QR, |R_jj| is the norm of the part of column j that the earlier columns do not explain.
    triangle = dense.qr_triangle(centred)  # R
    dependent = np.flatnonzero(np.abs(triangle.diagonal()) < TOLERANCE)
    if len(dependent):
        j = dependent[0]
        weights = linalg.solve_triangular(triangle[:j, :j], triangle[:j, j])  # of column j on the earlier columns
        sources = np.flatnonzero(np.abs(weights) > MIN_WEIGHT).tolist()
        raise InputError(_collinearity_message(columns, names, j, sources))


def _collinearity_message(columns: Matrix, names: Sequence[str], dependent: int, sources: list[int]) -> str:
    name = names[dependent]
    others = listed(quoted(names[source]) for source in sources)
    if len(sources) == 1:
        copy = columns[:, dependent]
        source = columns[:, sources[0]]
        factor = copy @ source / (source @ source)
        if np.array_equal(copy, source):
            return tr(
                '"{name}" is the same as {others}, so their effects cannot be told apart. Remove one of them.',
                name=name,
                others=others,
            )
        if np.linalg.norm(copy - factor * source) < MULTIPLE_TOLERANCE * np.linalg.norm(copy):
            return tr(
                '"{name}" is {others} times a constant, so their effects cannot be told apart. Remove one of them.',
                name=name,
                others=others,
            )
    return tr(
        '"{name}" follows exactly from {others}, so their effects cannot be told apart. Remove one of them.',
        name=name,
        others=others,
    )


def independent_columns(columns: Matrix) -> list[int]:
    """The positions of the columns that are linearly independent of the earlier ones. The first must span a constant.

    It is Gram-Schmidt orthogonalisation of the columns of R, in X = QR, which are short and have X's inner products.
    """
    triangle = dense.qr_triangle(columns)
    spreads = np.maximum(columns.std(axis=0) * len(columns) ** 0.5, MIN_SPREAD * np.linalg.norm(triangle, axis=0))
    kept = []
    basis = np.zeros((len(triangle), 0))
    for position, (column, spread) in enumerate(zip(triangle.T, spreads)):
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)  # a second pass removes what rounding left
        if np.linalg.norm(residual) > TOLERANCE * spread:
            kept.append(position)
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return kept
