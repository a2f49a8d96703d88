"""Global and local Moran's I of one variable (Cliff & Ord 1981; Anselin 1995)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ..arrays import Points, Vector, as_points
from ..data.reasons import location_reasons, reason_column
from ..data.table import checked_numbers
from ..data.values import check_seed
from ..errors import InputError
from ..language import tr
from ..parallel import run_cancellable
from ..progress import Progress, part, silent
from ..space.neighbours import Neighbours
from ..space.permutations import global_p, local_p
from ..space.weights import Weights

CLUSTERS = ("high-high", "low-low", "high-low", "low-high", "not significant", "no neighbours")
MIN_ROWS = 4
_NO_VARIANCE = 1e-10  # of the terms whose difference a variance is


@dataclass(frozen=True, eq=False)
class Moran:
    """`columns` has a row for each input row; `coordinates` and `weights` are those of the rows used."""

    statistics: Mapping[str, float]
    columns: pd.DataFrame
    coordinates: Points
    weights: Weights
    significance: float
    warnings: tuple[str, ...]

    @property
    def used(self) -> pd.DataFrame:
        return self.columns[self.columns["left_out"].isna()]

    @property
    def clusters(self) -> dict[str, int]:
        """How many rows are of each kind."""
        return {name: int((self.columns["cluster"] == name).sum()) for name in CLUSTERS}


def moran(
    values: Any,
    coordinates: Points,
    neighbours: Neighbours,
    *,
    permutations: int = 999,
    seed: int = 0,
    significance: float = 0.05,
    false_discovery: bool = False,
    progress: Progress = silent,
) -> Moran:
    """Rows without a number or a place are left out. Tests are two-sided, and analytic if `permutations` is 0."""
    _check_options(permutations, seed, significance)
    column = pd.Series(values)
    column = column.rename("the value" if column.name is None else column.name)
    points = as_points(coordinates, len(column))
    reasons = location_reasons(points)
    numbers = checked_numbers(column, reasons)
    rows = np.flatnonzero(reasons == "")
    scores = _scores(numbers[rows], str(column.name))
    weights = neighbours.weights(points[rows], rows, progress=part(progress, 0.0, 0.2))
    check_cancelled = partial(progress, 0.2)
    statistics, local = run_cancellable(
        lambda: (global_moran(scores, weights.matrix), _local(scores, weights.matrix)), check_cancelled
    )
    if permutations:
        # In an order of their own, the rows get the same draws however the input is sorted.
        order, random = (
            run_cancellable(lambda: np.lexsort((scores, *points[rows].T)), check_cancelled),
            np.random.default_rng(seed),
        )
        matrix = run_cancellable(lambda: weights.matrix[order][:, order].sorted_indices(), check_cancelled)
        statistics["permutation_p"] = global_p(scores[order], matrix, permutations, random, part(progress, 0.2, 0.6))
        local["local_p"][order] = local_p(scores[order], matrix, permutations, random, part(progress, 0.6, 1.0))
    local["local_p"][weights.counts == 0] = np.nan
    if false_discovery:
        local["local_q"] = _adjusted(local["local_p"])
    local["cluster"] = _clusters(scores, local, local["local_q" if false_discovery else "local_p"] <= significance)
    columns = pd.DataFrame(local, index=rows).reindex(range(len(column))).set_index(column.index)
    columns["left_out"] = reason_column(reasons, columns.index)
    cautions = _cautions(local, permutations, significance)
    return Moran(statistics, columns, points[rows], weights, significance, (*weights.warnings, *cautions))


def _check_options(permutations: Any, seed: Any, significance: float) -> None:
    if not isinstance(permutations, Integral) or int(permutations) < 0:
        raise InputError(
            tr(
                "The number of permutations must be a whole number of 0 or more, but is {permutations}.",
                permutations=permutations,
            )
        )
    check_seed(seed)
    if not 0 < significance < 1:
        raise InputError(
            tr(
                "The significance level must lie between 0 and 1, such as 0.05, but is {significance}.",
                significance=significance,
            )
        )


def _scores(numbers: Vector, name: str) -> Vector:
    """With mean 0 and mean square 1."""
    if len(numbers) < MIN_ROWS:
        raise InputError(
            tr(
                'Moran\'s I needs {fewest} rows with a location and a number in "{name}", but there are {count}. Check '
                "the field, and the layer's filter and selection.",
                fewest=MIN_ROWS,
                name=name,
                count=len(numbers),
            )
        )
    if np.ptp(numbers) <= 1e-14 * np.abs(numbers).max():
        raise InputError(
            tr(
                '"{name}" is {value:g} in every usable row, so it has no pattern. Choose another field.',
                name=name,
                value=numbers[0],
            )
        )
    centred = (numbers - numbers.mean()) / np.ptp(numbers)
    return centred / centred.std()


def global_moran(scores: Vector, matrix: sparse.csr_matrix) -> dict[str, float]:
    """I, and its moments under randomisation. Islands count among the n rows."""
    n, ones, kurtosis = float(len(scores)), np.ones(len(scores)), np.mean(scores**4)
    s0 = matrix.sum()
    s1 = (matrix.data @ matrix.data + matrix.multiply(matrix.T).sum()) / s0**2
    s2 = np.sum((matrix @ ones + matrix.T @ ones) ** 2) / s0**2
    square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3) - kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6)
    square /= (n - 1) * (n - 2) * (n - 3)
    observed, expected = scores @ (matrix @ scores) / s0, -1 / (n - 1)
    variance = square - expected**2
    if variance <= _NO_VARIANCE * n * s1:
        raise InputError(
            tr(
                "Moran's I would be the same however the values were arranged, as when every row is a neighbour of "
                "every other. Choose fewer neighbours or a shorter threshold, and check that the rows are not all on "
                "one spot."
            )
        )
    z = (observed - expected) / np.sqrt(variance)
    p = 2 * stats.norm.sf(abs(z))
    found = {"moran_i": observed, "expected": expected, "variance": variance, "moran_z": z, "p_value": p}
    return {name: float(value) for name, value in found.items()}


def _local(scores: Vector, matrix: sparse.csr_matrix) -> dict[str, Vector]:
    """Local I, with its moments when the row's own value stays and the others are shuffled (Sokal et al. 1998)."""
    n, ones = len(scores), np.ones(len(scores))
    lag, total, squares = matrix @ scores, matrix @ ones, matrix.power(2) @ ones
    spread, others = squares - total**2 / (n - 1), 1 - scores**2 / (n - 1)
    varies = (spread > _NO_VARIANCE * squares) & (others > _NO_VARIANCE)
    variance = np.where(varies, n / (n - 2) * spread * others, np.nan)
    z = np.sign(scores) * (lag + total * scores / (n - 1)) / np.sqrt(variance)
    p = np.where(varies, 2 * stats.norm.sf(np.abs(np.nan_to_num(z))), 1.0)
    return {"score": scores, "score_lag": lag, "local_i": scores * lag, "local_z": z, "local_p": p}


def _adjusted(p: Vector) -> Vector:
    """Benjamini and Hochberg's adjusted p-values, among the rows that were tested."""
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum.accumulate((p[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[::-1]
    return adjusted


def _clusters(scores: Vector, local: Mapping[str, Vector], significant: Vector) -> Vector:
    high, among_high = scores > 0, local["score_lag"] > 0
    kinds = [np.isnan(local["local_p"]), ~significant, high & among_high, ~high & ~among_high, high]
    return np.array(CLUSTERS, dtype=object)[np.select(kinds, [5, 4, 0, 1, 2], 3)]


def _cautions(local: Mapping[str, Vector], permutations: int, significance: float) -> list[str]:
    least = 2 / (permutations + 1)
    if permutations and least > significance:
        return [
            tr(
                "With {permutations:,} permutations no p-value can be as low as {significance:g}. Use more.",
                permutations=permutations,
                significance=significance,
            )
        ]
    if permutations and "local_q" in local and (local["local_q"][local["local_p"] <= least] > significance).any():
        return [
            tr(
                "Some rows have the lowest p-value that {permutations:,} permutations can give, and still fail the "
                "false-discovery test. More permutations may find clusters there.",
                permutations=permutations,
            )
        ]
    return []
