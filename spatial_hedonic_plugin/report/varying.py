"""Coefficients that vary over space, as changes in price."""

from __future__ import annotations

from dataclasses import dataclass

from ..language import tr
from .coefficients import comparison_of
from .effects import PriceScale
from .summary import Json

QUOTED = 3  # the most effects that a finding quotes
SPREAD = ("minimum", "lower_quartile", "median", "upper_quartile", "maximum")


@dataclass(frozen=True)
class Changes:
    """A table row: one predictor's effect as several changes in price, such as its quartiles over the sites."""

    term: str
    comparison: str
    changes: list[str]


def varying_part(fit: Json) -> dict[str, Json]:
    """The coefficients that vary over space. Only those have a median over the sites."""
    return {term: row for term, row in fit["coefficients"].items() if "median" in row}


def constant_part(fit: Json) -> Json:
    """The fit with only the coefficients that are the same everywhere."""
    varying = varying_part(fit)
    return {**fit, "coefficients": {term: row for term, row in fit["coefficients"].items() if term not in varying}}


def spreads(fit: Json, group: Json) -> list[Changes]:
    """A row for each predictor whose effect differs between the sites, with a change for each of `SPREAD`."""
    scale = PriceScale.of(fit)
    rows = []
    for term, coefficient in varying_part(fit).items():
        comparison, step = comparison_of(group["terms"][term]) if term in group["terms"] else ("", 0.0)
        if comparison and coefficient["sd"]:
            rows.append(Changes(term, comparison, [scale.signed(coefficient[key] * step) for key in SPREAD]))
    return rows


def spread_findings(fit: Json, group: Json) -> list[str]:
    """How the effects of the first predictors that vary differ between places."""
    sentences = []
    for row in spreads(fit, group):
        _, lower_quartile, median, upper_quartile, _ = row.changes
        if lower_quartile != upper_quartile:
            sentences.append(
                tr(
                    "For {comparison}, the price changes by {median} at the median site, and by between {low} and "
                    "{high} at half of the sites.",
                    comparison=row.comparison,
                    low=lower_quartile,
                    median=median,
                    high=upper_quartile,
                )
            )
    return sentences[:QUOTED]
