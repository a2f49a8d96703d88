"""What a saved network model says that parcels gain or lose if the stations change."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from .. import record
from ..groups.model import model_parameter, read_model
from ..groups.stations import read_networks, station_parameters
from ..groups.surfaces import read_grid, surface_parameters
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.valuation.scenario import Scenario

    from ..layers.reader import Layer
    from ..run import Run

HEADLINES = {  # each with its column of the totals
    "TOTAL_UPLIFT": (tr("Total uplift"), "uplift"),
    "TOTAL_UPLIFT_LOW": (tr("Low end of its 95% interval"), "uplift_low"),
    "TOTAL_UPLIFT_HIGH": (tr("High end of its 95% interval"), "uplift_high"),
    "PARCELS_GAINING": (tr("Parcels that gain"), "gaining"),
    "PARCELS_LOSING": (tr("Parcels that lose"), "losing"),
}


class StationScenario(Tool):
    title = tr("Station scenario")
    section = "apply"
    keywords = tr("uplift,value capture,new station,closure,rail,transit,what if")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            model_parameter(),
            p.layer("INPUT", tr("Parcels"), tr("The properties whose values may change."), [p.ANY_GEOMETRY]),
            p.field(
                "VALUE",
                tr("Value before the change"),
                tr("If empty, the model values the parcels, which then need its predictors."),
                "INPUT",
            ),
            p.field(
                "QUANTITY",
                tr("Multiply values by"),
                tr("Such as the area, if the model's prices or the values are per square metre."),
                "INPUT",
            ),
            *station_parameters(),
            p.text(
                "BANDS",
                tr("Distance bands (metres)"),
                tr("Their outer edges, from the nearest changed station. If empty, 500;1000;2000;5000."),
            ),
            *p.advanced(p.seed()),
            p.layer_output("OUTPUT", tr("Uplift"), tr("Every parcel, with its change in per cent and in money.")),
            p.layer_output(
                "BAND_TOTALS", tr("Totals by distance"), tr("A row per band, and one for all."), p.TABLE, optional=True
            ),
            *surface_parameters(),
            p.file_output("REPORT", tr("Report"), tr("The totals, a map and the changes."), "html", ticked=True),
            p.file_output("SUMMARY", tr("Summary"), tr("The numbers of the report, for scripts."), "json"),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [QgsProcessingOutputNumber(name, label) for name, (label, _) in HEADLINES.items()]

    def execute(self, run: Run) -> Mapping[str, Any]:
        import numpy as np

        from spatial_hedonic_plugin.valuation.scenario import BANDS, LEGENDS, fitted_networks, station_scenario

        from ..layers.geometry import is_located
        from ..outputs.raster import Surface, write_surfaces

        model, bands = read_model(run, run.text("MODEL_FILE")), _bands(run) or BANDS
        fitted_networks(model)
        value, quantity = run.text("VALUE"), run.text("QUANTITY")
        predictors = [] if value else [name for name in model.fields if name in run.read.field_names("INPUT")]
        layer = run.read.points("INPUT", [value, quantity, *predictors])
        covered = np.vstack([model.main.places, layer.coordinates[is_located(layer.coordinates)]])
        grid = read_grid(run, covered)
        networks, _ = read_networks(run, run.step(tr("Building the network"), 0.05, 0.25))
        scenario = station_scenario(
            *(model, layer.frame, layer.coordinates, networks),
            value=value,
            quantity=quantity,
            bands=bands,
            seed=run.integer("SEED"),
            progress=run.step(tr("Simulating the change"), 0.25, 0.6),
        )
        run.warn(*scenario.warnings)
        if grid is not None:
            progress = run.step(tr("Writing the surfaces"), 0.6, 0.85)
            write_surfaces(run, grid, [Surface(scenario.at, covered)], LEGENDS, progress)
        _write(run, layer, scenario)
        return {name: scenario.total[column] for name, (_, column) in HEADLINES.items()}


def _bands(run: Run) -> list[float]:
    try:
        return [float(entry) for entry in run.fields("BANDS") if entry.strip()]
    except ValueError:
        raise InputError('BANDS must be numbers of metres with ";" between them, such as 500;1000;2000.') from None


def _write(run: Run, layer: Layer, scenario: Scenario) -> None:
    from spatial_hedonic_plugin.report.scenario import scenario_findings, scenario_report, scenario_summary
    from spatial_hedonic_plugin.valuation.scenario import LEGENDS

    from ..outputs.styles import Look

    run.step(tr("Writing the outputs"), 0.85, 1)
    run.outputs.joined("OUTPUT", layer, scenario.columns, Look(LEGENDS))
    run.outputs.table("BAND_TOTALS", scenario.bands)
    summary = scenario_summary(scenario, record.settings(run), run.warnings)
    run.outputs.json("SUMMARY", summary)
    if run.outputs.wants("REPORT"):
        run.outputs.text("REPORT", scenario_report(scenario, summary, record.command(run)))
    for reason, count in summary["rows"]["left_out"].items():
        run.say(f"Rows left out of the money ({reason}): {count:,}.")
    run.say(*scenario_findings(scenario))
