"""Global Moran's I (Cliff & Ord 1981) and local Moran's I, or LISA (Anselin 1995), of one variable.

Throughout, z holds the n standardised values, with mean 0 and mean square 1, and W is the matrix of spatial weights.
"""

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
MIN_ROWS = 4  # the variance of I divides by n - 3
_VARIANCE_TOLERANCE = 1e-10  # a variance is a difference of two terms; below this share of them it is only rounding
_CONSTANT_TOLERANCE = 1e-14  # values whose range is below this share of their size differ only by rounding


@dataclass(frozen=True, eq=False)
class Moran:
    """What `moran` returns.

    Attributes
    ----------
    statistics : mapping of str to float
        Of global I: `moran_i`, `expected`, `variance`, `moran_z`, `p_value` and, with permutations, `permutation_p`.
    columns : pandas.DataFrame
        A row for each input row: `score`, `score_lag`, `local_i`, `local_z`, `local_p`, `local_q` (only with
        `false_discovery`), `cluster` and `left_out`.
    coordinates : ndarray of shape (n, 2)
        x and y of the rows that were used.
    weights : Weights
        The spatial weights among those rows.
    significance : float
        The level at which a row counts as part of a cluster.
    warnings : tuple of str
        What the user should check.
    """

    statistics: Mapping[str, float]
    columns: pd.DataFrame
    coordinates: Points
    weights: Weights
    significance: float
    warnings: tuple[str, ...]

    @property
    def used(self) -> pd.DataFrame:
        """The rows of `columns` that were not left out."""
        return self.columns[self.columns["left_out"].isna()]

    @property
    def clusters(self) -> dict[str, int]:
        """How many rows have each value of `cluster`."""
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
    """Tests a variable for spatial autocorrelation, with global and local Moran's I. All tests are two-sided.

    Parameters
    ----------
    values : array_like of shape (rows,)
        The variable. Rows without a number are left out. A pandas Series gives its index to the result.
    coordinates : array_like of shape (rows, 2)
        x and y of each row, in metres. Rows with NaN are left out.
    neighbours : Neighbours
        The rule that makes the spatial weights.
    permutations : int, default 999
        The number of random permutations for the p-values. With 0, they come from the normal approximation.
    seed : int, default 0
        Seeds the permutations.
    significance : float, default 0.05
        A row is part of a cluster, or is an outlier, if its p-value is at most this.
    false_discovery : bool, default False
        Compare the Benjamini-Hochberg adjusted p-values with `significance`, which controls the false discovery rate.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the work.

    Returns
    -------
    Moran
        Its `statistics` hold the global test, `columns` each row's local test, and `clusters` the count of each kind.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> result = sh.moran(city.sales["true_spatial"], city.coordinates, sh.Neighbours.nearest(8), permutations=99)
    >>> result.statistics["moran_i"] > 0.5
    True
    """
    _check_options(permutations, seed, significance)
    column = pd.Series(values)
    column = column.rename("the value" if column.name is None else column.name)
    points = as_points(coordinates, len(column))
    reasons = location_reasons(points)
    numbers = checked_numbers(column, reasons)
    rows = np.flatnonzero(reasons == "")
    scores = _standardise(numbers[rows], str(column.name))
    weights = neighbours.weights(points[rows], rows, progress=part(progress, 0.0, 0.2))

    check_cancelled = partial(progress, 0.2)
    statistics = run_cancellable(lambda: global_moran(scores, weights.matrix), check_cancelled)
    local = run_cancellable(lambda: _local_moran(scores, weights.matrix), check_cancelled)
    if permutations:
        # The rows are sorted by place and value, so that they get the same draws in any order of the input.
        order = run_cancellable(lambda: np.lexsort((scores, *points[rows].T)), check_cancelled)
        matrix = run_cancellable(lambda: weights.matrix[order][:, order].sorted_indices(), check_cancelled)
        rng = np.random.default_rng(seed)
        statistics["permutation_p"] = global_p(scores[order], matrix, permutations, rng, part(progress, 0.2, 0.6))
        local["local_p"][order] = local_p(scores[order], matrix, permutations, rng, part(progress, 0.6, 1.0))
    local["local_p"][weights.counts == 0] = np.nan
    if false_discovery:
        local["local_q"] = _benjamini_hochberg(local["local_p"])
    significant = local["local_q" if false_discovery else "local_p"] <= significance
    local["cluster"] = _clusters(local, significant)

    columns = pd.DataFrame(local, index=rows).reindex(range(len(column))).set_index(column.index)
    columns["left_out"] = reason_column(reasons, columns.index)
    warnings = (*weights.warnings, *_permutation_warnings(local, permutations, significance))
    return Moran(statistics, columns, points[rows], weights, significance, warnings)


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


def _standardise(numbers: Vector, name: str) -> Vector:
    """z. Stops if there are too few numbers, or if all are equal."""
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
    if np.ptp(numbers) <= _CONSTANT_TOLERANCE * np.abs(numbers).max():
        raise InputError(
            tr(
                '"{name}" is {value:g} in every usable row, so it has no pattern. Choose another field.',
                name=name,
                value=numbers[0],
            )
        )
    centred = (numbers - numbers.mean()) / np.ptp(numbers)  # scaled first, so that the squares cannot overflow
    return centred / centred.std()


