"""Values for any properties, from a saved model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import rehearse, unread_table
from ..groups.model import checked_model, level_parameter, model_parameter, read_level, read_model
from ..groups.sample import input_parameter, read_sites
from ..tool import Tool

if TYPE_CHECKING:
    import pandas as pd

    from ..run import Run


class Predict(Tool):
    title = tr("Predict values")
    purpose = tr("Values any properties with a saved model, with intervals.")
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
                tr(
                    "Every feature with its value and interval. The field caution says why a value is doubtful, and "
                    "left_out why there is none."
                ),
            ),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield QgsProcessingOutputNumber("ROWS_VALUED", tr("Rows with a value"))
        yield QgsProcessingOutputNumber("ROWS_CAUTIONED", tr("Rows whose value is doubtful"))

    def check(self, run: Run) -> None:
        read_level(run)
        model = checked_model(run.text("MODEL_FILE"))
        rehearse(lambda: unread_table(run, "INPUT", model.fields))

    def execute(self, run: Run) -> Mapping[str, Any]:
        from ..outputs.styles import Look

        level = read_level(run)
        run.step(tr("Reading the model"), 0, 0.02)
        model = read_model(run, run.text("MODEL_FILE"))
        run.step(tr("Reading the input"), 0.02, 0.1)
        layer = read_sites(run, model.fields)
        progress = run.step(tr("Predicting"), 0.1, 0.8)
        values = model.predict(layer.frame, layer.coordinates, level=level, progress=progress)
        for target, suffix in model.suffixes.items():
            _warn(run, values[f"left_out{suffix}"], tr("Rows without a value of {target}", target=target))
            _warn(run, values[f"caution{suffix}"], tr("Rows with a doubtful value of {target}", target=target))
        run.step(tr("Writing the layer"), 0.8, 1)
        run.outputs.joined("OUTPUT", layer, values, Look(model.legends))
        return {"ROWS_VALUED": values["value"].count(), "ROWS_CAUTIONED": values["caution"].count()}


def _warn(run: Run, reasons: pd.Series, what: str) -> None:
    from spatial_hedonic_plugin.data.reasons import shown_reason

    if reasons.count():
        counts: Counter[str] = Counter()
        for together, count in Counter(reasons.dropna().tolist()).items():
            for reason in together.parts:
                counts[reason] += count
        causes = tr("; ").join(f"{shown_reason(reason)} ({count:,})" for reason, count in counts.most_common())
        run.warn(
            tr(
                "{what}: {count:,} of {rows:,}. The field {field} says why: {causes}.",
                what=what,
                count=reasons.count(),
                rows=len(reasons),
                field=reasons.name,
                causes=causes,
            )
        )
