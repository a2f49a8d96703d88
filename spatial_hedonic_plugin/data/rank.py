"""Finds terms whose effects cannot be told apart, and names them."""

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


def is_constant(column: Vector) -> bool:
    return bool(np.ptp(column) <= 1e-12 * np.abs(column).max())


def check_rank(columns: Matrix, names: Sequence[str]) -> None:
    """Stops if one of `columns` is constant, or follows from the others and a constant."""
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
    triangle = dense.qr_triangle(centred)
    redundant = np.flatnonzero(np.abs(triangle.diagonal()) < TOLERANCE)
    if len(redundant):
        last = redundant[0]
        weights = linalg.solve_triangular(triangle[:last, :last], triangle[:last, last])
        sources = [at for at, weight in enumerate(weights) if abs(weight) > 100 * TOLERANCE]
        raise InputError(_explanation(columns, names, last, sources))


def _explanation(columns: Matrix, names: Sequence[str], last: int, sources: list[int]) -> str:
    name, others = names[last], listed(quoted(names[source]) for source in sources)
    if len(sources) == 1:
        copy, source = columns[:, last], columns[:, sources[0]]
        factor = copy @ source / (source @ source)
        if np.array_equal(copy, source):
            return tr(
                '"{name}" is the same as {others}, so their effects cannot be told apart. Remove one of them.',
                name=name,
                others=others,
            )
        if np.linalg.norm(copy - factor * source) < 10 * TOLERANCE * np.linalg.norm(copy):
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
    """The positions of the columns that do not follow from earlier ones. The first ones must span a constant."""
    triangle = dense.qr_triangle(columns)
    spreads = np.maximum(columns.std(axis=0) * len(columns) ** 0.5, 1e-4 * np.linalg.norm(triangle, axis=0))
    kept, basis = [], np.zeros((len(triangle), 0))
    for position, (column, spread) in enumerate(zip(triangle.T, spreads)):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # a second pass removes what rounding left
        if np.linalg.norm(rest) > TOLERANCE * spread:
            kept.append(position)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept
