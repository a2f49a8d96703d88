"""Ranks saved models by their error on held-out sales."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputFile, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import rehearse, unread, unread_table
from ..groups.model import EXTENSION, checked_model, model_points, read_model
from ..groups.report import report_output, summary_output, write_report
from ..groups.sample import input_parameter
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.valuation.model import Model
    from spatial_hedonic_plugin.valuation.validation import Comparison

    from ..layers.reader import Layer
    from ..run import Run

RANKING_LABELS = {
    "rank": tr("Rank"),
    "model": tr("Model"),
    "tool": tr("Tool"),
    "rmse": tr("RMSE of log price"),
    "mae": tr("Mean absolute error of log price"),
    "behind": tr("RMSE less the best"),
    "behind_se": tr("Standard error of that gap"),
    "median_ape": tr("Median absolute error (%)"),
    "coverage": tr("Prices inside the 90% interval (%)"),
    "no_value": tr("Rows without a value"),
    "field": tr("Field of its held-out values"),
}


class Compare(Tool):
    title = tr("Compare models on held-out sales")
    purpose = tr("Finds which saved model best values sales that it has not seen.")
    section = "apply"
    keywords = tr("cross-validation,validate,accuracy,error,RMSE,folds,spatial blocks,rank,best")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            p.files(
                "MODEL_FILES",
                tr("Model files"),
                tr("One or more, saved by the Fit tools. Each model is named after its file."),
                EXTENSION,
            ),
            input_parameter(tr("Sales")),
            p.choice(
                "FOLDS",
                tr("Hold out"),
                tr("Choose the option that is most like the properties that you will value."),
                [tr("Random folds"), tr("Spatial blocks"), tr("The latest period")],
            ),
            p.field(
                "PERIOD_FIELD", tr("Period field, for the latest period"), tr("A field such as the year."), "INPUT"
            ),
            *p.advanced(
                p.integer(
                    "FOLD_COUNT", tr("Number of folds"), tr("For random folds and spatial blocks."), 5, minimum=2
                ),
                p.seed(),
            ),
            p.layer_output("OUTPUT", tr("Ranking"), tr("A row for each model, the best first."), p.TABLE),
            p.layer_output(
                "HELD_OUT",
                tr("Held-out values"),
                tr("Every input feature, with its fold and its values by models that did not see it."),
                optional=True,
                ticked=True,
            ),
            report_output(tr("The ranking, with plots.")),
            summary_output(),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [
            QgsProcessingOutputFile("BEST_MODEL", tr("File of the best model")),
            QgsProcessingOutputNumber("RMSE", tr("Its held-out RMSE in log price")),
        ]

    def check(self, run: Run) -> None:
        from spatial_hedonic_plugin.valuation.validation import compare_models

        models = {name: checked_model(path) for name, path in _model_paths(run).items()}
        sales = unread_table(run, "INPUT", [run.text("PERIOD_FIELD")])
        rehearse(lambda: unread_table(run, "INPUT", _fields(models)))
        rehearse(compare_models, models, sales, unread(), **_options(run))

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.report.comparison import COMPARISON_REPORTER
        from spatial_hedonic_plugin.valuation.validation import compare_models

        paths = _model_paths(run)
        models = {name: read_model(run, path) for name, path in run.watched(paths.items())}
        layer = run.read.points("INPUT", [*_fields(models), run.text("PERIOD_FIELD")])
        comparison = compare_models(
            models,
            layer.frame,
            {name: model_points(run, model, layer) for name, model in models.items()},
            **_options(run),
            progress=run.step(tr("Refitting the models"), 0.05, 0.9),
        )
        run.warn(*comparison.warnings)
        run.step(tr("Writing the outputs"), 0.9, 1)
        _write_ranking(run, comparison)
        _write_held_out(run, layer, comparison)
        write_report(run, comparison, COMPARISON_REPORTER)
        return {"BEST_MODEL": str(paths[comparison.best]), "RMSE": comparison.ranking["rmse"].iloc[0]}


def _options(run: Run) -> dict[str, Any]:
    from spatial_hedonic_plugin.valuation.folds import FOLDS

    return {
        "folds": run.choice("FOLDS", FOLDS),
        "fold_count": run.integer("FOLD_COUNT"),
        "period": run.text("PERIOD_FIELD"),
        "seed": run.integer("SEED"),
    }


def _fields(models: Mapping[str, Model]) -> list[str]:
    from spatial_hedonic_plugin.valuation.validation import fields_to_refit

    return [field for model in models.values() for field in (model.target, *fields_to_refit(model))]


def _model_paths(run: Run) -> dict[str, Path]:
    """By the name of the file, or by the whole path where names are alike."""
    paths = run.files("MODEL_FILES")
    stems = [path.stem for path in paths]
    return {path.stem if stems.count(path.stem) == 1 else str(path): path for path in paths}


def _write_ranking(run: Run, comparison: Comparison) -> None:
    from ..outputs.legends import RATIO_STATISTICS, labelled
    from ..outputs.styles import Look

    run.outputs.table("OUTPUT", comparison.ranking, Look({**RATIO_STATISTICS, **labelled(RANKING_LABELS)}))


def _write_held_out(run: Run, layer: Layer, comparison: Comparison) -> None:
    from spatial_hedonic_plugin.models.result import Legend

    from ..outputs.styles import Look

    pairs = zip(comparison.ranking["field"], comparison.ranking["model"])
    legends = {
        "held_out": Legend(tr("Held-out value by the best model"), centre=None, visible=True),
        "fold": Legend(tr("Fold"), centre=None),
        "left_out": Legend(tr("Why left out of the ranking")),
        **{field: Legend(tr("Held-out value by {model}", model=name), centre=None) for field, name in pairs},
    }
    run.outputs.joined("HELD_OUT", layer, comparison.held_out, Look(legends))
