"""A ratio study as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Vector
from ..language import counted, tr
from ..valuation.ratios import LEVEL, LIMITS, RatioStudy, limit_side
from . import drawing, formats
from .drawing import Picture
from .fonts import plot_label
from .page import render_page
from .repeat import Repeat
from .reporter import Reporter
from .summary import Json, run_summary

NAMES = dict(zip(LIMITS, (tr("Median ratio"), "COD", "PRD", "PRB")))
DECIMALS = dict(zip(LIMITS, (3, 1, 3, 3)))
MEANINGS = {
    "median_ratio": tr("Level: the median of value divided by price"),
    "cod": tr("Coefficient of dispersion: mean distance from the median ratio, in per cent"),
    "prd": tr("Price-related differential: above 1 if expensive properties have lower ratios"),
    "prb": tr("Price-related bias: relative change of the ratio when market value doubles"),
}
_REGRESSIVE = tr("Values are regressive: expensive properties are undervalued relative to cheap ones ({numbers}).")
_PROGRESSIVE = tr("Values are progressive: expensive properties are overvalued relative to cheap ones ({numbers}).")
PROBLEMS = {  # what it means if a statistic is below its limits, and above them
    "median_ratio": (tr("Values are too low ({numbers})."), tr("Values are too high ({numbers}).")),
    "cod": (
        tr("Values follow prices more closely than is likely for unsold properties ({numbers})."),
        tr("Ratios vary too much ({numbers})."),
    ),
    "prd": (_PROGRESSIVE, _REGRESSIVE),
    "prb": (_REGRESSIVE, _PROGRESSIVE),
}
# By the side of the limits on which an estimate lies, as `limit_side` gives it.
VERDICTS = {-1: tr("below"), 0: tr("within"), 1: tr("above")}
CLEAR_VERDICTS = {-1: tr("clearly below"), 0: tr("within"), 1: tr("clearly above")}
MAX_GROUPS_SHOWN = 200
MAX_VALUE_CLASSES = 10  # deciles, in the plot of ratios by market value
SALES_PER_CLASS = 10  # at least, unless there would be fewer than two classes


def ratio_summary(study: RatioStudy, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    overall, *groups = study.table.to_dict("records")
    statistics = {name: value for name, value in overall.items() if name not in ("by", "group")}
    entries = {"level": LEVEL, "limits": LIMITS, "statistics": statistics, "groups": groups}
    return run_summary(study.left_out, settings, [*warnings, *study.warnings], **entries)


def ratio_findings(study: RatioStudy) -> list[str]:
    overall = study.overall
    # PRD and PRB can show the same problem, which is then stated once with both numbers.
    problems: dict[str, list[str]] = {}
    for name in LIMITS:
        side = limit_side(name, overall[name], overall[name])
        if side == 0:
            continue
        number = f"{NAMES[name]} {formats.fixed(overall[name], DECIMALS[name])}"
        if not _clearly_outside(overall, name):
            number = tr("{number}, which could be chance", number=number)
        too_low, too_high = PROBLEMS[name]
        problems.setdefault(too_high if side > 0 else too_low, []).append(number)
    return [
        formats.paragraph(
            tr('"{field}" is outside the usual limits.', field=study.value)
            if problems
            else tr('"{field}" is within the usual limits.', field=study.value),
            *(problem.format(numbers="; ".join(numbers)) for problem, numbers in problems.items()),
        ),
        tr(
            "Over {sales}, the median ratio of value to price is {share}%. The ratios differ from that median by "
            "{cod}% of it on average.",
            sales=counted(overall["sales"], "sale"),
            share=formats.fixed(100 * overall["median_ratio"], 1),
            cod=formats.fixed(overall["cod"], 1),
        ),
        *(_group_finding(field, groups) for field, groups in study.table.iloc[1:].groupby("by", sort=False)),
    ]


def _group_finding(field: str, groups: pd.DataFrame) -> str:
    comparable = groups[groups["median_ratio_low"].notna()].sort_values("median_ratio")
    if len(comparable) < 2:
        return tr('"{field}" has fewer than two groups with enough sales to be compared.', field=field)
    return tr(
        'By "{field}", the median ratio runs from {low} for "{lowest}" to {high} for "{highest}". Of the {count:,} '
        "groups with enough sales, the number clearly outside a limit is {outside:,}.",
        field=field,
        low=formats.fixed(comparable["median_ratio"].iloc[0], 3),
        lowest=comparable["group"].iloc[0],
        high=formats.fixed(comparable["median_ratio"].iloc[-1], 3),
        highest=comparable["group"].iloc[-1],
        outside=comparable["outside"].notna().sum(),
        count=len(comparable),
    )


def ratio_report(study: RatioStudy, summary: Json, command: Repeat | None = None) -> str:
    used = study.left_out == ""
    values = study.values[used]
    prices = study.prices[used]
    return render_page(
        "ratiostudy",
        summary,
        ratio_findings(study),
        command,
        study=study,
        names=NAMES,
        decimals=DECIMALS,
        meanings=MEANINGS,
        verdict=_verdict,
        clearly_outside=_clearly_outside,
        max_groups=MAX_GROUPS_SHOWN,
        plots=[_histogram(values / prices), _by_market_value(values, prices)],
    )


def _clearly_outside(row: Mapping[str, Any], statistic: str) -> bool:
    """Whether the statistic's whole interval is outside the usual limits."""
    low = row[f"{statistic}_low"]
    high = row[f"{statistic}_high"]
    return low is not None and high is not None and limit_side(statistic, low, high) != 0


