"""The coefficient table, with each coefficient as a change in price."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..language import tr
from . import formats
from .effects import PriceScale, is_clear
from .summary import Json

TEN_PER_CENT_MORE = math.log(1.1)  # what 10% more of a field adds to its logarithm


@dataclass(frozen=True)
class CoefficientRow:
    term: str
    coefficient: Json
    comparison: str = ""  # what is compared, such as "age higher by 10"; empty for a term that is not a price effect
    change: str = ""
    interval: str = ""
    logged_field: str = ""  # the field's name, if the term is its logarithm

    @property
    def clear(self) -> bool:
        return is_clear(self.coefficient)


def coefficient_rows(fit: Json, group: Json, comparisons: Mapping[str, str] | None = None) -> list[CoefficientRow]:
    """One row for each term.

    `comparisons` gives the words for terms that the model adds, such as a network's. They are quoted for one unit.
    """
    scale = PriceScale.of(fit)
    rows = []
    for name, coefficient in fit["coefficients"].items():
        term = group["terms"].get(name, {})
        comparison, step = comparison_of(term) if term else ((comparisons or {}).get(name, ""), 1.0)
        if not comparison or coefficient["estimate"] is None:
            rows.append(CoefficientRow(name, coefficient))
            continue
        effect = coefficient["estimate"] * step
        is_dummy = term.get("kind") == "level" or term.get("dummy")
        if scale.logged and is_dummy:
            # exp(b) overstates a dummy's effect. Kennedy (1981) corrects it to exp(b - var(b) / 2).
            effect -= (coefficient.get("std_error") or 0.0) ** 2 / 2
        low, high = (None if coefficient.get(end) is None else coefficient[end] * step for end in ("low", "high"))
        logged_field = term["field"] if term.get("kind") in ("log", "log1p") else ""
        rows.append(
            CoefficientRow(name, coefficient, comparison, scale.signed(effect), scale.interval(low, high), logged_field)
        )
    return rows


def comparison_of(term: Json) -> tuple[str, float]:
    """The difference in a predictor to quote: in words, and in the term's own units."""
    kind = term["kind"]
    field = term.get("field")
    if kind == "intercept":
        return "", 0.0
    if kind == "level":
        return tr('{field} "{level}" rather than "{base}"', field=field, level=term["level"], base=term["base"]), 1.0
    if kind == "number":
        if term["dummy"]:
            return tr("{field} at 1 rather than 0", field=field), 1.0
        return tr("{field} higher by {step}", field=field, step=formats.number(term["step"], 1)), term["step"]
    return tr("{field} 10% higher", field=field if kind == "log" else f"1 + {field}"), TEN_PER_CENT_MORE
