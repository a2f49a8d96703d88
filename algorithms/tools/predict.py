"""Values for any properties, from a saved model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..groups.model import level_parameter, model_parameter, read_level, read_model
from ..groups.sample import input_parameter
from ..tool import Tool

if TYPE_CHECKING:
    import pandas as pd

    from ..run import Run


class Predict(Tool):
    title = tr("Predict values")
    section = "apply"
    keywords = tr("prediction,interval,appraisal,valuation,parcels,saved model")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            model_parameter(),
            input_parameter(tr("Properties")),
            level_parameter(),
            p.layer_output(
                "OUTPUT",
                tr("Values"),
                tr("Every feature with its value and interval. The fields caution and left_out say what is amiss."),
            ),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield QgsProcessingOutputNumber("ROWS_VALUED", tr("Rows with a value"))
        yield QgsProcessingOutputNumber("ROWS_CAUTIONED", tr("Rows whose value is doubtful"))

    def execute(self, run: Run) -> Mapping[str, Any]:
        from ..outputs.styles import Look

        level = read_level(run)
        run.step(tr("Reading the model"), 0, 0.02)
        model = read_model(run, run.text("MODEL_FILE"))
        run.step(tr("Reading the input"), 0.02, 0.1)
        layer = run.read.points("INPUT", model.fields)
        if len(layer.ids) == 0:
            raise InputError("The input has no rows. Check its filter and selection.")
        progress = run.step(tr("Predicting"), 0.1, 0.8)
        values = model.predict(layer.frame, layer.coordinates, level=level, progress=progress)
        for target, suffix in model.suffixes.items():
            _warn(run, values[f"left_out{suffix}"], f"Rows without a value of {target}")
            _warn(run, values[f"caution{suffix}"], f"Rows with a doubtful value of {target}")
        run.step(tr("Writing the layer"), 0.8, 1)
        run.outputs.joined("OUTPUT", layer, values, Look(model.legends))
        return {"ROWS_VALUED": values["value"].count(), "ROWS_CAUTIONED": values["caution"].count()}


def _warn(run: Run, reasons: pd.Series, what: str) -> None:
    if reasons.count():
        counts: Counter[str] = Counter()
        for together, count in Counter(reasons.dropna().tolist()).items():
            for reason in together.split("; "):
                counts[reason] += count
        causes = "; ".join(f"{reason} ({count:,})" for reason, count in counts.most_common())
        run.warn(f"{what}: {reasons.count():,} of {len(reasons):,}. The field {reasons.name} says why: {causes}.")
