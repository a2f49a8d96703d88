"""A ratio study as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Vector
from ..data.table import count_reasons
from ..valuation.ratios import LEVEL, LIMITS, RatioStudy, side
from . import drawing, formats
from .drawing import Picture
from .html import page_template
from .summary import FORMAT, Json, plain_data

NAMES = dict(zip(LIMITS, ("Median ratio", "COD", "PRD", "PRB")))
DECIMALS = dict(zip(LIMITS, (3, 1, 3, 3)))
MEANINGS = {
    "median_ratio": "Level: value over price, for the middle sale",
    "cod": "Uniformity: mean distance from that ratio, in per cent",
    "prd": "Above 1 if dear properties have lower ratios",
    "prb": "Relative change of the ratio as worth doubles",
}
_REGRESSIVE = "dear properties are valued low beside cheap ones"
_PROGRESSIVE = "dear properties are valued high beside cheap ones"
FAULTS = {  # below the limits, and above them
    "median_ratio": ("values are too low", "values are too high"),
    "cod": ("values follow prices more closely than is likely for unsold properties", "ratios vary too much"),
    "prd": (_PROGRESSIVE, _REGRESSIVE),
    "prb": (_REGRESSIVE, _PROGRESSIVE),
}
MOST_GROUPS_SHOWN = 200


def run_summary(reasons: Vector, settings: Mapping[str, Any], warnings: Sequence[str], **rest: Any) -> Json:
    """`reasons` says why each input row was left out, and is "" for those used."""
    rows = {"used": np.count_nonzero(reasons == ""), "left_out": count_reasons(reasons)}
    warnings = list(dict.fromkeys(warnings))
    return plain_data({"format": FORMAT, "settings": settings, "warnings": warnings, "rows": rows, **rest})


def ratio_summary(study: RatioStudy, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    overall, *groups = study.table.to_dict("records")
    statistics = {name: value for name, value in overall.items() if name not in ("by", "group")}
    parts = {"level": LEVEL, "limits": LIMITS, "statistics": statistics, "groups": groups}
    return run_summary(study.left_out, settings, [*warnings, *study.warnings], **parts)


def ratio_findings(study: RatioStudy) -> list[str]:
    overall = study.overall
    sides = {name: side(name, overall[name], overall[name]) for name in LIMITS}
    faults: dict[str, list[str]] = {}
    for name in (name for name in LIMITS if sides[name]):
        doubt = "" if side(name, overall[f"{name}_low"], overall[f"{name}_high"]) else ", which could be chance"
        number = f"{NAMES[name].replace('Median', 'median')} {formats.fixed(overall[name], DECIMALS[name])}{doubt}"
        faults.setdefault(FAULTS[name][sides[name] > 0], []).append(number)
    verdict = formats.listed(f"{fault} ({'; '.join(numbers)})" for fault, numbers in faults.items()) if faults else ""
    return [
        f'"{study.value}" is outside the usual limits: {verdict}.'
        if faults
        else f'"{study.value}" is within the usual limits.',
        f"Over {formats.counted(overall['sales'], 'sale')}, the middle value is "
        f"{formats.fixed(100 * overall['median_ratio'], 1)}% of its price, and ratios lie "
        f"{formats.fixed(overall['cod'], 1)}% from that on average.",
        *(_group_finding(field, groups) for field, groups in study.table.iloc[1:].groupby("by", sort=False)),
    ]


def _group_finding(field: str, groups: Any) -> str:
    judged = groups[groups["median_ratio_low"].notna()].sort_values("median_ratio")
    if len(judged) < 2:
        return f'"{field}" has fewer than two groups with enough sales to be compared.'
    low, high = (
        f"{formats.fixed(row['median_ratio'], 3)} for {formats.quoted(row['group'])}"
        for row in (judged.iloc[0], judged.iloc[-1])
    )
    return (
        f'By "{field}", the median ratio runs from {low} to {high}. Groups that clearly miss a limit: '
        f"{judged['outside'].notna().sum():,} of the {len(judged):,} with enough sales."
    )


def ratio_report(study: RatioStudy, summary: Json, command: str | None = None) -> str:
    used = study.left_out == ""
    return page_template("ratiostudy").render(
        study=study,
        summary=summary,
        findings=ratio_findings(study),
        names=NAMES,
        decimals=DECIMALS,
        meanings=MEANINGS,
        side=side,
        most=MOST_GROUPS_SHOWN,
        plots=[_histogram(study.values[used] / study.prices[used]), _by_worth(study.values[used], study.prices[used])],
        command=command,
        version=__version__,
    )


def _histogram(ratios: Vector) -> Picture:
    axes = drawing.canvas(x="Value / price", y="Sales")
    lower, median, upper = np.quantile(ratios, [0.25, 0.5, 0.75])
    reach = max(3 * (upper - lower), 0.15 * median)
    ends = (max(median - reach, 0), median + reach)
    axes.hist(np.clip(ratios, *ends), bins=int(np.clip(np.sqrt(len(ratios)), 8, 50)), range=ends, color=drawing.BLUE)
    axes.axvline(median, color=drawing.INK, linewidth=1)
    return drawing.picture(axes, "Ratios", "The line is the median. The outermost bars include all beyond them.")


def _by_worth(values: Vector, prices: Vector) -> Picture:
    ratios = values / prices
    worth = (values / np.median(ratios) + prices) / 2
    classes = np.array_split(np.lexsort((ratios, worth)), int(np.clip(len(ratios) // 10, 2, 10)))
    lower, middle, upper = np.array([np.quantile(ratios[rows], [0.25, 0.5, 0.75]) for rows in classes]).T
    axes = drawing.canvas(x="Classes of worth, from cheap to dear", y="Value / price")
    numbers = np.arange(1, len(classes) + 1)
    axes.axhline(np.median(ratios), color=drawing.GREY, linewidth=0.7, zorder=1)
    axes.errorbar(numbers, middle, [middle - lower, upper - middle], fmt="o", color=drawing.BLUE, markersize=4)
    axes.set_xticks(numbers)
    note = "The median and the middle half of each class. Worth is the mean of price and value, as in PRB."
    return drawing.picture(axes, "Cheap and dear properties", note)
