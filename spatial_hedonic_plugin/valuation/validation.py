"""Cross-validation: ranks models by their error on sales that they were not fitted to."""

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

LEVEL = 0.9  # of the prediction intervals whose coverage is scored


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare_models` returns.

    Attributes
    ----------
    target : str
        The field of prices.
    folds : str
        The kind of folds, in the user's language.
    ranking : pandas.DataFrame
        A row of scores for each model, the best first.
    fold : ndarray of int
        Each input row's fold, from 1. It is 0 for a row that was never held out.
    prices : ndarray
        Each input row's price.
    predictions : mapping of str to pandas.DataFrame
        Each model's held-out values for every input row, with the columns of `Model.predict`.
    left_out : ndarray of str
        Why each input row does not count in the ranking, or "".
    warnings : tuple of str
        What the user should check.
    """

    target: str
    folds: str
    ranking: pd.DataFrame
    fold: Indices
    prices: Vector
    predictions: Mapping[str, pd.DataFrame]
    left_out: Vector
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        """The name of the model with the lowest RMSE."""
        return str(self.ranking["model"].iloc[0])

    @property
    def held_out(self) -> pd.DataFrame:
        """Each row's fold, and its held-out value by the best model and by every model."""
        columns = {"fold": pd.Series(self.fold, dtype="Int64").mask(self.fold == 0)}
        columns["held_out"] = self.predictions[self.best]["value"]
        fields = dict(zip(self.ranking["model"], self.ranking["field"]))
        columns.update({fields[name]: predicted["value"] for name, predicted in self.predictions.items()})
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
    """Ranks models by cross-validation, on the root mean squared error (RMSE) of the log price.

    Each model's settings are fitted again without each fold, and that fit values the fold. The saved estimates are not
    used. All models are scored on the same rows: those that every model could value.

    Parameters
    ----------
    models : mapping of str to Model
        The models by name. All must have the same target.
    frame : pandas.DataFrame
        A row for each sale, with the target and the fields of all the models.
    coordinates : array_like of shape (rows, 2), or mapping of str to array_like
        x and y of each sale, in metres. If the models were fitted on different planes, give an array for each model by
        name. The first model's array then decides the folds.
    folds : {"random", "blocks", "latest"}, default "random"
        What is held out: random sales, spatial blocks, or the last value of `period`.
    fold_count : int, default 5
        The number of folds, for "random" and "blocks".
    period : str, optional
        The field of periods, such as the year. It is needed for "latest", and not allowed otherwise.
    seed : int, default 0
        Seeds the folds.
    executor : concurrent.futures.Executor, optional
        Runs the fits. By default large samples are fitted on threads, and small ones one after another.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the work.

    Returns
    -------
    Comparison
        Its `ranking` has a row of scores for each model, and `held_out` has each sale's fold and held-out values.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> models = {}
    >>> for field in ["age", "floor_area"]:
    ...     sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=[field])
    ...     models[field] = sh.Model.of(sh.fit_esf(sample, eigenvectors=10))
    >>> comparison = sh.compare_models(models, city.sales, city.coordinates, fold_count=2)
    >>> comparison.ranking["model"].tolist()
    ['floor_area', 'age']
    """
    _check_options(models, folds, period)
    target = _shared_target(models)
    fields = [field for model in models.values() for field in fields_to_refit(model)]
    require_fields(frame, [target, *fields, *([] if period is None else [period])])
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
    usable_points = {name: model_points[rows] for name, model_points in points.items()}
    attributes = usable[sorted(set(fields))]
    places = next(iter(usable_points.values()))
    if period is not None:
        plan = latest_fold(attributes, places, usable[period])
    elif folds == "blocks":
        plan = block_folds(places, fold_count, seed)
    else:
        plan = random_folds(attributes, places, fold_count, seed)
    held_out = _cross_validate(models, usable, usable_points, plan, executor, progress)

    predictions = {name: table.reindex(frame.index) for name, table in held_out.items()}
    fold = np.zeros(len(frame), dtype=int)
    fold[rows] = plan.fold
    unit = np.zeros(len(frame), dtype=int)
    unit[rows] = plan.unit
    _leave_out_unscored(reasons, predictions, fold)
    scored = reasons == ""
    ranking = rank_models(models, predictions, prices, scored, fold, unit)
    warnings = ranking_warnings(predictions, scored, fold)
    return Comparison(target, plan.label, ranking, fold, prices, predictions, reasons, warnings)


def fields_to_refit(model: Model) -> list[str]:
    """The fields that a model's settings name, except the price. The saved fit may not have used all of them."""
    named = (model.sample_options[kind] for kind in ("predictors", "log_predictors", "categories", "labels"))
    return list(dict.fromkeys([*model.fields, *(field for fields in named for field in fields)]))


def _check_options(models: Mapping[str, Model], folds: str, period: str | None) -> None:
    check_choice("folds", folds, FOLDS)
    if not models:
        raise InputError(tr("There is no model to compare. Give at least one."))
    if folds == "latest" and period is None:
        raise InputError(tr("To hold out the latest period, name the field that holds the period."))
    if folds != "latest" and period is not None:
        raise InputError(
            tr(
                'The field "{period}" is used only when the latest period is held out. Choose those folds, or clear '
                "the field.",
                period=period,
            )
        )


def _shared_target(models: Mapping[str, Model]) -> str:
    targets = {model.target: name for name, model in models.items()}
    if len(targets) > 1:
        which = listed(tr('"{name}" explains "{target}"', name=name, target=target) for target, name in targets.items())
        raise InputError(
            tr("The models explain different fields: {which}. Compare models of one price field.", which=which)
        )
    (target,) = targets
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
class _FoldTask:
    """The test of one model on one fold."""

    name: str
    model: Model
    frame: pd.DataFrame
    points: Points
    folds: Indices  # of each row
    fold: int  # the one to hold out

    def run(self, progress: Progress) -> pd.DataFrame:
        """The refit never sees a held-out row, and the prediction never sees its price."""
        held = self.folds == self.fold
        try:
            refitted = self.model.refit(self.frame[~held], self.points[~held], progress=part(progress, 0, 0.9))
            unpriced = self.frame[held].drop(columns=self.model.target)
            predicted = refitted.predict(unpriced, self.points[held], level=LEVEL, progress=part(progress, 0.9, 1))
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
        predicted.index = self.frame.index[held]
        return predicted


def _cross_validate(
    models: Mapping[str, Model],
    frame: pd.DataFrame,
    points: Mapping[str, Points],
    plan: Folds,
    executor: Executor | None,
    progress: Progress,
) -> dict[str, pd.DataFrame]:
    """Each model's predictions for the rows that are held out, under the index of `frame`."""
    tasks = [
        _FoldTask(name, model, frame, points[name], plan.fold, fold)
        for name, model in models.items()
        for fold in range(1, int(plan.fold.max()) + 1)
    ]
    pieces = map_fits(_FoldTask.run, tasks, len(frame), executor, progress)
    progress(1.0)
    return {name: pd.concat([piece for task, piece in zip(tasks, pieces) if task.name == name]) for name in models}


def _leave_out_unscored(reasons: Vector, predictions: Mapping[str, pd.DataFrame], fold: Indices) -> None:
    """Records the rows that were never held out, and those that some model could not value."""
    leave_out(reasons, fold == 0, Reason(Code.EARLIER_PERIOD))
    for name, predicted in predictions.items():
        failed = failures(predicted, fold)
        for reason in count_reasons(failed):
            leave_out(reasons, failed == reason, Reason(Code.OF_MODEL, model=name, reason=reason))
    _require_rows(reasons, tr("rows that were held out and that every model could value"))
