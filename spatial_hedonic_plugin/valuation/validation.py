"""Ranks models by their error on sales that they were not fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Indices, Points, Vector, as_points
from ..data.reasons import Code, Reason, count_reasons, leave_out, location_reasons, reason_column
from ..data.table import checked_labels
from ..data.values import require_fields
from ..errors import InputError, check_choice
from ..language import listed, tr
from ..parallel import map_fits
from ..progress import Progress, part, silent
from .folds import FOLDS, Folds, block_folds, latest_fold, random_folds
from .model import Model
from .ranking import failures, rank_models, ranking_warnings
from .ratios import MIN_ROWS, left_out_sentences, positive_numbers

LEVEL = 0.9


@dataclass(frozen=True, eq=False)
class Comparison:
    """`ranking` has a row for each model, the best first. All else has a row for each input row."""

    target: str
    folds: str  # in words
    ranking: pd.DataFrame
    fold: Indices  # from 1; 0 for a row that was never held out
    prices: Vector
    predictions: Mapping[str, pd.DataFrame]  # of each model, as from `Model.predict`, in the order given
    left_out: Vector  # why a row does not count in the ranking, or ""
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        return str(self.ranking["model"].iloc[0])

    @property
    def held_out(self) -> pd.DataFrame:
        """Each row's fold, and its held-out value by the best model and by each."""
        columns = {"fold": pd.Series(self.fold, dtype="Int64").mask(self.fold == 0)}
        columns["held_out"] = self.predictions[self.best]["value"]
        fields = dict(zip(self.ranking["model"], self.ranking["field"]))
        columns.update({fields[name]: found["value"] for name, found in self.predictions.items()})
        return pd.DataFrame({**columns, "left_out": reason_column(self.left_out)})

    def not_predicted(self, name: str) -> dict[str, int]:
        """How many held-out rows a model could not value, by reason."""
        return count_reasons(failures(self.predictions[name], self.fold))


