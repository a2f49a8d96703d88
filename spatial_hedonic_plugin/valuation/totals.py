"""Turns a scenario's simulated effects into money: for each parcel, and in total for each band of distance.

An array of intervals has three columns: the estimate, the low end and the high end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, Vector
from ..data.reasons import Code, Reason, leave_out, location_reasons, reasons_of_column, shown_reason
from ..data.table import checked_numbers
from ..data.values import require_fields
from ..language import counted, examples, tr
from ..progress import Progress
from .predictor import DEFAULT_LEVEL, Predictor
from .uplift import DRAWS

LEVEL = 0.95
ENDS = ("", "_low", "_high")  # what follows a measure's name in the three columns of its interval


@dataclass(frozen=True, eq=False)
class ParcelValues:
    """Each parcel's value before the change, and why some have none."""

    log_target: bool
    base: Vector  # the value of one unit, times `quantity`
    quantity: Vector
    reasons: Vector

    def measures(self, rows: Indices, effect: Matrix) -> dict[str, Matrix]:
        """`effect`, which is on the model's scale with shape (rows, columns), in per cent and in money too."""
        base = self.base[rows, None]
        if self.log_target:
            share = np.expm1(effect)
            return {"percent": 100 * share, "effect": effect, "uplift": share * base}
        money = effect * self.quantity[rows, None]
        return {"percent": 100 * money / np.where(base > 0, base, np.nan), "effect": effect, "uplift": money}


def read_parcel_values(
    predictor: Predictor,
    frame: pd.DataFrame,
    points: Points,
    value_field: str | None,
    quantity_field: str | None,
    warnings: list[str],
    progress: Progress,
) -> ParcelValues:
    """The values in `value_field`, or else the model's mean values if the parcels have the model's fields."""
    require_fields(frame, [name for name in (value_field, quantity_field) if name])
    reasons = location_reasons(points)
    missing_fields = [name for name in predictor.fields if name not in frame.columns]
    if value_field:
        unit_value = _non_negative_numbers(frame[value_field], reasons)
    elif missing_fields:
        unit_value = np.full(len(frame), np.nan)
        if predictor.log_target:  # otherwise the effect is in money already, and needs no value
            leave_out(reasons, np.ones(len(frame), dtype=bool), Reason(Code.NO_VALUE))
        warnings.append(
            tr(
                "The parcels have no value, since they lack the model's fields {fields}. Add those, or name a field "
                "of values.",
                fields=examples(missing_fields),
            )
        )
    else:
        unit_value, reasons = _predicted_values(predictor, frame, points, warnings, progress)
    quantity = _non_negative_numbers(frame[quantity_field], reasons) if quantity_field else np.ones(len(frame))
    quantity = np.where(reasons == "", quantity, np.nan)
    return ParcelValues(predictor.log_target, unit_value * quantity, quantity, reasons)


def _predicted_values(
    predictor: Predictor, frame: pd.DataFrame, points: Points, warnings: list[str], progress: Progress
) -> tuple[Vector, Vector]:
    """The model's mean value of each parcel, and why some have none."""
    require_fields(frame, predictor.fields)
    predicted = predictor.predict(frame, points, DEFAULT_LEVEL, progress)
    cautions = predicted["caution"].dropna().tolist()
    if cautions:
        warnings.append(
            tr(
                "The value of {parcels} is doubtful: {cautions}.",
                parcels=counted(len(cautions), "parcel"),
                cautions=examples(map(shown_reason, dict.fromkeys(cautions))),
            )
        )
    return predicted["value_mean"].to_numpy(), reasons_of_column(predicted["left_out"])


def _non_negative_numbers(column: pd.Series, reasons: Vector) -> Vector:
    numbers = checked_numbers(column, reasons)
    leave_out(reasons, numbers < 0, Reason(Code.NEGATIVE, field=column.name))
    return numbers


