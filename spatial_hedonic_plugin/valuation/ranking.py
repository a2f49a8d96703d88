"""Scores held-out values against the prices, and ranks the models by them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Indices, Vector
from ..data.reasons import Code, Reason, count_reasons, leave_out, reasons_of_column, shown_reason
from ..language import tr
from .model import Model
from .ratios import SMALL_GROUP, ratio_statistics


def failures(found: pd.DataFrame, fold: Indices) -> Vector:
    """Why each held-out row has no value that can be scored."""
    reasons = reasons_of_column(found["left_out"])
    values = found["value"].to_numpy(dtype=float)
    leave_out(reasons, (fold > 0) & ~(np.isfinite(values) & (values > 0)), Reason(Code.NO_POSITIVE_VALUE))
    return reasons


def rank_models(
    models: Mapping[str, Model],
    predictions: Mapping[str, pd.DataFrame],
    prices: Vector,
    common: Vector,
    fold: Indices,
    unit: Indices,
) -> pd.DataFrame:
    fields = {name: f"held_out_{number}" for number, name in enumerate(models, 1)}
    errors = {name: np.log(found["value"].to_numpy()[common] / prices[common]) for name, found in predictions.items()}
    order = sorted(models, key=lambda name: _rmse(errors[name]))
    best = errors[order[0]]
    return pd.DataFrame(
        {
            "rank": rank,
            "model": name,
            "tool": models[name].tool,
            "rmse": _rmse(errors[name]),
            "behind": _rmse(errors[name]) - _rmse(best),
            "behind_se": _paired_error(errors[name], best, unit[common]) if rank > 1 else np.nan,
            **_scores(predictions[name][common], errors[name], prices[common]),
            "sales": int(common.sum()),
            "no_value": np.count_nonzero(failures(predictions[name], fold) != ""),
            "field": fields[name],
        }
        for rank, name in enumerate(order, 1)
    )


def _rmse(errors: Vector) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _scores(found: pd.DataFrame, errors: Vector, prices: Vector) -> dict[str, Any]:
    values, low, high = found[["value", "value_low", "value_high"]].to_numpy(dtype=float).T
    bounded = ~np.isnan(low) & ~np.isnan(high)
    return {
        "mae": float(np.abs(errors).mean()),
        "median_ape": 100 * float(np.median(np.abs(values / prices - 1))),
        "coverage": 100 * float(((low <= prices) & (prices <= high))[bounded].mean()) if bounded.any() else np.nan,
        **ratio_statistics(values, prices),
    }


def _paired_error(errors: Vector, best: Vector, unit: Indices) -> float:
    """The standard error of the difference of two RMSEs, by the delta method, clustered by `unit`."""
    mine, theirs = (own**2 / (2 * _rmse(own) or 1) for own in (errors, best))
    differences = mine - theirs
    sums = np.bincount(np.unique(unit, return_inverse=True)[1], differences - differences.mean())
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1))) / len(errors) if len(sums) > 1 else np.nan


def ranking_warnings(predictions: Mapping[str, pd.DataFrame], common: Vector, fold: Indices) -> tuple[str, ...]:
    warnings = []
    for name, found in predictions.items():
        failed = count_reasons(failures(found, fold))
        if failed:
            warnings.append(
                tr(
                    'Held-out rows that "{name}" could not value: {count:,} (most often: {reason}). They count for no '
                    "model, which may flatter this one.",
                    name=name,
                    count=sum(failed.values()),
                    reason=shown_reason(next(iter(failed))),
                )
            )
    cautions = np.array([reasons_of_column(found["caution"])[common] for found in predictions.values()])
    if (cautions != "").any():
        warnings.append(
            tr(
                "Sales whose held-out value comes with a caution: {count:,} (most often: {caution}). They count in "
                "the ranking.",
                count=(cautions != "").any(axis=0).sum(),
                caution=shown_reason(next(iter(count_reasons(cautions.ravel())))),
            )
        )
    if common.sum() < SMALL_GROUP:
        warnings.append(
            tr("The ranking rests on only {count} sales. Hold out more, as with a longer period.", count=common.sum())
        )
    return tuple(warnings)
