"""Coefficients that vary over space, in words."""

from __future__ import annotations

from .coefficients import comparison_of
from .effects import PriceScale
from .summary import Json

QUOTED = 3


def varying_part(fit: Json) -> dict[str, Json]:
    return {term: row for term, row in fit["coefficients"].items() if "median" in row}


def constant_part(fit: Json) -> Json:
    """The fit with only the coefficients that are the same everywhere."""
    return {**fit, "coefficients": {term: row for term, row in fit["coefficients"].items() if "median" not in row}}


def widest_spread(fit: Json, group: Json) -> list[str]:
    """How the effects of the first predictors that vary differ between places."""
    scale, sentences = PriceScale.of(fit), []
    for term, row in varying_part(fit).items():
        words, step = comparison_of(group["terms"][term], scale) if term in group["terms"] else ("", 0.0)
        if words and row["sd"]:
            median, low, high = (
                scale.signed(row[key] * step) for key in ("median", "lower_quartile", "upper_quartile")
            )
            if low == high:
                continue
            sentences.append(
                f"For {words.replace(' (the estimate is an elasticity)', '')}, the price changes by {median} at the "
                f"median site, and by between {low} and {high} at half of the sites."
            )
    return sentences[:QUOTED]
