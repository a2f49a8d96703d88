"""Values new rows with one fit: in money, with a prediction interval, and with any cautions.

The engine gives the fitted value f and the relative standard deviation s of each row. The price on the model's scale is
taken to be f + s e, where e follows the empirical distribution of the fit's scaled residuals. So no normal distribution
is assumed. With a logged target the mean value is exp(f) E[exp(s e)], which is Duan's smearing estimate.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Callable

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..arrays import Matrix, Points, Vector, chunks
from ..data.reasons import Code, Reason, add_caution, leave_out, location_reasons, no_reasons, reason_column
from ..data.sample import Sample
from ..data.table import checked_labels, checked_numbers
from ..data.terms import Term
from ..errors import InputError
from ..language import tr
from ..models.engine import Engine, Prediction, Rows
from ..models.network.placebo import are_too_few
from ..models.result import Legend, Result
from ..parallel import parallel_map
from ..progress import Progress
from ..space.spacing import distinct_places
from ..stored import stored

DEFAULT_LEVEL = 0.9  # of a prediction interval
PROBABILITIES = np.linspace(0, 1, 401)  # at which the residuals' quantiles are kept: every 0.25%
# A place is far from the sales at FAR_FACTOR times this quantile of their nearest-neighbour distances.
SPACING_QUANTILE = 0.99
FAR_FACTOR = 3.0
RANGE_MARGIN = 0.1  # a predictor may be this share of its range outside the sample's range, without a caution
MAX_LOG_VALUE = 700  # exp overflows just above 709


@stored(
    "predictor",
    "target",
    "log_target",
    "split",
    "terms",
    "levels",
    "engine",
    "places",
    "legends",
    "ignored",
    "placebo_p",
    bounds="design_quantiles",
    farthest="far_distance",
    misses="residual_quantiles",
)
@dataclass(frozen=True, eq=False)
class Predictor:
    """All that one fit needs to value new rows."""

    target: str
    log_target: bool
    split: str | None  # the value of the splitting field that this fit is for
    terms: tuple[Term, ...]  # the intercept is first
    levels: Mapping[str, tuple[str, ...]]  # of each category and label field, the commonest first
    engine: Engine
    residual_quantiles: Vector  # of e, at PROBABILITIES
    design_quantiles: Matrix  # the lowest, median and highest value of each term, (3, terms)
    places: Points  # the distinct places of the sales
    far_distance: float  # metres from the nearest of `places`, beyond which a value is an extrapolation
    legends: Mapping[str, Legend]
    ignored: tuple[str, ...] = ()  # categories that have one level in this fit, and so have no term
    placebo_p: Mapping[str, float] = field(default_factory=dict)  # by network, if there were enough placebos

    @classmethod
    def of(cls, result: Result) -> Predictor:
        if result.engine is None:
            raise InputError(tr("This model cannot value other properties."))
        sample = result.sample
        places = distinct_places(sample.coordinates)
        levels = _levels(sample)
        return cls(
            target=sample.target,
            log_target=sample.log_target,
            split=sample.split,
            terms=sample.terms,
            levels=levels,
            engine=result.engine,
            residual_quantiles=_predictive_quantiles(result.prediction_errors),
            design_quantiles=np.quantile(sample.design, [0, 0.5, 1], axis=0),
            places=places,
            far_distance=_far_distance(places),
            legends=dict(result.legends),
            ignored=tuple(name for name in sample.options["categories"] if name not in levels),
            placebo_p={
                name: result.statistics[f"placebo_p[{name}]"]
                for name, scores in result.details.get("placebos", {}).items()
                if not are_too_few(len(scores["made_up"]))
            },
        )

    @property
    def number_fields(self) -> list[str]:
        return list(dict.fromkeys(term.field for term in self.terms[1:] if term.kind != "level"))

    @property
    def fields(self) -> list[str]:
        """The fields that a row needs to be valued."""
        return [*self.number_fields, *self.levels]

    @property
    def standard_property(self) -> dict[str, float | str]:
        """Each number's median, and each category's commonest level."""
        inverse: dict[str, Callable[[float], float]] = {"number": float, "log": np.exp, "log1p": np.expm1}
        medians = zip(self.terms, self.design_quantiles[1])
        numbers = {term.field: float(inverse[term.kind](median)) for term, median in medians if term.kind in inverse}
        return {**numbers, **{name: levels[0] for name, levels in self.levels.items()}}

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.places, balanced_tree=False)

    def far_from_sales(self, points: Points) -> Vector:
        """A mask of the points at which a value is an extrapolation in space."""
        return self._tree.query(points)[0] > self.far_distance

    def predict(self, frame: pd.DataFrame, points: Points, level: float, progress: Progress) -> pd.DataFrame:
        """The columns of `Model.predict`, with the index 0, 1, 2, …."""
        reasons = location_reasons(points)
        cautions = no_reasons(len(frame))
        labels = self._read_labels(frame, reasons, cautions)
        numbers = self._read_numbers(frame, reasons)
        term_fields = [(labels if term.kind == "level" else numbers)[term.field] for term in self.terms[1:]]
        usable = np.flatnonzero(reasons == "")
        columns = {name: np.full(len(frame), np.nan) for name in self._column_names()}
        extrapolated = np.zeros(len(frame), dtype=bool)

        def predict_chunk(chunk: slice, _progress: Progress) -> None:
            rows = usable[chunk]
            design, cautions[rows] = self._design([values[rows] for values in term_fields], cautions[rows])
            chunk_labels = {name: values[rows] for name, values in labels.items()}
            prediction = self.engine.predict(Rows(points[rows], design, chunk_labels))
            extrapolated[rows] = prediction.extrapolated | self.far_from_sales(points[rows])
            for name, values in self._columns(prediction, level).items():
                columns[name][rows] = values

        parallel_map(predict_chunk, list(chunks(len(usable))), progress=progress)
        add_caution(cautions, extrapolated, Reason(Code.FAR_FROM_SALES))
        leave_out(reasons, np.isnan(columns["fitted"]), Reason(Code.UNSEEN_IN_REGIME))
        left_out = reasons != ""
        for values in columns.values():
            values[left_out] = np.nan
        cautions[left_out] = ""
        return pd.DataFrame({**columns, "caution": reason_column(cautions), "left_out": reason_column(reasons)})

    def _column_names(self) -> list[str]:
        """Found by valuing the standard property, so that a table without a usable row still gets every column."""
        labels = {name: np.array(levels[:1]) for name, levels in self.levels.items()}
        standard = Rows(self.places[:1], self.design_quantiles[1:2], labels)
        return list(self._columns(self.engine.predict(standard), DEFAULT_LEVEL))

    def _read_labels(self, frame: pd.DataFrame, reasons: Vector, cautions: Vector) -> dict[str, Vector]:
        """The fields of categories, groups and regimes. Records the rows whose label is empty or new."""
        labels = {name: checked_labels(frame[name], reasons) for name in self.levels}
        for name in self.ignored:
            add_caution(cautions, reasons == "", Reason(Code.IGNORED, field=name))
        categories = {term.field for term in self.terms if term.kind == "level"}
        for name, values in labels.items():
            unseen = ~pd.Series(values, dtype=object).isin(self.levels[name]).to_numpy()
            if name in self.engine.group_fields and name not in categories:
                add_caution(cautions, unseen, Reason(Code.NEW_GROUP, field=name))
            else:
                leave_out(reasons, unseen, Reason(Code.UNSEEN_LEVEL, field=name))
        return labels

    def _read_numbers(self, frame: pd.DataFrame, reasons: Vector) -> dict[str, Vector]:
        """The fields of numbers. Records the rows that have no number, or one that is too low for its logarithm."""
        numbers = {name: checked_numbers(frame[name], reasons) for name in self.number_fields}
        for term in self.terms:
            if term.kind in ("log", "log1p"):
                too_low = numbers[term.field] <= 0 if term.kind == "log" else numbers[term.field] < 0
                leave_out(reasons, too_low, Reason(Code.TOO_LOW_FOR_LOG, field=term.field))
        return numbers

    def _design(self, term_fields: list[Vector], cautions: Vector) -> tuple[Matrix, Vector]:
        """The design matrix of some rows, and their cautions with those for values outside the sample's range."""
        design = np.ones((len(cautions), len(self.terms)))
        for column, (term, values) in enumerate(zip(self.terms[1:], term_fields), start=1):
            design[:, column] = term.column(values)
            low, _, high = self.design_quantiles[:, column]
            outside = np.abs(design[:, column] - (low + high) / 2) > (0.5 + RANGE_MARGIN) * (high - low)
            add_caution(cautions, outside, Reason(Code.BEYOND_RANGE, field=term.field))
        return design, cautions

    def _columns(self, prediction: Prediction, level: float) -> dict[str, Vector]:
        """`fitted`, the values in money, and then the engine's columns."""
        fitted = prediction.fitted
        relative_sd = np.broadcast_to(prediction.relative_sd, len(fitted))
        low, high = np.interp([0.5 - level / 2, 0.5 + level / 2], PROBABILITIES, self.residual_quantiles)
        values = {
            "value": fitted,
            "value_mean": fitted + self._mean_correction(relative_sd),
            "value_low": fitted + low * relative_sd,
            "value_high": fitted + high * relative_sd,
        }
        for name, column in prediction.columns.items():
            if name.startswith("fitted_"):  # a quantile, such as fitted_q25
                values[name.replace("fitted", "value")] = column
        if self.log_target:
            values = {name: np.exp(np.minimum(column, MAX_LOG_VALUE)) for name, column in values.items()}
        return {"fitted": fitted, **values, **prediction.columns}

    def _mean_correction(self, relative_sd: Vector) -> Vector:
        """What turns f into the mean on the model's scale: log E[exp(s e)] with a logged target, and else E[s e].

        The expectation is taken by the midpoint rule, over the intervals between the kept quantiles.
        """
        midpoints = (self.residual_quantiles[1:] + self.residual_quantiles[:-1]) / 2
        # The two outer intervals reach to the most extreme residuals, so their inner ends are used instead.
        midpoints[[0, -1]] = self.residual_quantiles[[1, -2]]
        distinct_sds, position = np.unique(relative_sd, return_inverse=True)
        errors = np.outer(distinct_sds, midpoints)  # s e, (distinct, intervals)
        corrections = np.log(np.exp(errors).mean(axis=1)) if self.log_target else errors.mean(axis=1)
        return corrections[position]


def _levels(sample: Sample) -> dict[str, tuple[str, ...]]:
    """The levels of each label field and category. The commonest is first, and is a category's base level."""
    levels = {name: tuple(pd.Series(values).value_counts().index) for name, values in sample.labels.items()}
    dummies = [term for term in sample.terms if term.kind == "level"]
    for name, base in dict.fromkeys((term.field, term.base) for term in dummies):
        levels[name] = (base, *(term.level for term in dummies if term.field == name))
    return levels


def _predictive_quantiles(errors: Vector) -> Vector:
    """The quantiles at PROBABILITIES. A new error is below the i-th smallest of n with the probability i / (n + 1)."""
    ranks = np.arange(len(errors)) + 1
    return np.interp(PROBABILITIES * (len(errors) + 1), ranks, np.sort(errors))


def _far_distance(places: Points) -> float:
    if len(places) < 2:
        return 0.0
    tree = cKDTree(places, balanced_tree=False)
    # The places are queried in the tree's order, which is faster. The nearest to each is itself, so take the second.
    distances, _ = tree.query(places[tree.indices], k=[2])
    return FAR_FACTOR * float(np.quantile(distances, SPACING_QUANTILE))