class UpliftTotals:
    """Collects each parcel's intervals, and each band's sums draw by draw, since nearby parcels' errors are correlated.

    `located` are the positions of the parcels that have a location, and `distances` their metres to the nearest changed
    station. `edges` are the outer edges of the bands. One more band holds the parcels beyond the last edge.
    """

    def __init__(self, values: ParcelValues, located: Indices, distances: Vector, edges: Vector) -> None:
        self._values = values
        self._located = located
        self._edges = edges
        self._band = np.searchsorted(edges, distances)  # of each located parcel
        n_parcels = len(values.base)
        self._intervals = values.measures(np.arange(n_parcels), zero_intervals(n_parcels, located))
        self._band_draws = {name: np.zeros((len(edges) + 1, 1 + DRAWS)) for name in ("percent", "uplift")}

    def add(self, rows: Indices, effect: Matrix) -> None:
        """Records one chunk of `Uplift.simulate`. `rows` are positions among the located parcels."""
        parcels = self._located[rows]
        # Each measure rises with the effect, so it keeps the effect's quantiles.
        for name, intervals in self._values.measures(parcels, interval(effect)).items():
            self._intervals[name][parcels] = intervals
        draws = self._values.measures(parcels, effect)
        band_of_row = self._band[rows]
        for name, sums in self._band_draws.items():
            for band in np.unique(band_of_row):
                sums[band] += np.nansum(draws[name][band_of_row == band], axis=0)

    def columns(self) -> dict[str, Vector]:
        """Each measure with its interval, for every parcel."""
        columns = {}
        for name, intervals in self._intervals.items():
            columns.update(interval_columns(name, intervals))
        return columns

    def bands(self) -> pd.DataFrame:
        """A row for each band, and a last one for all parcels."""
        effect = self._intervals["effect"][:, 0]
        masks = {
            "parcels": np.isfinite(effect),
            "gaining": effect > 0,
            "losing": effect < 0,
            "valued": ~np.isnan(self._intervals["uplift"][:, 0]),
        }
        counts = {name: self._band_sums(mask).astype(int) for name, mask in masks.items()}

        has_base = self._band_sums(np.isfinite(self._values.base)) > 0
        base_value = np.where(has_base, self._band_sums(self._values.base), np.nan)
        n_percent = self._band_sums(np.isfinite(self._intervals["percent"][:, 0]))
        mean_percent = self._band_intervals("percent") / np.where(n_percent > 0, n_percent, np.nan)[:, None]
        none_valued = (counts["valued"] == 0) & (counts["parcels"] > 0)  # an empty band has an uplift of 0
        uplift = np.where(none_valued[:, None], np.nan, self._band_intervals("uplift"))

        starts = np.append(0, self._edges)
        names = [f"{start:,.10g} to {end:,.10g} m" for start, end in zip(starts, self._edges)]
        return pd.DataFrame(
            {
                "band": [*names, f"over {self._edges[-1]:,.10g} m", "all"],
                "from_m": np.append(starts, 0),
                "to_m": np.append(self._edges, [np.nan, np.nan]),
                **counts,
                "base_value": base_value,
                **interval_columns("percent", mean_percent),
                **interval_columns("uplift", uplift),
            }
        )

    def _band_sums(self, values: Vector) -> Vector:
        """The sum of the parcels' `values` in each band, and then in all. NaN counts as 0."""
        weights = np.nan_to_num(values[self._located].astype(float))
        sums = np.bincount(self._band, weights, minlength=len(self._edges) + 1)
        return np.append(sums, sums.sum())

    def _band_intervals(self, measure: str) -> Matrix:
        """The interval of a measure's sum in each band, and then in all."""
        draws = self._band_draws[measure]
        return interval(np.vstack([draws, draws.sum(axis=0)]))


def zero_intervals(n_rows: int, located: Indices) -> Matrix:
    """The intervals of no change: 0 for the located rows, and NaN for the others."""
    intervals = np.full((n_rows, len(ENDS)), np.nan)
    intervals[located] = 0
    return intervals


def interval(draws: Matrix) -> Matrix:
    """From the estimate and its draws, (rows, 1 + draws), to the estimate and its percentile interval, (rows, 3)."""
    low, high = np.quantile(draws[:, 1:], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=1)
    return np.column_stack([draws[:, 0], low, high])


def interval_columns(name: str, intervals: Matrix) -> dict[str, Vector]:
    """The columns `name`, `name_low` and `name_high`."""
    return {name + end: values for end, values in zip(ENDS, intervals.T)}
