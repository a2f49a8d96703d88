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
from ..data.terms import field_names
from ..data.values import require_fields
from ..errors import InputError
from ..language import tr
from ..models.recipe import fit_again
from ..models.result import FITTED_LEGENDS, Legend, Result
from ..models.study import Study
from ..models.valuation.model import PARTS
from ..progress import Progress, silent, step
from ..space.neighbours import Neighbours
from ..stored import stored
from .predictor import Predictor

LEVELS = (0.5, 0.99)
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
    """Made by `Model.of` or `load_model`. Nothing that it does changes it."""

    tool: str
    target: str  # the main one
    predictors: tuple[Predictor, ...]
    split_by: str | None
    sample_options: Mapping[str, Any]  # of `make_samples`, for the main target
    estimator: str
    options: Mapping[str, Any]
    plane: Mapping[str, Any] = field(default_factory=dict)  # what its coordinates mean, if a tool made it

    @classmethod
    def of(cls, result: Result | Study, *, plane: Mapping[str, Any] | None = None) -> Model:
        study = Study.of(result)
        main = study.main
        predictors = tuple(Predictor.of(each) for each in study.results)
        return cls(
            main.model,
            main.sample.target,
            predictors,
            main.sample.options["split_by"],
            main.sample.options,
            *main.recipe,
            plane or {},
        )

    @property
    def main(self) -> Predictor:
        """The main target's last."""
        return [each for each in self.predictors if each.target == self.target][-1]

    @property
    def log_target(self) -> bool:
        return self.main.log_target

    @property
    def fields(self) -> list[str]:
        """Those that a property must have to be valued."""
        own = (name for each in self.predictors for name in (*each.number_fields, *each.levels))
        return list(dict.fromkeys([*own, *([self.split_by] if self.split_by else [])]))

    @property
    def suffixes(self) -> dict[str, str]:
        """What follows the names of each target's columns."""
        others = field_names(dict.fromkeys(each.target for each in self.predictors if each.target != self.target))
        return {self.target: "", **{target: f"_{name}" for target, name in others.items()}}

    @property
    def legends(self) -> dict[str, Legend]:
        """Of the columns of `predict`."""
        legends = {}
        for predictor in self.predictors:
            suffix = self.suffixes[predictor.target]
            for name, legend in {**predictor.legends, **LEGENDS}.items():
                label = f"{legend.label} ({predictor.target})" if suffix else legend.label
                legends[name + suffix] = replace(legend, label=label, visible=name == "value" and not suffix)
        return legends

    def predict(
        self, frame: pd.DataFrame, coordinates: Points, *, level: float = 0.9, progress: Progress = silent
    ) -> pd.DataFrame:
        """For each row: `fitted`, the median `value`, `value_mean`, and a prediction interval of the `level` given.

        A row that cannot be valued has the reason in `left_out`, and one whose value is doubtful has it in `caution`.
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
        points, tables = as_points(coordinates, len(frame)), []
        for target, suffix in self.suffixes.items():
            own = [each for each in self.predictors if each.target == target]
            reasons = no_reasons(len(frame))
            splits = checked_labels(frame[self.split_by], reasons) if self.split_by else None
            parts = []
            for predictor in own:
                rows = np.flatnonzero(np.ones(len(frame)) if splits is None else splits == predictor.split)
                watch = step(progress, self.predictors.index(predictor), len(self.predictors))
                parts.append(predictor.predict(frame.iloc[rows], points[rows], level, watch).set_axis(rows, axis=0))
            table = pd.concat([part for part in parts if len(part)] or parts[:1]).reindex(range(len(frame)))
            if splits is not None:
                has_fit = np.isin(splits, [str(each.split) for each in own])
                leave_out(reasons, ~has_fit, Reason(Code.NO_FIT, field=self.split_by))
                table["left_out"] = table["left_out"].where(reasons == "", reason_column(reasons))
            tables.append(table.add_suffix(suffix))
        return pd.concat(tables, axis=1).set_axis(frame.index, axis=0)

    def refit(self, frame: pd.DataFrame, coordinates: Points, *, progress: Progress = silent) -> Model:
        """The same settings, with every search and choice made anew, on other sales of the main target."""
        given = [each for own in self.options.values() for each in (own if isinstance(own, (list, tuple)) else [own])]
        if any(isinstance(value, Neighbours) and value.settings is None for value in given):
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
