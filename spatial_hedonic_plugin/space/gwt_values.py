"""Tells whether the values of a .gwt file are weights or distances, by comparing them with the links on the ground."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Indices, Points, Vector
from .places import Places

_MIN_LINKS = 3
_MAX_LINKS = 20_000  # a larger file is judged by a sample of its rows
_ROW_SUM_TOLERANCE = 1e-3  # a file may hold rounded weights
_DISTANCE_CORRELATION = 0.9  # with the distance on the ground, which road distances and travel times reach too
_RISING_CORRELATION = 0.2  # of ranks. Near a pole, distances in degrees still reach about 0.5
_DOUBTFUL_CORRELATION = 0.5  # of ranks, between the neighbours of one row
_MIN_PAIRS = 8  # well above the three unknowns of a local metric
_LOCAL_PAIRS = 16  # to which one local metric is fitted
_MAX_LOCAL_FITS = 100
_METRIC_ERROR = 0.05  # the median relative error up to which a local metric explains the values


class Verdict(Enum):
    WEIGHTS = auto()
    DISTANCES = auto()
    DOUBTFUL = auto()  # they favour the farther neighbours, as weights rarely do, but are not clearly distances


def is_row_standardised(matrix: sparse.csr_matrix) -> bool:
    sums = matrix @ np.ones(matrix.shape[1])
    return bool(np.allclose(sums[sums > 0], 1, atol=_ROW_SUM_TOLERANCE))


def judge_values(matrix: sparse.csr_matrix, places: Places, row_standardised: bool) -> Verdict:
    """What the values of `matrix`, between the rows of `places`, seem to be. Rows that add up to 1 are no distances."""
    if matrix.nnz < _MIN_LINKS or np.ptp(matrix.data) == 0:
        return Verdict.WEIGHTS
    step = math.ceil(matrix.nnz / _MAX_LINKS)
    sampled_rows = np.argsort(places.of_row, kind="stable")[::step]
    links = matrix[sampled_rows].tocoo()
    start = places.of_row[sampled_rows[links.row]]
    end = places.of_row[links.col]
    values = links.data / matrix.data.max()
    distances = np.hypot(*(places.points[end] - places.points[start]).T)
    ranks = pd.DataFrame({"distance": distances, "value": values}).rank()
    if not row_standardised:
        if _correlation(distances, values) > _DISTANCE_CORRELATION:
            return Verdict.DISTANCES
        rising = _correlation(*ranks.to_numpy().T) > _RISING_CORRELATION
        if rising and _are_map_distances(places.points, start, end, values):
            return Verdict.DISTANCES
    within_rows = ranks - ranks.groupby(links.row).transform("mean")
    return Verdict.DOUBTFUL if _correlation(*within_rows.to_numpy().T) > _DOUBTFUL_CORRELATION else Verdict.WEIGHTS


def _correlation(first: Vector, second: Vector) -> float:
    """Pearson's correlation, or 0 where there is none."""
    if len(first) < _MIN_LINKS or first.std() == 0 or second.std() == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _are_map_distances(points: Points, start: Indices, end: Indices, values: Vector) -> bool:
    """Whether the values are straight distances between `points[start]` and `points[end]` on some other map.

    A map stretches the ground by a factor that depends on the direction: at 60 degrees north, a degree of longitude is
    half as long as one of latitude. That changes from place to place, so each group of nearby links is fitted alone.
    """
    measurable = np.flatnonzero((start != end) & (values > 0))
    pairs = np.sort(np.column_stack([start, end])[measurable], axis=1)
    pairs, first_link = np.unique(pairs, axis=0, return_index=True)  # a repeated pair would be no further evidence
    if len(pairs) < _MIN_PAIRS:
        return False
    lengths = values[measurable[first_link]]
    offsets = points[pairs[:, 1]] - points[pairs[:, 0]]
    midpoints = points[pairs].mean(axis=1)
    probes = midpoints[:: math.ceil(len(pairs) / _MAX_LOCAL_FITS)]
    _, groups = cKDTree(midpoints).query(probes, min(_LOCAL_PAIRS, len(pairs)))
    errors = [_metric_errors(offsets[group], lengths[group]) for group in groups]
    return bool(np.median(errors) < _METRIC_ERROR)


def _metric_errors(offsets: Points, lengths: Vector) -> Vector:
    """The relative errors of the best metric: length² = E dx² + 2 F dx dy + G dy², the first fundamental form."""
    # Divided by length², the equation has 1 on its left, and a wild value cannot dominate the fit.
    dx, dy = offsets.T * (lengths.min() / lengths)
    design = np.column_stack([dx**2, 2 * dx * dy, dy**2])  # (pairs, 3)
    metric = np.linalg.lstsq(design, np.ones(len(design)), rcond=None)[0]
    fitted_share = np.sqrt(np.maximum(design @ metric, 0))
    return np.abs(fitted_share - 1)
