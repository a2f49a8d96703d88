"""The coefficient table, with each coefficient as a change in price."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..language import tr
from . import formats
from .effects import PriceScale, is_clear
from .summary import Json

TEN_PER_CENT_MORE = math.log(1.1)


@dataclass(frozen=True)
class CoefficientRow:
    term: str
    coefficient: Json
    comparison: str = ""  # what is set against what; empty for a term that is no price effect
    change: str = ""
    interval: str = ""
    logged_field: str = ""  # of a logged predictor

    @property
    def clear(self) -> bool:
        return is_clear(self.coefficient)


def coefficient_rows(fit: Json, group: Json, comparisons: Mapping[str, str] | None = None) -> list[CoefficientRow]:
    """One row for each term. `comparisons` words the model's own terms that are price effects of one unit."""
    scale, rows = PriceScale.of(fit), []
    for term, coefficient in fit["coefficients"].items():
        about = group["terms"].get(term)
        comparison, step = comparison_of(about) if about else ((comparisons or {}).get(term, ""), 1.0)
        if not comparison or coefficient["estimate"] is None:
            rows.append(CoefficientRow(term, coefficient))
            continue
        effect = coefficient["estimate"] * step
        if about and scale.logged and (about["kind"] == "level" or about.get("dummy")):
            effect -= (coefficient.get("std_error") or 0.0) ** 2 / 2  # Kennedy (1981)
        low, high = (None if coefficient.get(end) is None else coefficient[end] * step for end in ("low", "high"))
        field = about["field"] if about and about["kind"] in ("log", "log1p") else ""
        rows.append(
            CoefficientRow(term, coefficient, comparison, scale.signed(effect), scale.interval(low, high), field)
        )
    return rows


def comparison_of(term: Json) -> tuple[str, float]:
    """The difference in a predictor to quote: in words, and in the term's own units."""
    kind, field = term["kind"], term.get("field")
    if kind == "intercept":
        return "", 0.0
    if kind == "level":
        return tr('{field} "{level}" rather than "{base}"', field=field, level=term["level"], base=term["base"]), 1.0
    if kind == "number":
        if term["dummy"]:
            return tr("{field} at 1 rather than 0", field=field), 1.0
        return tr("{field} higher by {step}", field=field, step=formats.number(term["step"], 1)), term["step"]
    return tr("{field} 10% higher", field=field if kind == "log" else f"1 + {field}"), TEN_PER_CENT_MORE
