"""Sales ratio studies (IAAO 2013): the level, uniformity and vertical equity of values against sale prices.

With the ratios r = value / price, and their median m:

    COD = 100 mean(|r - m|) / m                                      the coefficient of dispersion
    PRD = mean(r) / (Σ value / Σ price)                              the price-related differential
    PRB = the slope of (r - m) / m on log2((value / m + price) / 2)  the coefficient of price-related bias
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..arrays import Matrix, Vector, chunks
from ..data.reasons import Code, Reason, count_reasons, leave_out, no_reasons, shown_reason
from ..data.table import checked_numbers
from ..data.values import lookalike_warnings, natural_order, read_labels, require_fields
from ..errors import InputError
from ..language import tr
from ..progress import Progress, part, silent, step

# The IAAO's limits for homes.
LIMITS = {"median_ratio": (0.9, 1.1), "cod": (5.0, 15.0), "prd": (0.98, 1.03), "prb": (-0.05, 0.05)}
LEVEL = 0.95
DRAWS = 1000  # of the bootstrap
MIN_ROWS = 6  # with fewer, even the whole range is not a 95% interval of the median
SMALL_GROUP = 30  # with fewer sales, intervals are rough
MAX_GROUPS = 5000  # more suggest that an id was chosen by mistake
NO_GROUP = "(empty)"
_TAIL = (1 - LEVEL) / 2
_BOOTSTRAP_CELLS = 1_000_000  # draws times sales that are held in memory at once
_OUTLIER_FENCE = 3  # interquartile ranges beyond the quartiles: the IAAO's rule for extreme outliers
_PLAUSIBLE_MEDIAN = (0.5, 2)  # a median ratio outside this suggests that the fields have different units
_ROUNDING = 1e-9  # a smaller relative difference is only rounding
_LIMIT_DECIMALS = 12  # a statistic that differs from a limit only by rounding is within the limit
_REASONS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class RatioStudy:
    """What `ratio_study` returns.

    Attributes
    ----------
    value, price : str
        The fields of values and of sale prices.
    table : pandas.DataFrame
        A row for all sales, and then one for each group. It has `by`, `group`, `sales`, then `median_ratio`, `cod`,
        `prd` and `prb`, each with `_low` and `_high`. `outside` names those whose interval is outside the usual limits.
    values, prices : ndarray
        The numbers of each input row.
    left_out : ndarray of str
        Why each input row was not used, or "".
    warnings : tuple of str
        What the user should check.
    """

    value: str
    price: str
    table: pd.DataFrame
    values: Vector
    prices: Vector
    left_out: Vector
    warnings: tuple[str, ...]

    @property
    def overall(self) -> dict[str, Any]:
        """The statistics of all sales: the first row of `table`."""
        return self.table.iloc[0].to_dict()


def ratio_study(
    frame: pd.DataFrame, *, value: str, price: str, by: Sequence[str] = (), seed: int = 0, progress: Progress = silent
) -> RatioStudy:
    """Compares values with sale prices, as assessors do: the median ratio, COD, PRD and PRB, with 95% intervals.

    Rows without a value and a price above zero are left out. No ratio is trimmed.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each sale.
    value : str
        The field of values. For a fair test of a model, use held-out values, as from `compare_models`.
    price : str
        The field of sale prices, in the same unit.
    by : sequence of str, default ()
        Each value of each of these fields gets its own statistics. The fields are not crossed.
    seed : int, default 0
        Seeds the bootstrap of COD and PRD.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the work.

    Returns
    -------
    RatioStudy
        Its `table` has a row for all sales, and then one for each group.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatial_hedonic_plugin as sh
    >>> sales = pd.DataFrame({"value": [90, 190, 300, 400, 525, 660], "price": [100, 200, 300, 400, 500, 600]})
    >>> overall = sh.ratio_study(sales, value="value", price="price").overall
    >>> print(f"{overall['median_ratio']:.2f} {overall['cod']:.1f}")
    1.00 5.0
    """
    by = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    require_fields(frame, [value, price, *by])
    if value == price:
        raise InputError(
            tr('"{value}" is named both as the value and as the price. Choose two different fields.', value=value)
        )
    reasons = no_reasons(len(frame))
    prices = positive_numbers(frame[price], reasons)
    values = positive_numbers(frame[value], reasons)
    used = np.flatnonzero(reasons == "")
    if len(used) < MIN_ROWS:
        raise InputError(
            tr(
                "A ratio study needs {fewest} rows with a value and a price above zero, but there are "
                "{count}.{causes} Check the fields, the filter and the selection.",
                fewest=MIN_ROWS,
                count=len(used),
                causes=left_out_sentences(reasons),
            )
        )
    used = used[np.lexsort((values[used], prices[used]))]  # so that the bootstrap ignores the order of the rows
    pairs = np.column_stack([values[used], prices[used]])
    groupings = [(None, {None: pairs}), *((field, _groups(frame[field].iloc[used], pairs)) for field in by)]
    rows = []
    for index, (field, groups) in enumerate(groupings):
        field_progress = step(progress, index, len(groupings))
        done = 0
        for group, members in groups.items():
            group_progress = part(field_progress, done / len(used), (done + len(members)) / len(used))
            rows.append(
                {"by": field, "group": group, "sales": len(members), **_group_row(members, seed, group_progress)}
            )
            done += len(members)
    table = pd.DataFrame(rows)
    warnings = []
    for field, groups in groupings[1:]:
        warnings += lookalike_warnings(str(field), map(str, groups))
    warnings += _warnings(values[used] / prices[used], table)
    return RatioStudy(value, price, table, values, prices, reasons, tuple(warnings))


def positive_numbers(column: pd.Series, reasons: Vector) -> Vector:
    """The field as floats, recording the rows that have no number above zero."""
    numbers = checked_numbers(column, reasons)
    leave_out(reasons, numbers <= 0, Reason(Code.NOT_ABOVE_ZERO, field=column.name))
    return numbers


def left_out_sentences(reasons: Vector) -> str:
    """A sentence for each of the commonest reasons, to follow another sentence."""
    commonest = list(count_reasons(reasons).items())[:_REASONS_SHOWN]
    return "".join(
        tr(" Left out ({reason}): {count:,}.", reason=shown_reason(reason), count=count) for reason, count in commonest
    )


def ratio_statistics(values: Vector, prices: Vector) -> dict[str, float]:
    """The four statistics, without intervals."""
    median, cod, prd = _median_cod_prd(values, prices)
    prb, _ = _price_related_bias(values, prices)
    return {"median_ratio": float(median), "cod": float(cod), "prd": float(prd), "prb": float(prb)}


def limit_side(statistic: str, low: float, high: float) -> int:
    """-1 if the whole interval is below the usual limits, 1 if it is above them, and otherwise 0."""
    least, most = LIMITS[statistic]
    return int(round(low, _LIMIT_DECIMALS) > most) - int(round(high, _LIMIT_DECIMALS) < least)


def _groups(column: pd.Series, pairs: Matrix) -> dict[Any, Matrix]:
    """The pairs of value and price for each label, in natural order. The group without a label is last."""
    labels = pd.Series(read_labels(column), dtype=object)
    members = labels.groupby(labels).indices
    if len(members) > MAX_GROUPS:
        raise InputError(
            tr(
                '"{name}" has {count:,} different values, and a study may have {most:,} groups for a field. Merge '
                "them into fewer areas or classes.",
                name=column.name,
                count=len(members),
                most=MAX_GROUPS,
            )
        )
    order = sorted(members, key=lambda label: (label == "", natural_order(label), label))
    return {label or NO_GROUP: pairs[members[label]] for label in order}


def _group_row(pairs: Matrix, seed: int, progress: Progress) -> dict[str, Any]:
    """The statistics of one group, with their intervals. A group of very few sales gets only its median."""
    values, prices = pairs.T
    if len(pairs) >= MIN_ROWS:
        estimates = ratio_statistics(values, prices)
        intervals = _intervals(values, prices, seed, progress)
    else:
        estimates = {"median_ratio": float(np.median(values / prices))}
        intervals = {}
    row = {}
    for name in LIMITS:
        row[name] = estimates.get(name, np.nan)
        row[f"{name}_low"], row[f"{name}_high"] = intervals.get(name, (np.nan, np.nan))
    outside = [name for name, (low, high) in intervals.items() if limit_side(name, low, high)]
    return {**row, "outside": ", ".join(outside) or None}


def _intervals(values: Vector, prices: Vector, seed: int, progress: Progress) -> dict[str, Vector]:
    """The low and high end of each statistic: by order statistics, the percentile bootstrap, and Student's t."""
    n = len(values)
    rank = int(stats.binom.ppf(_TAIL, n, 0.5))  # the number of ratios below the true median is binomial
    cod, prd = _bootstrap_cod_prd(values, prices, seed, progress)
    prb, prb_error = _price_related_bias(values, prices)
    return {
        "median_ratio": np.sort(values / prices)[[rank - 1, -rank]],
        "cod": cod,
        "prd": prd,
        "prb": prb + prb_error * stats.t.ppf([_TAIL, 1 - _TAIL], n - 2),
    }


