"""The one type that every estimator returns. Fields, rasters and reports are written against it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Callable

import numpy as np
import pandas as pd
from scipy import stats

from ..arrays import Points, Vector, as_points, chunks
from ..data.sample import Sample
from ..errors import InputError
from ..language import tr
from ..progress import Progress, silent
from ..stored import BY_CLASS, stored
from .engine import Engine

CONFIDENCE = 0.95

Surface = Callable[[Points], Mapping[str, Vector]]


@stored("legend", "label", "centre", "scale", "visible")
@dataclass(frozen=True)
class Legend:
    """How to show a column on a map."""

    label: str
    centre: float | None = 0.0  # where a diverging ramp turns; None for a sequential one
    scale: str | None = None  # columns with the same `scale` share one range of colours
    visible: bool = False  # one of the few to show first


@dataclass(frozen=True, eq=False)
class Fit:
    """One fitted model among those that a run compares."""

    name: str
    coefficients: Mapping[str, Mapping[str, float]]  # by term: estimate, std_error, low, high, p_value, ...
    statistics: Mapping[str, float]
    chosen: bool = False
    quantile: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # curves and the like, in JSON's types


@dataclass(frozen=True, eq=False)
class Result:
    """The fits of one sample, with the chosen one's values at the sample's rows and at any other place."""

    model: str  # the id of the tool that makes it
    sample: Sample
    fits: tuple[Fit, ...]
    values: Mapping[str, Vector]  # the output columns, for the sample's rows
    legends: Mapping[str, Legend]  # for each of `values`
    surface: Surface | None = None  # those of `values` that depend on the place alone
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # as in `Fit`, for what all fits share
    state: Mapping[str, Any] = field(default_factory=dict)  # the engine's parts by name, for scripts to read
    recipe: tuple[str, Mapping[str, Any]] = ("", {})  # the exported function that made it, and its arguments
    engine: Engine | None = None  # values new rows
    optimism: float | None = None  # a new sale's error over a residual; if None, n / (n - parameters)
    relative_sd: Vector | float = 1.0  # of each row's residual, as in `Prediction`

    def __post_init__(self) -> None:
        parts = BY_CLASS[type(self.engine)].content(self.engine) if type(self.engine) in BY_CLASS else {}
        object.__setattr__(self, "state", {**self.state, **parts, "surface": self.surface})

    @property
    def chosen(self) -> Fit:
        return next(fit for fit in self.fits if fit.chosen)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The chosen fit's coefficients, by term."""
        return pd.DataFrame.from_dict(dict(self.chosen.coefficients), orient="index").rename_axis("term")

    @property
    def statistics(self) -> dict[str, float]:
        """The chosen fit's statistics."""
        return dict(self.chosen.statistics)

    @property
    def columns(self) -> pd.DataFrame:
        """The output columns for the rows used, under the input's index."""
        return pd.DataFrame(dict(self.values), index=self.sample.index[self.sample.rows], copy=True)

    @property
    def prediction_errors(self) -> Vector:
        """The residuals, scaled to stand for the errors of new sales whose `relative_sd` is 1."""
        optimism = self.optimism
        if optimism is None:
            rows = len(self.sample)
            parameters = self.statistics.get("parameters", len(self.chosen.coefficients))
            optimism = rows / max(rows - parameters, 1)
        return self.values["residual"] / self.relative_sd * optimism

    def at(self, coordinates: Points) -> pd.DataFrame:
        """The columns that depend on the place alone, at any places. A place that is NaN gets NaN."""
        if self.surface is None:
            raise InputError(tr("This model has no values that vary over space."))
        points = as_points(coordinates)
        known = np.isfinite(points).all(axis=1)
        columns = evaluate(self.surface, np.where(known[:, None], points, self.sample.coordinates[0]))
        return pd.DataFrame({name: np.where(known, values, np.nan) for name, values in columns.items()})


def evaluate(surface: Surface, points: Points, progress: Progress = silent) -> dict[str, Vector]:
    """`surface` at any number of points, in bounded memory."""
    pieces = [surface(points[rows]) for rows in chunks(len(points), progress)] or [surface(points)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def coefficient_row(estimate: float, std_error: float, df: float = np.inf) -> dict[str, float]:
    """A row of a coefficient table, with its interval and p-value from Student's t."""
    distribution = stats.t if np.isfinite(df) else stats.norm
    shape = (df,) if np.isfinite(df) else ()
    margin = distribution.ppf(0.5 + CONFIDENCE / 2, *shape) * std_error
    return {
        "estimate": float(estimate),
        "std_error": float(std_error),
        "low": float(estimate - margin),
        "high": float(estimate + margin),
        "p_value": float(2 * distribution.sf(abs(estimate) / std_error, *shape)),
    }


def distribution_summary(values: Vector) -> dict[str, float]:
    """A row of a coefficient table, for one that varies over the rows. Its estimate is the mean."""
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([np.nan])
    quartiles = zip(
        ("minimum", "lower_quartile", "median", "upper_quartile", "maximum"), np.quantile(known, np.arange(5) / 4)
    )
    return {
        "estimate": float(known.mean()),
        **{key: float(value) for key, value in quartiles},
        "sd": float(known.std()),
    }


def information_criteria(log_likelihood: float, parameters: float, rows: int) -> dict[str, float]:
    """A maximised likelihood with its information criteria."""
    return {
        "log_likelihood": float(log_likelihood),
        "parameters": parameters,
        "aic": float(2 * parameters - 2 * log_likelihood),
        "bic": float(np.log(rows) * parameters - 2 * log_likelihood),
    }


def accuracy(sample: Sample, residual_squares: float) -> dict[str, float]:
    """How close the fitted values are, on the model's scale and on the rows that were fitted."""
    squares = max(residual_squares, 0.0) / len(sample)
    return {"rmse": float(np.sqrt(squares)), "r_squared": float(1 - squares / sample.response.var())}


def fitted_columns(sample: Sample, fitted: Vector) -> dict[str, Vector]:
    """The columns that every model has. With a logged target, `value` is a median."""
    return {
        "fitted": fitted,
        "residual": sample.response - fitted,
        "value": np.exp(fitted) if sample.log_target else fitted,
    }


FITTED_LEGENDS = {
    "fitted": Legend(tr("Fitted, on the model's scale"), centre=None),
    "residual": Legend(tr("Residual"), visible=True),
    "value": Legend(tr("Value"), centre=None),
}
