"""A ratio study as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Vector
from ..language import counted, tr
from ..valuation.ratios import LEVEL, LIMITS, RatioStudy, limit_side
from . import drawing, formats
from .drawing import Picture
from .fonts import plot_label
from .page import render_page
from .reporter import Reporter
from .summary import Json, run_summary

NAMES = dict(zip(LIMITS, (tr("Median ratio"), "COD", "PRD", "PRB")))
DECIMALS = dict(zip(LIMITS, (3, 1, 3, 3)))
MEANINGS = {
    "median_ratio": tr("Level: value over price, for the middle sale"),
    "cod": tr("Uniformity: mean distance from that ratio, in per cent"),
    "prd": tr("Above 1 if dear properties have lower ratios"),
    "prb": tr("Relative change of the ratio as worth doubles"),
}
_REGRESSIVE = tr("Dear properties are valued low beside cheap ones ({numbers}).")
_PROGRESSIVE = tr("Dear properties are valued high beside cheap ones ({numbers}).")
FAULTS = {  # below the limits, and above them
    "median_ratio": (tr("Values are too low ({numbers})."), tr("Values are too high ({numbers}).")),
    "cod": (
        tr("Values follow prices more closely than is likely for unsold properties ({numbers})."),
        tr("Ratios vary too much ({numbers})."),
    ),
    "prd": (_PROGRESSIVE, _REGRESSIVE),
    "prb": (_REGRESSIVE, _PROGRESSIVE),
}
MAX_GROUPS_SHOWN = 200


def ratio_summary(study: RatioStudy, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    overall, *groups = study.table.to_dict("records")
    statistics = {name: value for name, value in overall.items() if name not in ("by", "group")}
    parts = {"level": LEVEL, "limits": LIMITS, "statistics": statistics, "groups": groups}
    return run_summary(study.left_out, settings, [*warnings, *study.warnings], **parts)


def ratio_findings(study: RatioStudy) -> list[str]:
    overall = study.overall
    sides = {name: limit_side(name, overall[name], overall[name]) for name in LIMITS}
    faults: dict[str, list[str]] = {}
    for name in (name for name in LIMITS if sides[name]):
        number = f"{NAMES[name]} {formats.fixed(overall[name], DECIMALS[name])}"
        if not limit_side(name, overall[f"{name}_low"], overall[f"{name}_high"]):
            number = tr("{number}, which could be chance", number=number)
        faults.setdefault(FAULTS[name][sides[name] > 0], []).append(number)
    return [
        formats.paragraph(
            tr('"{field}" is outside the usual limits.', field=study.value)
            if faults
            else tr('"{field}" is within the usual limits.', field=study.value),
            *(fault.format(numbers="; ".join(numbers)) for fault, numbers in faults.items()),
        ),
        tr(
            "Over {sales}, the middle value is {share}% of its price, and ratios lie {cod}% from that on average.",
            sales=counted(overall["sales"], "sale"),
            share=formats.fixed(100 * overall["median_ratio"], 1),
            cod=formats.fixed(overall["cod"], 1),
        ),
        *(_group_finding(field, groups) for field, groups in study.table.iloc[1:].groupby("by", sort=False)),
    ]


def _group_finding(field: str, groups: Any) -> str:
    judged = groups[groups["median_ratio_low"].notna()].sort_values("median_ratio")
    if len(judged) < 2:
        return tr('"{field}" has fewer than two groups with enough sales to be compared.', field=field)
    return tr(
        'By "{field}", the median ratio runs from {low} for "{lowest}" to {high} for "{highest}". Groups that clearly '
        "miss a limit: {missing:,} of the {count:,} with enough sales.",
        field=field,
        low=formats.fixed(judged["median_ratio"].iloc[0], 3),
        lowest=judged["group"].iloc[0],
        high=formats.fixed(judged["median_ratio"].iloc[-1], 3),
        highest=judged["group"].iloc[-1],
        missing=judged["outside"].notna().sum(),
        count=len(judged),
    )


def ratio_report(study: RatioStudy, summary: Json, command: str | None = None) -> str:
    used = study.left_out == ""
    return render_page(
        "ratiostudy",
        summary,
        ratio_findings(study),
        command,
        study=study,
        names=NAMES,
        decimals=DECIMALS,
        meanings=MEANINGS,
        side=limit_side,
        most=MAX_GROUPS_SHOWN,
        plots=[_histogram(study.values[used] / study.prices[used]), _by_worth(study.values[used], study.prices[used])],
    )


def _histogram(ratios: Vector) -> Picture:
    axes = drawing.canvas(x=plot_label("Value / price"), y=plot_label("Number of sales"))
    lower, median, upper = np.quantile(ratios, [0.25, 0.5, 0.75])
    reach = max(3 * (upper - lower), 0.15 * median)
    ends = (max(median - reach, 0), median + reach)
    axes.hist(np.clip(ratios, *ends), bins=int(np.clip(np.sqrt(len(ratios)), 8, 50)), range=ends, color=drawing.BLUE)
    axes.axvline(median, color=drawing.INK, linewidth=1)
    note = tr("The line is the median. The outermost bars include all beyond them.")
    return drawing.picture(axes, tr("Spread of the ratios"), note)


def _by_worth(values: Vector, prices: Vector) -> Picture:
    ratios = values / prices
    worth = (values / np.median(ratios) + prices) / 2
    classes = np.array_split(np.lexsort((ratios, worth)), int(np.clip(len(ratios) // 10, 2, 10)))
    lower, middle, upper = np.array([np.quantile(ratios[rows], [0.25, 0.5, 0.75]) for rows in classes]).T
    axes = drawing.canvas(x=plot_label("Classes of worth, from cheap to dear"), y=plot_label("Value / price"))
    numbers = np.arange(1, len(classes) + 1)
    axes.axhline(np.median(ratios), color=drawing.GREY, linewidth=0.7, zorder=1)
    axes.errorbar(numbers, middle, [middle - lower, upper - middle], fmt="o", color=drawing.BLUE, markersize=4)
    axes.set_xticks(numbers)
    note = tr("The median and the middle half of each class. Worth is the mean of price and value, as in PRB.")
    return drawing.picture(axes, tr("Cheap and dear properties"), note)


RATIO_REPORTER = Reporter(summary=ratio_summary, findings=ratio_findings, page=ratio_report)