def global_moran(scores: Vector, matrix: sparse.csr_matrix) -> dict[str, float]:
    """I = z'Wz / S0, and its test under the randomisation assumption. Rows without neighbours count among the n.

    S0 = Σ w_ij,  S1 = ½ Σ (w_ij + w_ji)²,  S2 = Σ (row sum_i + column sum_i)²,  and b is the kurtosis of z.

        E[I]  = -1 / (n - 1)
        E[I²] = (n ((n² - 3n + 3) S1 - n S2 + 3 S0²) - b ((n² - n) S1 - 2n S2 + 6 S0²)) / ((n - 1)(n - 2)(n - 3) S0²)
    """
    n = float(len(scores))
    ones = np.ones(len(scores))
    kurtosis = np.mean(scores**4)
    s0 = matrix.sum()
    s1 = (matrix.data @ matrix.data + matrix.multiply(matrix.T).sum()) / s0**2  # S1 / S0²
    s2 = np.sum((matrix @ ones + matrix.T @ ones) ** 2) / s0**2  # S2 / S0²
    second_moment = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3) - kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6)
    second_moment /= (n - 1) * (n - 2) * (n - 3)
    observed = scores @ (matrix @ scores) / s0
    expected = -1 / (n - 1)
    variance = second_moment - expected**2
    if variance <= _VARIANCE_TOLERANCE * n * s1:
        raise InputError(
            tr(
                "Moran's I would be the same however the values were arranged, as when every row is a neighbour of "
                "every other. Choose fewer neighbours or a shorter threshold, and check that the rows are not all on "
                "one spot."
            )
        )
    moran_z = (observed - expected) / np.sqrt(variance)
    p = 2 * stats.norm.sf(abs(moran_z))
    statistics = {"moran_i": observed, "expected": expected, "variance": variance, "moran_z": moran_z, "p_value": p}
    return {name: float(value) for name, value in statistics.items()}


def _local_moran(scores: Vector, matrix: sparse.csr_matrix) -> dict[str, Vector]:
    """I_i = z_i (Wz)_i, and its test under conditional randomisation (Sokal et al. 1998).

    z_i stays, and the other values are permuted. With w_i = Σ_j w_ij, the spatial lag (Wz)_i then has

        mean     = -w_i z_i / (n - 1)
        variance = n / (n - 2) × (Σ_j w_ij² - w_i² / (n - 1)) × (1 - z_i² / (n - 1))
    """
    n = len(scores)
    ones = np.ones(n)
    lag = matrix @ scores
    row_sums = matrix @ ones
    row_squares = matrix.power(2) @ ones
    weight_factor = row_squares - row_sums**2 / (n - 1)
    value_factor = 1 - scores**2 / (n - 1)
    varies = (weight_factor > _VARIANCE_TOLERANCE * row_squares) & (value_factor > _VARIANCE_TOLERANCE)
    variance = np.where(varies, n / (n - 2) * weight_factor * value_factor, np.nan)
    local_z = np.sign(scores) * (lag + row_sums * scores / (n - 1)) / np.sqrt(variance)
    p = np.where(varies, 2 * stats.norm.sf(np.abs(np.nan_to_num(local_z))), 1.0)
    return {"score": scores, "score_lag": lag, "local_i": scores * lag, "local_z": local_z, "local_p": p}


def _benjamini_hochberg(p: Vector) -> Vector:
    """The adjusted p-values q_(i) = min over j >= i of m p_(j) / j, among the m rows that were tested."""
    m = np.isfinite(p).sum()
    order = np.argsort(p)[:m]  # NaN sorts last
    scaled = p[order] * m / np.arange(1, m + 1)
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def _clusters(local: Mapping[str, Vector], significant: Vector) -> Vector:
    """Each row's quadrant of the Moran scatter plot, if its local I is significant."""
    high = local["score"] > 0
    among_high = local["score_lag"] > 0
    masks = {  # the first that holds decides
        "no neighbours": np.isnan(local["local_p"]),
        "not significant": ~significant,
        "high-high": high & among_high,
        "low-low": ~high & ~among_high,
        "high-low": high & ~among_high,
        "low-high": ~high & among_high,
    }
    positions = np.select(list(masks.values()), [CLUSTERS.index(name) for name in masks])
    return np.array(CLUSTERS, dtype=object)[positions]


def _permutation_warnings(local: Mapping[str, Vector], permutations: int, significance: float) -> list[str]:
    """A warning if too few permutations limit what can be found."""
    if not permutations:
        return []
    lowest_p = 2 / (permutations + 1)  # of a two-sided test
    if lowest_p > significance:
        return [
            tr(
                "With {permutations:,} permutations no p-value can be as low as {significance:g}. Use more.",
                permutations=permutations,
                significance=significance,
            )
        ]
    if "local_q" in local and (local["local_q"][local["local_p"] <= lowest_p] > significance).any():
        return [
            tr(
                "Some rows have the lowest p-value that {permutations:,} permutations can give, and still fail the "
                "false-discovery test. More permutations may find clusters there.",
                permutations=permutations,
            )
        ]
    return []