def _median_cod_prd(values: Matrix, prices: Matrix) -> tuple[Vector, Vector, Vector]:
    """The sales are along the last axis, so that many bootstrap draws can be given at once."""
    ratios = values / prices
    median = np.median(ratios, axis=-1)
    cod = 100 * np.abs(ratios - median[..., None]).mean(axis=-1) / median
    prd = ratios.mean(axis=-1) * prices.sum(axis=-1) / values.sum(axis=-1)
    return median, cod, prd


def _price_related_bias(values: Vector, prices: Vector) -> tuple[float, float]:
    """PRB and its standard error: the relative change of the ratio when the market value doubles."""
    ratios = values / prices
    median = np.median(ratios)
    log_market_value = np.log2((values / median + prices) / 2)
    if np.ptp(log_market_value) < _ROUNDING:
        return np.nan, np.nan
    line = stats.linregress(log_market_value, ratios / median - 1)
    return line.slope, line.stderr if np.ptp(ratios) else 0.0


def _bootstrap_cod_prd(values: Vector, prices: Vector, seed: int, progress: Progress) -> Matrix:
    """The percentile intervals of COD and PRD, one in each row."""
    rng = np.random.default_rng(seed)
    n = len(values)
    draws = np.empty((2, DRAWS))
    for chunk in chunks(DRAWS, progress, max(1, _BOOTSTRAP_CELLS // n)):
        resampled = rng.integers(n, size=(chunk.stop - chunk.start, n))
        _, cod, prd = _median_cod_prd(values[resampled], prices[resampled])
        draws[:, chunk] = cod, prd
    return np.quantile(draws, [_TAIL, 1 - _TAIL], axis=1).T


def _warnings(ratios: Vector, table: pd.DataFrame) -> list[str]:
    lower, median, upper = np.quantile(ratios, [0.25, 0.5, 0.75])
    fence = max(_OUTLIER_FENCE * (upper - lower), _ROUNDING * median)
    extreme = np.count_nonzero((ratios < lower - fence) | (ratios > upper + fence))
    small = np.count_nonzero(table["sales"] < SMALL_GROUP)
    warnings = []
    if not _PLAUSIBLE_MEDIAN[0] < median < _PLAUSIBLE_MEDIAN[1]:
        warnings.append(
            tr(
                "The median ratio is {median:.3g}. Unless values are meant to be that share of prices, check that "
                "both fields are in the same unit, and that neither is a logarithm.",
                median=median,
            )
        )
    if extreme:
        warnings.append(
            tr(
                "Ratios more than three interquartile ranges beyond the quartiles: {extreme:,}. They are kept, and "
                "weigh heavily on COD, PRD and PRB. Filter out any that are not sales at market price.",
                extreme=extreme,
            )
        )
    if small:
        warnings.append(
            tr(
                "Groups of fewer than {size} sales, whose intervals are rough: {small:,}. A group of fewer than "
                "{fewest} gets only its median ratio.",
                size=SMALL_GROUP,
                small=small,
                fewest=MIN_ROWS,
            )
        )
    return warnings