def _verdict(row: Mapping[str, Any], statistic: str) -> str:
    estimate = row[statistic]
    if estimate is None:
        return ""
    verdicts = CLEAR_VERDICTS if _clearly_outside(row, statistic) else VERDICTS
    return verdicts[limit_side(statistic, estimate, estimate)]


def _histogram(ratios: Vector) -> Picture:
    axes = drawing.canvas(x=plot_label("Value / price"), y=plot_label("Number of sales"))
    lower, median, upper = np.quantile(ratios, [0.25, 0.5, 0.75])
    half_width = max(3 * (upper - lower), 0.15 * median)  # three interquartile ranges, so outliers do not stretch it
    ends = (max(median - half_width, 0), median + half_width)
    bins = int(np.clip(np.sqrt(len(ratios)), 8, 50))  # the square-root rule, within what can be read
    axes.hist(np.clip(ratios, *ends), bins=bins, range=ends, color=drawing.BLUE)
    axes.axvline(median, color=drawing.INK, linewidth=1)
    note = tr("The line is the median. The outermost bars include all beyond them.")
    return drawing.picture(axes, tr("Spread of the ratios"), note)


def _by_market_value(values: Vector, prices: Vector) -> Picture:
    """Vertical equity: the quartiles of the ratios, in classes from cheap to expensive."""
    ratios = values / prices
    market_values = (values / np.median(ratios) + prices) / 2  # the IAAO's proxy, as in PRB
    class_count = int(np.clip(len(ratios) // SALES_PER_CLASS, 2, MAX_VALUE_CLASSES))
    classes = np.array_split(np.lexsort((ratios, market_values)), class_count)
    lower, middle, upper = np.array([np.quantile(ratios[rows], [0.25, 0.5, 0.75]) for rows in classes]).T
    axes = drawing.canvas(x=plot_label("Class of market value, low to high"), y=plot_label("Value / price"))
    numbers = np.arange(1, len(classes) + 1)
    axes.axhline(np.median(ratios), color=drawing.GREY, linewidth=0.7, zorder=1)
    axes.errorbar(numbers, middle, [middle - lower, upper - middle], fmt="o", color=drawing.BLUE, markersize=4)
    axes.set_xticks(numbers)
    note = tr(
        "The median and the quartiles of each class. As in PRB, market value is the mean of the price and of the value "
        "divided by the median ratio."
    )
    return drawing.picture(axes, tr("Cheap and expensive properties"), note)


RATIO_REPORTER = Reporter(summary=ratio_summary, findings=ratio_findings, page=ratio_report)