def compare_models(
    models: Mapping[str, Model],
    frame: pd.DataFrame,
    coordinates: Points | Mapping[str, Points],
    *,
    folds: str = "random",
    fold_count: int = 5,
    period: str | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Refits each model's settings without each fold, values that fold, and ranks by the RMSE of log price.

    `folds` is "random", "blocks" (of space) or "latest" (the last value of the field `period`). Models that were
    fitted on different planes need `coordinates` for each, by name; those of the first decide the folds.
    """
    target = _check(models, frame, folds, period)
    frame = frame.reset_index(drop=True)
    points = {
        name: as_points(coordinates[name] if isinstance(coordinates, Mapping) else coordinates, len(frame))
        for name in models
    }
    reasons = location_reasons(np.hstack(list(points.values())))
    prices = positive_numbers(frame[target], reasons)
    if period is not None:
        checked_labels(frame[period], reasons)
    _require_rows(reasons, tr("rows that have a location and a price above zero"))
    rows = np.flatnonzero(reasons == "")
    usable = frame.iloc[rows]
    attributes = usable[sorted({field for model in models.values() for field in fields_to_refit(model)})]
    places = next(iter(points.values()))[rows]
    if period is not None:
        plan = latest_fold(attributes, places, usable[period])
    elif folds == "blocks":
        plan = block_folds(places, fold_count, seed)
    else:
        plan = random_folds(attributes, places, fold_count, seed)
    predictions = _held_out(models, usable, {name: own[rows] for name, own in points.items()}, plan, executor, progress)
    predictions = {name: found.reindex(frame.index) for name, found in predictions.items()}
    fold, unit = np.zeros((2, len(frame)), dtype=int)
    fold[rows], unit[rows] = plan.fold, plan.unit
    _keep_common(reasons, predictions, fold)
    ranking = rank_models(models, predictions, prices, reasons == "", fold, unit)
    warnings = ranking_warnings(predictions, reasons == "", fold)
    return Comparison(target, plan.label, ranking, fold, prices, predictions, reasons, warnings)


def fields_to_refit(model: Model) -> list[str]:
    """Those that its settings name besides the price, even any that the saved fit made no use of."""
    named = (model.sample_options[kind] for kind in ("predictors", "log_predictors", "categories", "labels"))
    return list(dict.fromkeys([*model.fields, *(field for fields in named for field in fields)]))


def _check(models: Mapping[str, Model], frame: pd.DataFrame, folds: str, period: str | None) -> str:
    """The price field that the models share."""
    check_choice("folds", folds, FOLDS)
    if not models:
        raise InputError(tr("There is no model to compare. Give at least one."))
    if folds == "latest" and period is None:
        raise InputError(tr("To hold out the latest period, name the field that holds the period."))
    if folds != "latest" and period is not None:
        raise InputError(
            tr(
                'The period "{period}" serves only to hold out the latest. Choose those folds, or clear it.',
                period=period,
            )
        )
    targets = {model.target: name for name, model in models.items()}
    if len(targets) > 1:
        which = listed(tr('"{name}" explains "{target}"', name=name, target=target) for target, name in targets.items())
        raise InputError(
            tr("The models explain different fields: {which}. Compare models of one price field.", which=which)
        )
    (target,) = targets
    require_fields(frame, [target, *(field for model in models.values() for field in fields_to_refit(model))])
    require_fields(frame, [] if period is None else [period])
    return target


def _require_rows(reasons: Vector, rows: str) -> None:
    count = np.count_nonzero(reasons == "")
    if count < MIN_ROWS:
        raise InputError(
            tr(
                "A comparison needs {fewest} {rows}, but there are {count}.{causes} Check the input, or choose other "
                "folds or models.",
                fewest=MIN_ROWS,
                rows=rows,
                count=count,
                causes=left_out_sentences(reasons),
            )
        )


@dataclass(frozen=True, eq=False)
class _Trial:
    """One model on one fold."""

    name: str
    model: Model
    frame: pd.DataFrame
    points: Points
    folds: Indices
    fold: int

    def run(self, progress: Progress) -> pd.DataFrame:
        """The refit never sees a held-out row, and the prediction never sees its price."""
        frame, points, held = self.frame, self.points, self.folds == self.fold
        try:
            refitted = self.model.refit(frame[~held], points[~held], progress=part(progress, 0, 0.9))
            unpriced = frame[held].drop(columns=self.model.target)
            found = refitted.predict(unpriced, points[held], level=LEVEL, progress=part(progress, 0.9, 1))
        except InputError as error:
            raise InputError(
                tr(
                    '"{name}" cannot be tested on fold {fold} of {folds}. {error}',
                    name=self.name,
                    fold=self.fold,
                    folds=self.folds.max(),
                    error=error,
                )
            ) from error
        found.index = frame.index[held]
        return found


def _held_out(
    models: Mapping[str, Model],
    frame: pd.DataFrame,
    points: Mapping[str, Points],
    plan: Folds,
    executor: Executor | None,
    progress: Progress,
) -> dict[str, pd.DataFrame]:
    trials = [
        _Trial(name, model, frame, points[name], plan.fold, fold)
        for name, model in models.items()
        for fold in range(1, int(plan.fold.max()) + 1)
    ]
    pieces = map_fits(_Trial.run, trials, len(frame), executor, progress)
    progress(1.0)
    return {name: pd.concat([piece for trial, piece in zip(trials, pieces) if trial.name == name]) for name in models}


def _keep_common(reasons: Vector, predictions: Mapping[str, pd.DataFrame], fold: Indices) -> None:
    leave_out(reasons, fold == 0, Reason(Code.EARLIER_PERIOD))
    for name, found in predictions.items():
        failed = failures(found, fold)
        for reason in count_reasons(failed):
            leave_out(reasons, failed == reason, Reason(Code.OF_MODEL, model=name, reason=reason))
    _require_rows(reasons, tr("rows that were held out and that every model could value"))
