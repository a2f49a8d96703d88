"""Coefficients that vary over space, as changes in price."""

from __future__ import annotations

from dataclasses import dataclass

from ..language import tr
from .coefficients import comparison_of
from .effects import PriceScale
from .summary import Json

QUOTED = 3  # effects in a finding
SPREAD = ("minimum", "lower_quartile", "median", "upper_quartile", "maximum")


@dataclass(frozen=True)
class Changes:
    """A row of a table of one predictor's effects."""

    term: str
    comparison: str
    changes: list[str]


def varying_part(fit: Json) -> dict[str, Json]:
    return {term: row for term, row in fit["coefficients"].items() if "median" in row}


def constant_part(fit: Json) -> Json:
    """The fit with only the coefficients that are the same everywhere."""
    return {**fit, "coefficients": {term: row for term, row in fit["coefficients"].items() if "median" not in row}}


def spreads(fit: Json, group: Json) -> list[Changes]:
    """One for each predictor whose effect differs between the sites, with a change for each of `SPREAD`."""
    scale, found = PriceScale.of(fit), []
    for term, row in varying_part(fit).items():
        words, step = comparison_of(group["terms"][term]) if term in group["terms"] else ("", 0.0)
        if words and row["sd"]:
            found.append(Changes(term, words, [scale.signed(row[key] * step) for key in SPREAD]))
    return found


def spread_findings(fit: Json, group: Json) -> list[str]:
    """How the effects of the first predictors that vary differ between places."""
    return [
        tr(
            "For {comparison}, the price changes by {median} at the median site, and by between {low} and {high} at "
            "half of the sites.",
            comparison=spread.comparison,
            low=low,
            median=median,
            high=high,
        )
        for spread in spreads(fit, group)
        for _, low, median, high, _ in [spread.changes]
        if low != high
    ][:QUOTED]
