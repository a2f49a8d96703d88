"""Ranks saved models by their error on held-out sales."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingOutputDefinition,
    QgsProcessingOutputFile,
    QgsProcessingOutputNumber,
    QgsProcessingParameterMultipleLayers,
)

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from .. import record
from ..compat import SourceType
from ..groups.sample import input_parameter
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.valuation.validation import Comparison

    from ..layers.reader import Layer
    from ..run import Run


class Compare(Tool):
    title = tr("Compare models on held-out sales")
    section = "apply"
    keywords = tr("cross-validation,validate,accuracy,error,RMSE,folds,spatial blocks,rank,best")

    def parameters(self) -> Iterable[p.Parameter]:
        files = QgsProcessingParameterMultipleLayers("MODEL_FILES", tr("Model files"), SourceType.TypeFile)
        files.setHelp(tr("Saved by the tools that fit. Each is named after its file."))
        return [
            files,
            input_parameter(tr("Sales")),
            p.choice(
                "FOLDS",
                tr("Hold out"),
                tr("Choose what resembles the properties that you will value."),
                [tr("Random folds"), tr("Spatial blocks"), tr("The latest period")],
            ),
            p.integer("FOLD_COUNT", tr("Folds"), tr("For random folds and spatial blocks."), 5, minimum=2),
            p.field("PERIOD_FIELD", tr("Period"), tr("For the latest period: a field such as the year."), "INPUT"),
            *p.advanced(p.seed()),
            p.layer_output("OUTPUT", tr("Ranking"), tr("A row for each model, the best first."), p.TABLE),
            p.layer_output(
                "HELD_OUT",
                tr("Held-out values"),
                tr("Every input feature, with its fold and its values by models that did not see it."),
                optional=True,
                ticked=True,
            ),
            p.file_output("REPORT", tr("Report"), tr("The ranking, with plots."), "html", ticked=True),
            p.file_output("SUMMARY", tr("Summary"), tr("The numbers of the report, for scripts."), "json"),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [
            QgsProcessingOutputFile("BEST_MODEL", tr("File of the best model")),
            QgsProcessingOutputNumber("RMSE", tr("Its held-out RMSE in log price")),
        ]

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.report.comparison import comparison_findings, comparison_report, comparison_summary
        from spatial_hedonic_plugin.valuation.folds import FOLDS
        from spatial_hedonic_plugin.valuation.validation import compare_models, fields_to_refit

        from ..groups.model import model_points, read_model

        paths, period = _model_paths(run), run.text("PERIOD_FIELD")
        models = {name: read_model(run, path) for name, path in run.watched(paths.items())}
        fields = [field for model in models.values() for field in (model.target, *fields_to_refit(model))]
        layer = run.read.points("INPUT", [*fields, period])
        comparison = compare_models(
            models,
            layer.frame,
            {name: model_points(run, model, layer) for name, model in models.items()},
            folds=run.choice("FOLDS", FOLDS),
            fold_count=run.integer("FOLD_COUNT"),
            period=period,
            seed=run.integer("SEED"),
            progress=run.step(tr("Refitting the models"), 0.05, 0.9),
        )
        run.warn(*comparison.warnings)
        run.step(tr("Writing the outputs"), 0.9, 1)
        run.outputs.table("OUTPUT", comparison.ranking)
        _write_held_out(run, layer, comparison)
        summary = comparison_summary(comparison, record.settings(run), run.warnings)
        run.outputs.json("SUMMARY", summary)
        if run.outputs.wants("REPORT"):
            run.outputs.text("REPORT", comparison_report(comparison, summary, record.command(run)))
        run.say(*(f"Rows left out ({reason}): {count:,}." for reason, count in summary["rows"]["left_out"].items()))
        run.say(*comparison_findings(comparison))
        return {"BEST_MODEL": str(paths[comparison.best]), "RMSE": comparison.ranking["rmse"].iloc[0]}


def _model_paths(run: Run) -> dict[str, Path]:
    """By the name of the file, or by the whole path where names are alike."""
    paths = run.files("MODEL_FILES")
    stems = [path.stem for path in paths]
    return {path.stem if stems.count(path.stem) == 1 else str(path): path for path in paths}


def _write_held_out(run: Run, layer: Layer, comparison: Comparison) -> None:
    from spatial_hedonic_plugin.models.result import Legend

    from ..outputs.styles import Look

    pairs = zip(comparison.ranking["field"], comparison.ranking["model"])
    legends = {
        "held_out": Legend(tr("Held-out value by the best model"), centre=None, visible=True),
        "left_out": Legend(tr("Why left out of the ranking")),
        **{field: Legend(tr("Held-out value by {}").format(name), centre=None) for field, name in pairs},
    }
    run.outputs.joined("HELD_OUT", layer, comparison.held_out, Look(legends))
