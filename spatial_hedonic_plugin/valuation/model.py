"""A fitted model on its own: all that it needs to value other properties, or to be fitted to other sales."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import spatial_hedonic_plugin

from ..arrays import Points, as_points
from ..data.reasons import Code, Reason, leave_out, no_reasons, reason_column
from ..data.sample import make_samples
from ..data.table import checked_labels
from ..data.values import require_fields
from ..errors import InputError
from ..language import tr
from ..models.recipe import fit_again
from ..models.result import FITTED_LEGENDS, Legend, Result
from ..models.study import Study, column_suffixes
from ..models.valuation.model import PARTS
from ..progress import Progress, silent, step
from ..space.neighbours import Neighbours
from ..stored import stored
from .predictor import DEFAULT_LEVEL, Predictor

LEVELS = (0.5, 0.99)  # the lowest and highest level of a prediction interval
LEGENDS = {
    "fitted": FITTED_LEGENDS["fitted"],
    "value": Legend(tr("Value"), centre=None, visible=True),
    "value_mean": Legend(tr("Mean value"), centre=None),
    "value_low": Legend(tr("Low end of the prediction interval"), centre=None),
    "value_high": Legend(tr("High end of the prediction interval"), centre=None),
    **PARTS,
    "caution": Legend(tr("Why the value is doubtful")),
    "left_out": Legend(tr("Why it has no value")),
}


@stored("model", "tool", "target", "predictors", "split_by", "sample_options", "estimator", "options", "plane")
@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model that values other properties. `Model.of` and `load_model` make one, and it never changes.

    Attributes
    ----------
    tool : str
        The id of the tool that fits this kind of model, such as "esf".
    target : str
        The main field of prices.
    predictors : tuple of Predictor
        One for each fit: for each target, and each value of `split_by`.
    split_by : str or None
        The field whose values each have their own fit.
    sample_options : mapping
        The arguments of `make_samples` for the main target.
    estimator : str
        The name of the exported function that fitted it, such as "fit_esf".
    options : mapping
        That function's options.
    plane : mapping
        The CRS of its coordinates if a tool made it, and otherwise empty.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> model = sh.Model.of(sh.fit_esf(sample, eigenvectors=10))
    >>> values = model.predict(city.sales[:3], city.coordinates[:3])
    >>> values.columns[:5].tolist()
    ['fitted', 'value', 'value_mean', 'value_low', 'value_high']
    """

    tool: str
    target: str
    predictors: tuple[Predictor, ...]
    split_by: str | None
    sample_options: Mapping[str, Any]
    estimator: str
    options: Mapping[str, Any]
    plane: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, result: Result | Study, *, plane: Mapping[str, Any] | None = None) -> Model:
        """Makes a model of an estimator's result.

        Parameters
        ----------
        result : Result or Study
            What an estimator or `fit_each` returned.
        plane : mapping, optional
            The CRS of the coordinates, with the keys `crs`, `unit` and `sales_crs`. The tools give it.

        Returns
        -------
        Model
        """
        study = Study.of(result)
        main = study.main
        estimator, options = main.recipe
        return cls(
            tool=main.model,
            target=main.sample.target,
            predictors=tuple(map(Predictor.of, study.results)),
            split_by=main.sample.options["split_by"],
            sample_options=main.sample.options,
            estimator=estimator,
            options=options,
            plane=plane or {},
        )

    @property
    def main(self) -> Predictor:
        """The last fit of the main target, such as that of the latest year."""
        return self._predictors_of(self.target)[-1]

    @property
    def log_target(self) -> bool:
        """Whether the model is of the logarithm of the price."""
        return self.main.log_target

    @property
    def fields(self) -> list[str]:
        """The fields that a property must have to be valued."""
        names = [name for predictor in self.predictors for name in predictor.fields]
        return list(dict.fromkeys([*names, self.split_by] if self.split_by else names))

    @property
    def suffixes(self) -> dict[str, str]:
        """For each target, what follows the names of its columns. The main target is first, and has ""."""
        targets = list(dict.fromkeys([self.target, *(predictor.target for predictor in self.predictors)]))
        return {target: suffix for (target, _), suffix in column_suffixes(targets, splits=()).items()}

    @property
    def legends(self) -> dict[str, Legend]:
        """How to show each column of `predict` on a map."""
        legends = {}
        for predictor in self.predictors:
            suffix = self.suffixes[predictor.target]
            for name, legend in {**predictor.legends, **LEGENDS}.items():
                label = f"{legend.label} ({predictor.target})" if suffix else legend.label
                legends[name + suffix] = replace(legend, label=label, visible=name == "value" and not suffix)
        return legends

    def predict(
        self, frame: pd.DataFrame, coordinates: Points, *, level: float = DEFAULT_LEVEL, progress: Progress = silent
    ) -> pd.DataFrame:
        """Values properties, with prediction intervals.

        Parameters
        ----------
        frame : pandas.DataFrame
            A row for each property, with the model's `fields` in the same units as in the sales. It needs no price.
        coordinates : array_like of shape (rows, 2)
            x and y of each property, in metres on the plane of the sales.
        level : float, default 0.9
            The level of the prediction interval, from 0.5 to 0.99.
        progress : callable, optional
            Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the work.

        Returns
        -------
        pandas.DataFrame
            Under the index of `frame`: `fitted` on the model's scale, the median `value`, `value_mean`, the interval
            `value_low` to `value_high`, and any columns of the estimator. `caution` says why a value is doubtful, and
            `left_out` why a row has none. The columns of another target end in its name.
        """
        if not LEVELS[0] <= level <= LEVELS[1]:
            raise InputError(
                tr(
                    "The level of the interval must be from {lowest} to {highest}, but is {level:g}.",
                    lowest=LEVELS[0],
                    highest=LEVELS[1],
                    level=level,
                )
            )
        require_fields(frame, self.fields)
        points = as_points(coordinates, len(frame))
        tables = [
            self._predict_target(target, frame, points, level, progress).add_suffix(suffix)
            for target, suffix in self.suffixes.items()
        ]
        return pd.concat(tables, axis=1).set_axis(frame.index, axis=0)

    def _predictors_of(self, target: str) -> list[Predictor]:
        return [predictor for predictor in self.predictors if predictor.target == target]

    def _predict_target(
        self, target: str, frame: pd.DataFrame, points: Points, level: float, progress: Progress
    ) -> pd.DataFrame:
        """One target's columns. Each row is valued by the fit for its value of `split_by`."""
        predictors = self._predictors_of(target)
        reasons = no_reasons(len(frame))
        splits = checked_labels(frame[self.split_by], reasons) if self.split_by else None
        pieces = []
        for predictor in predictors:
            rows = np.arange(len(frame)) if splits is None else np.flatnonzero(splits == predictor.split)
            fit_progress = step(progress, self.predictors.index(predictor), len(self.predictors))
            piece = predictor.predict(frame.iloc[rows], points[rows], level, fit_progress)
            pieces.append(piece.set_axis(rows, axis=0))
        table = pd.concat([piece for piece in pieces if len(piece)] or pieces[:1]).reindex(range(len(frame)))
        if splits is not None:
            has_fit = np.isin(splits, [str(predictor.split) for predictor in predictors])
            leave_out(reasons, ~has_fit, Reason(Code.NO_FIT, field=self.split_by))
            table["left_out"] = table["left_out"].where(reasons == "", reason_column(reasons))
        return table

    def refit(self, frame: pd.DataFrame, coordinates: Points, *, progress: Progress = silent) -> Model:
        """Fits the same settings to other sales, for the main target. Every search and choice is made again.

        Parameters
        ----------
        frame : pandas.DataFrame
            A row for each sale, with the target and every field that the settings name.
        coordinates : array_like of shape (rows, 2)
            x and y of each sale, in metres.
        progress : callable, optional
            Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the work.

        Returns
        -------
        Model
            A new model. This one does not change.

        Raises
        ------
        InputError
            If the model's neighbours came from a file, polygons or lines, or if the sales cannot be fitted.
        """
        if any(map(_has_fixed_neighbours, self.options.values())):
            raise InputError(
                tr(
                    "This model's neighbours came from a file, polygons or lines, and hold only for its own rows. To "
                    "fit it to others, make it with nearest neighbours, a distance or Voronoi cells."
                )
            )
        if self.estimator not in spatial_hedonic_plugin.ESTIMATORS:
            raise InputError(
                tr('The model names the estimator "{estimator}", which this version lacks.', estimator=self.estimator)
            )
        samples = make_samples(frame, coordinates, **self.sample_options)
        study = fit_again(getattr(spatial_hedonic_plugin, self.estimator), self.options, samples, progress)
        return replace(Model.of(study), plane=self.plane)


def _has_fixed_neighbours(option: Any) -> bool:
    """Whether an option holds neighbours that were given for particular rows, and not as a rule."""
    values = option if isinstance(option, (list, tuple)) else [option]
    return any(isinstance(value, Neighbours) and value.settings is None for value in values)
