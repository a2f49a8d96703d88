"""The gain or loss of each parcel if stations open, close or move, by a saved network model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import rehearse, unread, unread_table
from ..groups.model import checked_model, model_parameter, read_model
from ..groups.report import report_output, summary_output, write_report
from ..groups.stations import check_networks, read_networks, station_parameters
from ..groups.surfaces import read_grid, surface_parameters
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.valuation.scenario import Scenario

    from ..layers.reader import Layer
    from ..run import Run

# The label of each headline, and the column of the totals that holds it.
HEADLINES = {
    "TOTAL_UPLIFT": (tr("Total uplift"), "uplift"),
    "TOTAL_UPLIFT_LOW": (tr("Low end of its 95% interval"), "uplift_low"),
    "TOTAL_UPLIFT_HIGH": (tr("High end of its 95% interval"), "uplift_high"),
    "PARCELS_GAINING": (tr("Parcels that gain"), "gaining"),
    "PARCELS_LOSING": (tr("Parcels that lose"), "losing"),
}
BAND_LABELS = {
    "band": tr("Distance band"),
    "from_m": tr("From (metres)"),
    "to_m": tr("To (metres)"),
    "parcels": tr("Parcels"),
    "gaining": tr("Parcels that gain"),
    "losing": tr("Parcels that lose"),
    "valued": tr("Parcels with a value"),
    "base_value": tr("Total value before the change"),
    "percent": tr("Mean change (%)"),
    "uplift": tr("Total uplift"),
}


class StationScenario(Tool):
    title = tr("Station scenario")
    purpose = tr("Estimates how much each parcel gains or loses if stations open, close or move.")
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
                tr("A field such as the area, if the model's prices or the values are per square metre."),
                "INPUT",
            ),
            *station_parameters(tr("Stations after the change")),
            *p.advanced(
                p.text(
                    "BANDS",
                    tr("Distance bands (metres)"),
                    tr(
                        "The outer edge of each band, measured from the nearest changed station. If empty, "
                        "500;1000;2000;5000."
                    ),
                ),
                p.seed(),
            ),
            p.layer_output("OUTPUT", tr("Uplift"), tr("Every parcel, with its change in per cent and in money.")),
            p.layer_output(
                "BAND_TOTALS", tr("Totals by distance"), tr("A row per band, and one for all."), p.TABLE, optional=True
            ),
            *surface_parameters(),
            report_output(tr("The totals, a map and the changes.")),
            summary_output(),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [QgsProcessingOutputNumber(name, label) for name, (label, _) in HEADLINES.items()]

    def check(self, run: Run) -> None:
        from spatial_hedonic_plugin.valuation.scenario import station_scenario

        parcels = unread_table(run, "INPUT", [run.text("VALUE"), run.text("QUANTITY")])
        rehearse(station_scenario, checked_model(run.text("MODEL_FILE")), parcels, unread(), unread(), **_options(run))
        check_networks(run)

    def execute(self, run: Run) -> Mapping[str, Any]:
        import numpy as np

        from spatial_hedonic_plugin.arrays import is_located
        from spatial_hedonic_plugin.valuation.scenario import LEGENDS, fitted_networks, station_scenario

        from ..outputs.raster import Surface, write_surfaces

        model = read_model(run, run.text("MODEL_FILE"))
        fitted_networks(model)  # refuses a model without networks, before any layer is read
        value = run.text("VALUE")
        quantity = run.text("QUANTITY")
        predictors = [] if value else [name for name in model.fields if name in run.read.field_names("INPUT")]
        layer = run.read.points("INPUT", [value, quantity, *predictors])
        covered = np.vstack([model.main.places, layer.coordinates[is_located(layer.coordinates)]])
        grid = read_grid(run, covered)
        networks, _ = read_networks(run, run.step(tr("Building the network"), 0.05, 0.25))
        scenario = station_scenario(
            model,
            layer.frame,
            layer.coordinates,
            networks,
            **_options(run),
            progress=run.step(tr("Simulating the change"), 0.25, 0.6),
        )
        run.warn(*scenario.warnings)
        if grid is not None:
            progress = run.step(tr("Writing the surfaces"), 0.6, 0.85)
            write_surfaces(run, grid, [Surface(scenario.at, covered)], LEGENDS, progress)
        _write(run, layer, scenario)
        return {name: scenario.total[column] for name, (_, column) in HEADLINES.items()}


def _options(run: Run) -> dict[str, Any]:
    from spatial_hedonic_plugin.valuation.scenario import BANDS

    try:
        bands = [float(entry) for entry in run.fields("BANDS") if entry.strip()]
    except ValueError:
        raise InputError(tr('BANDS must be numbers of metres with ";" between them, such as 500;1000;2000.')) from None
    return {
        "value": run.text("VALUE"),
        "quantity": run.text("QUANTITY"),
        "bands": bands or BANDS,
        "seed": run.integer("SEED"),
    }


def _write(run: Run, layer: Layer, scenario: Scenario) -> None:
    from spatial_hedonic_plugin.report.scenario import SCENARIO_REPORTER
    from spatial_hedonic_plugin.valuation.scenario import LEGENDS

    from ..outputs.legends import with_uncertainty
    from ..outputs.styles import Look

    run.step(tr("Writing the outputs"), 0.85, 1)
    run.outputs.joined("OUTPUT", layer, scenario.columns, Look(LEGENDS))
    run.outputs.table("BAND_TOTALS", scenario.bands, Look(with_uncertainty(BAND_LABELS)))
    write_report(run, scenario, SCENARIO_REPORTER, left_out=tr("Rows left out of the money ({reason}): {count:,}."))
