"""The coefficient table, with each coefficient as a change in price."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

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

    @property
    def clear(self) -> bool:
        return is_clear(self.coefficient)


def coefficient_rows(fit: Json, group: Json, comparisons: Mapping[str, str] | None = None) -> list[CoefficientRow]:
    """One row for each term. `comparisons` words the model's own terms that are price effects of one unit."""
    scale, rows = PriceScale.of(fit), []
    for term, coefficient in fit["coefficients"].items():
        about = group["terms"].get(term)
        comparison, step = comparison_of(about, scale) if about else ((comparisons or {}).get(term, ""), 1.0)
        if not comparison or coefficient["estimate"] is None:
            rows.append(CoefficientRow(term, coefficient))
            continue
        effect = coefficient["estimate"] * step
        if about and scale.logged and (about["kind"] == "level" or about.get("dummy")):
            effect -= (coefficient.get("std_error") or 0.0) ** 2 / 2  # Kennedy (1981)
        low, high = (None if coefficient.get(end) is None else coefficient[end] * step for end in ("low", "high"))
        rows.append(CoefficientRow(term, coefficient, comparison, scale.signed(effect), scale.interval(low, high)))
    return rows


def comparison_of(term: Json, scale: PriceScale) -> tuple[str, float]:
    """The difference in a predictor to quote: in words, and in the term's own units."""
    kind, field = term["kind"], term.get("field")
    if kind == "intercept":
        return "", 0.0
    if kind == "level":
        return f"{formats.quoted(term['level'])} against the base, {formats.quoted(term['base'])}", 1.0
    if kind == "number":
        if term["dummy"]:
            return f"{field} is 1 rather than 0", 1.0
        return f"{field} higher by {formats.number(term['step'], 1)}", term["step"]
    logged = field if kind == "log" else f"1 + {field}"
    return f"{logged} 10% higher{' (the estimate is an elasticity)' if scale.logged else ''}", TEN_PER_CENT_MORE
