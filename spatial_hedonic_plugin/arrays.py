"""Names for array shapes, chunks of rows that limit memory, and small helpers for arrays."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .errors import InputError
from .language import tr
from .progress import Progress, silent

Vector = np.ndarray
Matrix = np.ndarray
Indices = np.ndarray
Points = np.ndarray  # rows of x and y, in metres

CHUNK_ROWS = 8192  # rows that are processed at once; this limits the size of temporary arrays


def chunks(count: int, progress: Progress = silent, size: int = CHUNK_ROWS) -> Iterator[slice]:
    """Slices that cover `count` rows, reporting progress before each."""
    for start in range(0, count, size):
        progress(start / count)
        yield slice(start, min(start + size, count))


def is_located(points: Points) -> Vector:
    """True for each point whose coordinates are all finite."""
    return np.asarray(np.isfinite(points).all(axis=1))


def numbered_by_size(groups: Indices) -> Indices:
    """Each member's group, renumbered from 1 for the largest. Of equal groups, the one that appears first is first."""
    _, first_member, group, size = np.unique(groups, return_index=True, return_inverse=True, return_counts=True)
    rank = np.argsort(np.lexsort((first_member, -size)))
    return rank[group] + 1


def as_points(coordinates: object, rows: int | None = None) -> Points:
    """`coordinates` as a new float array with two columns, and `rows` rows if that is given."""
    try:
        points = np.array(coordinates, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(tr("Coordinates must be numbers, x and y in metres: {error}", error=error)) from error
    if points.size == 0:
        points = points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(
            tr("Coordinates must have two columns, x and y in metres, but have the shape {shape}.", shape=points.shape)
        )
    if rows is not None and len(points) != rows:
        raise InputError(
            tr("There are {count:,} pairs of coordinates for a table of {rows:,} rows.", count=len(points), rows=rows)
        )
    return points
