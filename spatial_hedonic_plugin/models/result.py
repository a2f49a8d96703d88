"""The one type that every estimator returns. Fields, rasters and reports are written against it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Callable

import numpy as np
import pandas as pd
from scipy import stats

from ..arrays import Points, Vector, as_points, chunks, is_located
from ..data.sample import Sample
from ..errors import InputError
from ..language import tr
from ..progress import Progress, silent
from ..stored import BY_CLASS, stored
from .engine import Engine

CONFIDENCE = 0.95  # of the coefficients' intervals
QUARTILES = {"minimum": 0, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "maximum": 1}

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
    """One fitted model among those that a run compares.

    Attributes
    ----------
    name : str
        Its short name, such as "ols" or "esf".
    coefficients : mapping
        For each term, a mapping with `estimate` and, where the estimator gives them, `std_error`, `low` and `high` (a
        95% interval), `p_value` and more.
    statistics : mapping of str to float
        Such as `aic`, `rmse` and `r_squared`.
    chosen : bool
        Whether the result's columns come from this fit.
    quantile : float or None
        The quantile, for a quantile regression.
    details : mapping
        Curves and other further findings, in JSON's types.
    """

    name: str
    coefficients: Mapping[str, Mapping[str, float]]
    statistics: Mapping[str, float]
    chosen: bool = False
    quantile: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Result:
    """The fits of one sample, with the chosen fit's values at the sample's rows and at any other place.

    Every estimator returns one. To value other properties, pass it to `Model.of`.

    Attributes
    ----------
    model : str
        The id of the tool that makes it, such as "esf".
    sample : Sample
        The rows that were fitted.
    fits : tuple of Fit
        The compared models. Each has `name`, `coefficients`, `statistics`, `chosen`, `quantile` and `details`.
    values : mapping of str to ndarray
        The output columns, for the sample's rows. `columns` gives them as a table.
    legends : mapping of str to Legend
        How to show each of `values` on a map.
    surface : callable or None
        Maps places to those of `values` that depend on the place alone. `at` is the easier way to call it.
    tables : mapping of str to pandas.DataFrame
        Further tables, such as "stations".
    warnings : tuple of str
        What the user should check. The sample has its own warnings.
    details : mapping
        Further findings that all fits share, in JSON's types.
    state : mapping
        The engine's parts by name, for scripts to read.
    recipe : tuple of (str, mapping)
        The name of the exported function that made it, and that function's options.
    engine : Engine or None
        Values new rows.
    optimism : float or None
        How many times larger a new sale's error is than a residual. None stands for n / (n - parameters).
    relative_sd : ndarray or float
        The relative standard deviation of each row's residual. It is 1 if all rows have the same.
    held_out_errors : ndarray or None
        Leave-one-out errors over their relative standard deviations, if a row's price enters its own fitted value.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> result = sh.fit_esf(sample, eigenvectors=10)
    >>> result.chosen.name
    'esf'
    >>> result.at([[0, 0], [500, 0]])["spatial"].shape
    (2,)
    """

    model: str
    sample: Sample
    fits: tuple[Fit, ...]
    values: Mapping[str, Vector]
    legends: Mapping[str, Legend]
    surface: Surface | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    state: Mapping[str, Any] = field(default_factory=dict)
    recipe: tuple[str, Mapping[str, Any]] = ("", {})
    engine: Engine | None = None
    optimism: float | None = None
    relative_sd: Vector | float = 1.0
    held_out_errors: Vector | None = None

    def __post_init__(self) -> None:
        parts = BY_CLASS[type(self.engine)].content(self.engine) if type(self.engine) in BY_CLASS else {}
        object.__setattr__(self, "state", {**self.state, **parts, "surface": self.surface})

    @property
    def chosen(self) -> Fit:
        """The fit from which the columns come."""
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
        if self.held_out_errors is not None:
            return self.held_out_errors * optimism
        return self.values["residual"] / self.relative_sd * optimism

    def at(self, coordinates: Points) -> pd.DataFrame:
        """Gives the columns that depend on the place alone, at any places.

        Parameters
        ----------
        coordinates : array_like of shape (places, 2)
            x and y in metres. A place with NaN gets NaN.

        Returns
        -------
        pandas.DataFrame
            A row for each place.

        Raises
        ------
        InputError
            If the model has no such columns.
        """
        if self.surface is None:
            raise InputError(tr("This model has no values that vary over space."))
        points = as_points(coordinates)
        located = is_located(points)
        # The surface needs finite points, so the first sale stands in for the others.
        columns = evaluate(self.surface, np.where(located[:, None], points, self.sample.coordinates[0]))
        return pd.DataFrame({name: np.where(located, values, np.nan) for name, values in columns.items()})


def evaluate(surface: Surface, points: Points, progress: Progress = silent) -> dict[str, Vector]:
    """`surface` at any number of points, in bounded memory."""
    pieces = [surface(points[rows]) for rows in chunks(len(points), progress)] or [surface(points)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def coefficient_row(estimate: float, std_error: float, df: float = np.inf) -> dict[str, float]:
    """A row of a coefficient table, with its interval and p-value from Student's t, or the normal if `df` is inf."""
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
    """A row of a coefficient table, for a coefficient that varies over the rows. Its estimate is the mean."""
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([np.nan])
    quartiles = zip(QUARTILES, np.quantile(finite, list(QUARTILES.values())))
    return {
        "estimate": float(finite.mean()),
        **{key: float(value) for key, value in quartiles},
        "sd": float(finite.std()),
    }


def information_criteria(log_likelihood: float, parameters: float, rows: int) -> dict[str, float]:
    """The maximised log likelihood L with k parameters, AIC = 2k - 2L, and BIC = k log(n) - 2L."""
    return {
        "log_likelihood": float(log_likelihood),
        "parameters": parameters,
        "aic": float(2 * parameters - 2 * log_likelihood),
        "bic": float(np.log(rows) * parameters - 2 * log_likelihood),
    }


def accuracy(sample: Sample, residual_squares: float) -> dict[str, float]:
    """The in-sample RMSE and R² on the model's scale, from the residual sum of squares."""
    mean_square = max(residual_squares, 0.0) / len(sample)
    return {"rmse": float(np.sqrt(mean_square)), "r_squared": float(1 - mean_square / sample.response.var())}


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
