"""One fit's values for new rows: in money, with an interval, and with a word of caution where one is due."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..arrays import Matrix, Points, Vector, chunks
from ..data.reasons import Code, Reason, add_caution, leave_out, location_reasons, no_reasons, reason_column
from ..data.table import checked_labels, checked_numbers
from ..data.terms import Term
from ..errors import InputError
from ..language import tr
from ..models.engine import Engine, Rows
from ..models.result import Legend, Result
from ..parallel import parallel_map
from ..progress import Progress
from ..space.spacing import distinct_places
from ..stored import stored

SHARES = np.linspace(0, 1, 401)
FAR = 3.0  # times the gap that 99% of the sample's places are within
BEYOND = 0.1  # of a predictor's range in the sample


@stored(
    "predictor",
    "target",
    "log_target",
    "split",
    "terms",
    "levels",
    "engine",
    "bounds",
    "places",
    "farthest",
    "legends",
    "ignored",
    misses="residual_quantiles",
)
@dataclass(frozen=True, eq=False)
class Predictor:
    target: str
    log_target: bool
    split: str | None
    terms: tuple[Term, ...]
    levels: Mapping[str, tuple[str, ...]]  # of each category and label field, the commonest first
    engine: Engine
    residual_quantiles: Vector  # quantiles at `SHARES` of a new sale's error, over its relative spread
    bounds: Matrix  # the lowest, median and highest of each column of the design
    places: Points
    farthest: float  # metres from the nearest of `places`, beyond which a value is an extrapolation
    legends: Mapping[str, Legend]
    ignored: tuple[str, ...] = ()  # categories with one level in this fit, which so has no term for them

    @classmethod
    def of(cls, result: Result) -> Predictor:
        if result.engine is None:
            raise InputError(tr("This model cannot value other properties."))
        sample, places = result.sample, distinct_places(result.sample.coordinates)
        levels = {name: tuple(pd.Series(values).value_counts().index) for name, values in sample.labels.items()}
        for term in (term for term in sample.terms if term.kind == "level"):
            own = (other.level for other in sample.terms if other.kind == "level" and other.field == term.field)
            levels[term.field] = (term.base, *own)
        residual_quantiles = result.prediction_errors
        gaps = _gaps(places) if len(places) > 1 else np.zeros(1)
        return cls(
            *(sample.target, sample.log_target, sample.split, sample.terms, levels, result.engine),
            # A new error falls below the i-th smallest of n with a chance of i / (n + 1).
            np.interp(
                SHARES * (len(residual_quantiles) + 1),
                np.arange(len(residual_quantiles)) + 1,
                np.sort(residual_quantiles),
            ),
            np.quantile(sample.design, [0, 0.5, 1], axis=0),
            places,
            FAR * float(np.quantile(gaps, 0.99)),
            dict(result.legends),
            tuple(name for name in sample.options["categories"] if name not in levels),
        )

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.places, balanced_tree=False)

    @property
    def number_fields(self) -> list[str]:
        return list(dict.fromkeys(term.field for term in self.terms[1:] if term.kind != "level"))

    @property
    def standard_property(self) -> dict[str, float | str]:
        """Each number's median, and each category's commonest level."""
        undo = {"number": float, "log": np.exp, "log1p": np.expm1}
        medians = zip(self.terms, self.bounds[1])
        numbers = {term.field: float(undo[term.kind](value)) for term, value in medians if term.kind in undo}  # type: ignore[operator]
        return {**numbers, **{name: own[0] for name, own in self.levels.items()}}

    def predict(self, frame: pd.DataFrame, points: Points, level: float, progress: Progress) -> pd.DataFrame:
        reasons = location_reasons(points)
        cautions = no_reasons(len(frame))
        sources, labels = self._read(frame, reasons, cautions)
        usable = np.flatnonzero(reasons == "")
        # A run with no usable row still gives every column.
        probe = Rows(self.places[:1], self.bounds[1:2], {name: np.array(own[:1]) for name, own in self.levels.items()})
        columns = {name: np.full(len(frame), np.nan) for name in self._values(probe, level)}

        def fill(chunk: slice, _progress: Progress) -> None:
            rows = usable[chunk]
            design, cautions[rows] = self._design([values[rows] for values in sources], cautions[rows])
            own = Rows(points[rows], design, {name: values[rows] for name, values in labels.items()})
            for name, values in self._values(own, level).items():
                columns[name][rows] = values

        parallel_map(fill, list(chunks(len(usable))), progress=progress)
        add_caution(cautions, columns.pop("stray") > 0, Reason(Code.FAR_FROM_SALES))
        leave_out(reasons, np.isnan(columns["fitted"]), Reason(Code.UNSEEN_IN_REGIME))
        unvalued = reasons != ""
        for values in columns.values():
            values[unvalued] = np.nan
        cautions[unvalued] = ""
        return pd.DataFrame({**columns, "caution": reason_column(cautions), "left_out": reason_column(reasons)})

    def _read(self, frame: pd.DataFrame, reasons: Vector, cautions: Vector) -> tuple[list[Vector], dict[str, Vector]]:
        """The field of each term but the intercept, and the labels."""
        labels = {name: checked_labels(frame[name], reasons) for name in self.levels}
        groups = self.engine.group_fields
        for name in self.ignored:
            add_caution(cautions, reasons == "", Reason(Code.IGNORED, field=name))
        for name, values in labels.items():
            unseen = ~pd.Series(values, dtype=object).isin(self.levels[name]).to_numpy()
            if name in groups and not any(term.kind == "level" and term.field == name for term in self.terms):
                add_caution(cautions, unseen, Reason(Code.NEW_GROUP, field=name))
            else:
                leave_out(reasons, unseen, Reason(Code.UNSEEN_LEVEL, field=name))
        numbers = {name: checked_numbers(frame[name], reasons) for name in self.number_fields}
        for term in (term for term in self.terms if term.kind in ("log", "log1p")):
            unfit = numbers[term.field] <= 0 if term.kind == "log" else numbers[term.field] < 0
            leave_out(reasons, unfit, Reason(Code.TOO_LOW_FOR_LOG, field=term.field))
        return [(labels if term.kind == "level" else numbers)[term.field] for term in self.terms[1:]], labels

    def _design(self, sources: list[Vector], cautions: Vector) -> tuple[Matrix, Vector]:
        design = np.ones((len(cautions), len(self.terms)))
        for at, (term, values) in enumerate(zip(self.terms[1:], sources), start=1):
            design[:, at] = term.column(values)
            low, _, high = self.bounds[:, at]
            beyond = np.abs(design[:, at] - (low + high) / 2) > (0.5 + BEYOND) * (high - low)
            add_caution(cautions, beyond, Reason(Code.BEYOND_RANGE, field=term.field))
        return design, cautions

    def _values(self, rows: Rows, level: float) -> dict[str, Vector]:
        prediction = self.engine.predict(rows)
        fitted = prediction.fitted
        columns = prediction.columns
        spread = np.broadcast_to(prediction.relative_sd, len(fitted))
        stray = prediction.extrapolated | (self._tree.query(rows.points)[0] > self.farthest)
        low, high = np.interp([0.5 - level / 2, 0.5 + level / 2], SHARES, self.residual_quantiles)
        middles = (self.residual_quantiles[1:] + self.residual_quantiles[:-1]) / 2
        # The outermost stretch is long and nearly empty, so its inner end stands for it.
        middles[[0, -1]] = self.residual_quantiles[[1, -2]]

        def money(values: Vector) -> Vector:
            return np.exp(np.minimum(values, 700)) if self.log_target else values

        spreads, which = np.unique(spread, return_inverse=True)
        errors = np.outer(spreads, middles)
        mean = fitted + (np.log(np.exp(errors).mean(axis=1)) if self.log_target else errors.mean(axis=1))[which]
        values = {
            "value": fitted,
            "value_mean": mean,
            "value_low": fitted + low * spread,
            "value_high": fitted + high * spread,
        }
        values.update(
            {name.replace("fitted", "value"): columns[name] for name in columns if name.startswith("fitted_")}
        )
        return {"fitted": fitted, **{name: money(own) for name, own in values.items()}, **columns, "stray": stray}


def _gaps(places: Points) -> Vector:
    """The distance from each place to the nearest other, in the tree's own order, which keeps it in the cache."""
    tree = cKDTree(places, balanced_tree=False)
    return np.asarray(tree.query(places[tree.indices], [2])[0])
