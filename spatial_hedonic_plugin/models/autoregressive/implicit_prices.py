"""Implicit (hedonic) prices: what one more unit of a field adds to the price, in money and in per cent."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...arrays import Vector
from ...data.sample import Sample

MAX_EXPONENT = 700  # a little above it, exp overflows


def implicit_prices(sample: Sample, term: int, rows: Vector, coefficient: Mapping[str, float]) -> dict[str, float]:
    """At the means of the masked `rows`. For a dummy it is the whole step from 0 to 1.

    `money` and `percent` come from the coefficient, and `money_total` and `percent_total` from the total effect.
    """
    kind = sample.terms[term].kind
    response = sample.response[rows]
    mean_price = float(np.mean(np.exp(response) if sample.log_target else response))
    # The derivative of the term in its field: 1 / x for log(x), and 1 / (1 + x) for log(1 + x).
    derivative = 1 / float(np.mean(np.exp(sample.design[rows, term]))) if kind in ("log", "log1p") else 1.0
    is_dummy = kind in ("level", "number") and bool(np.isin(sample.design[:, term], (0, 1)).all())
    effects = {"": (coefficient["estimate"], coefficient["std_error"])}
    if "total" in coefficient:
        effects["_total"] = coefficient["total"], coefficient.get("total_std_error", coefficient["std_error"])
    prices = {}
    for suffix, (effect, std_error) in effects.items():
        if is_dummy and sample.log_target:  # Kennedy's correction: exp(b - Var(b) / 2) - 1
            change = float(np.expm1(min(effect - std_error**2 / 2, MAX_EXPONENT)))
        else:
            change = effect * derivative
        money = change * mean_price if sample.log_target else change
        prices[f"money{suffix}"] = money
        prices[f"percent{suffix}"] = 100 * money / mean_price if mean_price > 0 else np.nan
    return prices
