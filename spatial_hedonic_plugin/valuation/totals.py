"""From a scenario's simulated effects to money: for each parcel, and in total by band."""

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
from .predictor import Predictor
from .uplift import DRAWS

LEVEL = 0.95
ENDS = ("", "_low", "_high")


@dataclass(frozen=True, eq=False)
class Worth:
    """Each parcel's value before the change, and why some have none."""

    logged: bool
    base: Vector
    quantity: Vector
    reasons: Vector

    def measures(self, rows: Indices, effect: Matrix) -> dict[str, Matrix]:
        base = self.base[rows, None]
        if self.logged:
            share = np.expm1(effect)
            return {"percent": 100 * share, "effect": effect, "uplift": share * base}
        money = effect * self.quantity[rows, None]
        return {"percent": 100 * money / np.where(base > 0, base, np.nan), "effect": effect, "uplift": money}


def read_worth(
    predictor: Predictor,
    frame: pd.DataFrame,
    points: Points,
    value: str | None,
    quantity: str | None,
    warnings: list[str],
    progress: Progress,
) -> Worth:
    require_fields(frame, [name for name in (value, quantity) if name])
    reasons = location_reasons(points)
    needed = [*predictor.number_fields, *predictor.levels]
    lacking = [name for name in needed if name not in frame.columns]
    if value:
        unit = _amounts(frame[value], reasons)
    elif lacking:
        unit = np.full(len(frame), np.nan)
        leave_out(reasons, np.full(len(frame), predictor.log_target), Reason(Code.NO_VALUE))
        warnings.append(
            tr(
                "The parcels have no value, since they lack the model's fields {fields}. Add those, or name a field "
                "of values.",
                fields=examples(lacking),
            )
        )
    else:
        require_fields(frame, needed)
        predicted = predictor.predict(frame, points, 0.9, progress)
        unit = predicted["value_mean"].to_numpy()
        reasons = reasons_of_column(predicted["left_out"])
        doubts = predicted["caution"].dropna()
        if len(doubts):
            warnings.append(
                tr(
                    "The value of {parcels} is doubtful: {cautions}.",
                    parcels=counted(len(doubts), "parcel"),
                    cautions=examples(map(shown_reason, dict.fromkeys(doubts.tolist()))),
                )
            )
    count = _amounts(frame[quantity], reasons) if quantity else np.ones(len(frame))
    count = np.where(reasons == "", count, np.nan)
    return Worth(predictor.log_target, unit * count, count, reasons)


def _amounts(column: pd.Series, reasons: Vector) -> Vector:
    numbers = checked_numbers(column, reasons)
    leave_out(reasons, numbers < 0, Reason(Code.NEGATIVE, field=column.name))
    return numbers


class UpliftTotals:
    """Keeps each parcel's intervals, and each band's sums draw by draw. Rows count among the located parcels."""

    def __init__(self, worth: Worth, located: Indices, band: Indices, bands: int) -> None:
        self._worth, self._located, self._band = worth, located, band
        nothing = np.full((len(worth.base), 3), np.nan)
        nothing[located] = 0
        self._parcels = worth.measures(np.arange(len(nothing)), nothing)
        self._sums = {name: np.zeros((bands, 1 + DRAWS)) for name in ("percent", "uplift")}

    def add(self, rows: Indices, effect: Matrix) -> None:
        parcels = self._located[rows]
        for name, values in self._worth.measures(parcels, interval(effect)).items():
            self._parcels[name][parcels] = values
        draws, band = self._worth.measures(parcels, effect), self._band[rows]
        for name, sums in self._sums.items():
            for each in np.unique(band):
                sums[each] += np.nansum(draws[name][band == each], axis=0)

    def columns(self) -> dict[str, Vector]:
        return {key: own for name, values in self._parcels.items() for key, own in named(name, values).items()}

    def bands(self, edges: Vector) -> pd.DataFrame:
        def summed(values: Vector) -> Vector:
            sums = np.bincount(self._band, np.nan_to_num(values[self._located].astype(float)), len(edges) + 1)
            return np.append(sums, sums.sum())

        effect, percent, money = (self._parcels[name][:, 0] for name in ("effect", "percent", "uplift"))
        sums = {name: interval(np.vstack([own, own.sum(axis=0)])) for name, own in self._sums.items()}
        counts = {
            "parcels": np.isfinite(effect),
            "gaining": effect > 0,
            "losing": effect < 0,
            "valued": ~np.isnan(money),
        }
        counts = {name: summed(mask).astype(int) for name, mask in counts.items()}
        unknown, with_percent = (counts["valued"] == 0) & (counts["parcels"] > 0), summed(np.isfinite(percent))
        starts = np.append(0, edges)
        names = [f"{start:,.10g} to {end:,.10g} m" for start, end in zip(starts, edges)]
        return pd.DataFrame(
            {
                "band": [*names, f"over {edges[-1]:,.10g} m", "all"],
                "from_m": np.append(starts, 0),
                "to_m": np.append(edges, [np.nan, np.nan]),
                **counts,
                "base_value": np.where(summed(np.isfinite(self._worth.base)) > 0, summed(self._worth.base), np.nan),
                **named("percent", sums["percent"] / np.where(with_percent > 0, with_percent, np.nan)[:, None]),
                **named("uplift", np.where(unknown[:, None], np.nan, sums["uplift"])),
            }
        )


def interval(draws: Matrix) -> Matrix:
    """The estimate, which is the first column, and the interval of the other columns."""
    return np.column_stack([draws[:, 0], *np.quantile(draws[:, 1:], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=1)])


def named(name: str, intervals: Matrix) -> dict[str, Vector]:
    return {name + end: values for end, values in zip(ENDS, intervals.T)}
