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


def failures(predicted: pd.DataFrame, fold: Indices) -> Vector:
    """Why each held-out row has no value that can be scored."""
    reasons = reasons_of_column(predicted["left_out"])
    values = predicted["value"].to_numpy(dtype=float)
    leave_out(reasons, (fold > 0) & ~(np.isfinite(values) & (values > 0)), Reason(Code.NO_POSITIVE_VALUE))
    return reasons


def rank_models(
    models: Mapping[str, Model],
    predictions: Mapping[str, pd.DataFrame],
    prices: Vector,
    scored: Vector,
    fold: Indices,
    unit: Indices,
) -> pd.DataFrame:
    """The table `Comparison.ranking`. `scored` masks the rows that every model could value."""
    fields = {name: f"held_out_{number}" for number, name in enumerate(models, 1)}
    errors = {name: np.log(table["value"].to_numpy()[scored] / prices[scored]) for name, table in predictions.items()}
    order = sorted(models, key=lambda name: _rmse(errors[name]))
    best_errors = errors[order[0]]
    return pd.DataFrame(
        {
            "rank": rank,
            "model": name,
            "tool": models[name].tool,
            "rmse": _rmse(errors[name]),
            "behind": _rmse(errors[name]) - _rmse(best_errors),
            "behind_se": _rmse_difference_se(errors[name], best_errors, unit[scored]) if rank > 1 else np.nan,
            **_scores(predictions[name][scored], errors[name], prices[scored]),
            "sales": int(scored.sum()),
            "no_value": np.count_nonzero(failures(predictions[name], fold) != ""),
            "field": fields[name],
        }
        for rank, name in enumerate(order, 1)
    )


def _rmse(errors: Vector) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _scores(predicted: pd.DataFrame, errors: Vector, prices: Vector) -> dict[str, Any]:
    values, low, high = predicted[["value", "value_low", "value_high"]].to_numpy(dtype=float).T
    has_interval = ~np.isnan(low) & ~np.isnan(high)
    return {
        "mae": float(np.abs(errors).mean()),
        "median_ape": 100 * float(np.median(np.abs(values / prices - 1))),
        "coverage": 100 * float(((low <= prices) & (prices <= high))[has_interval].mean())
        if has_interval.any()
        else np.nan,
        **ratio_statistics(values, prices),
    }


def _rmse_difference_se(errors: Vector, best_errors: Vector, unit: Indices) -> float:
    """The standard error of the difference of two RMSEs, by the delta method, clustered by `unit`.

    Row i's influence on an RMSE is e_i² / (2 RMSE). With S_g the sum over cluster g of the centred differences of
    influence, and G clusters, the standard error is sqrt(G / (G - 1) Σ S_g²) / n.
    """

    def influence(model_errors: Vector) -> Vector:
        return model_errors**2 / (2 * _rmse(model_errors) or 1)

    differences = influence(errors) - influence(best_errors)
    _, cluster = np.unique(unit, return_inverse=True)
    sums = np.bincount(cluster, differences - differences.mean())  # S, (G,)
    if len(sums) < 2:
        return np.nan
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1))) / len(errors)


def ranking_warnings(predictions: Mapping[str, pd.DataFrame], scored: Vector, fold: Indices) -> tuple[str, ...]:
    warnings = []
    for name, predicted in predictions.items():
        failed = count_reasons(failures(predicted, fold))
        if failed:
            warnings.append(
                tr(
                    'Held-out rows that "{name}" could not value: {count:,} (most often: {reason}). They are not '
                    "scored for any model, so this model may look better than it is.",
                    name=name,
                    count=sum(failed.values()),
                    reason=shown_reason(next(iter(failed))),
                )
            )
    cautions = np.array([reasons_of_column(predicted["caution"])[scored] for predicted in predictions.values()])
    if (cautions != "").any():
        warnings.append(
            tr(
                "Sales whose held-out value comes with a caution: {count:,} (most often: {caution}). They count in "
                "the ranking.",
                count=(cautions != "").any(axis=0).sum(),
                caution=shown_reason(next(iter(count_reasons(cautions.ravel())))),
            )
        )
    if scored.sum() < SMALL_GROUP:
        warnings.append(
            tr(
                "The ranking uses only {count} sales. Hold out more, for example with a longer period.",
                count=scored.sum(),
            )
        )
    return tuple(warnings)
