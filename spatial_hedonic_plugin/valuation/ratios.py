"""Ratio studies: how close, how uniform and how even-handed values are beside sale prices (IAAO 2013)."""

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

LIMITS = {"median_ratio": (0.9, 1.1), "cod": (5.0, 15.0), "prd": (0.98, 1.03), "prb": (-0.05, 0.05)}
LEVEL = 0.95
DRAWS = 1000
MIN_ROWS = 6  # of fewer, not even the whole range is a 95% interval of the median
SMALL_GROUP = 30
MAX_GROUPS = 5000
NO_GROUP = "(empty)"
_TAIL = (1 - LEVEL) / 2
_CELLS = 1_000_000  # resampled at a time


@dataclass(frozen=True, eq=False)
class RatioStudy:
    """`table` has a row for all sales, and then one for each group. The vectors have a row for each input row."""

    value: str
    price: str
    table: pd.DataFrame
    values: Vector
    prices: Vector
    left_out: Vector  # the reason, or ""
    warnings: tuple[str, ...]

    @property
    def overall(self) -> dict[str, Any]:
        return self.table.iloc[0].to_dict()


def ratio_study(
    frame: pd.DataFrame, *, value: str, price: str, by: Sequence[str] = (), seed: int = 0, progress: Progress = silent
) -> RatioStudy:
    """The median ratio of `value` to `price`, COD, PRD and PRB, with 95% intervals.

    They are given for all rows, and for each value of each field in `by`. No ratio is trimmed.
    """
    by = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    require_fields(frame, [value, price, *by])
    if value == price:
        raise InputError(
            tr('"{value}" is named both as the value and as the price. Choose two different fields.', value=value)
        )
    reasons = no_reasons(len(frame))
    prices, values = (positive_numbers(frame[field], reasons) for field in (price, value))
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
        done = 0
        for group, members in groups.items():
            share = part(step(progress, index, len(groupings)), done / len(used), (done + len(members)) / len(used))
            rows.append({"by": field, "group": group, "sales": len(members), **_row(members, seed, share)})
            done += len(members)
    table = pd.DataFrame(rows)
    alike = [warning for field, groups in groupings[1:] for warning in lookalike_warnings(str(field), map(str, groups))]
    warnings = (*alike, *_warnings(pairs[:, 0] / pairs[:, 1], table))
    return RatioStudy(value, price, table, values, prices, reasons, warnings)


def positive_numbers(column: pd.Series, reasons: Vector) -> Vector:
    """The field as floats, recording the rows that have no number above zero."""
    numbers = checked_numbers(column, reasons)
    leave_out(reasons, numbers <= 0, Reason(Code.NOT_ABOVE_ZERO, field=column.name))
    return numbers


def left_out_sentences(reasons: Vector) -> str:
    """One for each of the commonest reasons, to follow another sentence."""
    commonest = list(count_reasons(reasons).items())[:5]
    return "".join(
        tr(" Left out ({reason}): {count:,}.", reason=shown_reason(reason), count=count) for reason, count in commonest
    )


def ratio_statistics(values: Vector, prices: Vector) -> dict[str, float]:
    """The four statistics, without intervals."""
    return dict(zip(LIMITS, map(float, np.hstack([*_median_cod_prd(values, prices), _bias(values, prices)[0]]))))


def limit_side(statistic: str, low: float, high: float) -> int:
    """-1 if all from `low` to `high` is below the usual limits, 1 if it is above them, and otherwise 0."""
    least, most = LIMITS[statistic]
    return int(round(low, 12) > most) - int(round(high, 12) < least)


def _groups(column: pd.Series, pairs: Matrix) -> dict[Any, Matrix]:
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


def _row(pairs: Matrix, seed: int, progress: Progress) -> dict[str, Any]:
    """A group of very few sales gets its median alone."""
    values, prices = pairs.T
    numbers = np.full((len(LIMITS), 3), np.nan)
    numbers[0, 0] = np.median(values / prices)
    if len(pairs) >= MIN_ROWS:
        slope, error = _bias(values, prices)
        numbers[:, 0] = *_median_cod_prd(values, prices), slope
        rank = int(stats.binom.ppf(_TAIL, len(pairs), 0.5))
        numbers[0, 1:] = np.sort(values / prices)[[rank - 1, -rank]]
        numbers[1:3, 1:] = _bootstrap(values, prices, seed, progress)
        numbers[3, 1:] = slope + error * stats.t.ppf([_TAIL, 1 - _TAIL], len(pairs) - 2)
    names = [f"{name}{end}" for name in LIMITS for end in ("", "_low", "_high")]
    outside = [name for name, (_, low, high) in zip(LIMITS, numbers) if limit_side(name, low, high)]
    return {**dict(zip(names, numbers.ravel())), "outside": ", ".join(outside) or None}


def _median_cod_prd(values: Matrix, prices: Matrix) -> tuple[Vector, Vector, Vector]:
    """Along the last axis."""
    ratios = values / prices
    median = np.median(ratios, axis=-1)
    cod = 100 * np.abs(ratios - median[..., None]).mean(axis=-1) / median
    return median, cod, ratios.mean(axis=-1) * prices.sum(axis=-1) / values.sum(axis=-1)


def _bias(values: Vector, prices: Vector) -> tuple[float, float]:
    """PRB and its standard error: the relative change of the ratio as a property's worth doubles."""
    ratios = values / prices
    median = np.median(ratios)
    worth = np.log2((values / median + prices) / 2)
    if np.ptp(worth) < 1e-9:
        return np.nan, np.nan
    line = stats.linregress(worth, ratios / median - 1)
    return line.slope, line.stderr if np.ptp(ratios) else 0.0


def _bootstrap(values: Vector, prices: Vector, seed: int, progress: Progress) -> Matrix:
    """Percentile intervals of COD and PRD, one in each row."""
    generator, count = np.random.default_rng(seed), len(values)
    draws = np.empty((2, DRAWS))
    for some in chunks(DRAWS, progress, max(1, _CELLS // count)):
        picks = generator.integers(count, size=(some.stop - some.start, count))
        draws[:, some] = _median_cod_prd(values[picks], prices[picks])[1:]
    return np.quantile(draws, [_TAIL, 1 - _TAIL], axis=1).T


def _warnings(ratios: Vector, table: pd.DataFrame) -> tuple[str, ...]:
    lower, median, upper = np.quantile(ratios, [0.25, 0.5, 0.75])
    fence = max(3 * (upper - lower), 1e-9 * median)
    extreme = np.count_nonzero((ratios < lower - fence) | (ratios > upper + fence))
    small = np.count_nonzero(table["sales"] < SMALL_GROUP)
    warnings = []
    if not 0.5 < median < 2:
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
    return tuple(warnings)
