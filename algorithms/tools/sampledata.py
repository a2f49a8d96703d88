"""A simulated city with known truth."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsCoordinateReferenceSystem

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.models.result import Legend
    from spatial_hedonic_plugin.network.city import City

    from ..run import Run

# The open South Pacific, at about 49° S, 123° W: on any base map it is plain that the city is not real.
CRS = "EPSG:32710"
CENTRE = (500_000.0, 4_600_000.0)
NETWORKS = ("major", "all")
LINE_COLOURS = {"Red": "#d55e00", "Green": "#009e73", "Blue": "#0072b2", "Loop": "#444444"}


class SampleData(Tool):
    title = tr("Simulated sample city")
    purpose = tr("Makes sales, stations and lines with known true effects, for trying the tools.")
    section = "prepare"
    keywords = tr("example,demo,tutorial,simulation,test data")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            p.integer("SALE_COUNT", tr("Number of sales"), tr("In all years together."), 3000, minimum=10),
            p.seed(),
            *p.advanced(
                p.integer(
                    "YEARS", tr("Number of years"), tr("The true ranges change from year to year."), 1, minimum=1
                ),
                p.flag(
                    "NETWORK_EFFECTS",
                    tr("Stations add to prices"),
                    tr("Turn it off to see that a model finds no effect where there is none."),
                    True,
                ),
                p.optional(
                    p.flag(
                        "CORRELATED_RESIDUALS",
                        tr("Correlated, heavy-tailed residuals"),
                        tr(
                            "As in real prices, neighbours share a local effect, and a few prices are far from the "
                            "rest."
                        ),
                        False,
                    )
                ),
                p.optional(
                    p.integer(
                        "FLATS_PER_BLOCK",
                        tr("Flats in a block"),
                        tr("If more than 1, this many sales share their place, age and use, and a random effect."),
                        1,
                        minimum=1,
                    )
                ),
            ),
            p.layer_output("SALES", tr("Simulated sales"), tr("Price, floor area, age, use and year."), p.POINTS),
            p.layer_output("LINES", tr("Simulated lines"), tr("Four rail lines, with their speeds."), p.LINES),
            p.layer_output(
                "STATIONS", tr("Simulated stations"), tr("Names, passengers, and which are major."), p.POINTS
            ),
            p.file_output("TRUTH", tr("Truth"), tr("The coefficients and ranges behind the prices."), "json"),
        ]

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.network.city import simulate_city

        run.step(tr("Simulating"), 0, 0.2)
        city = simulate_city(
            sales=run.integer("SALE_COUNT"),
            seed=run.integer("SEED"),
            network_effects=run.flag("NETWORK_EFFECTS"),
            years=run.integer("YEARS"),
            correlated_residuals=run.flag("CORRELATED_RESIDUALS"),
            flats_per_block=run.integer("FLATS_PER_BLOCK"),
        )
        run.step(tr("Writing the layers"), 0.2, 1)
        _write_layers(run, city)
        run.outputs.json("TRUTH", {"format": 1, **city.truth})
        run.say(tr("These data are simulated. They describe no real place."))
        for name in NETWORKS:
            run.say(
                tr(
                    'True effect of the network "{name}" on log(price): {effect:g}, with a range of {metres:,.0f} m.',
                    name=name,
                    effect=city.truth["coefficients"][f"network[{name}]"],
                    metres=city.truth[f"range[{name}]"],
                )
            )
        return {}


def _write_layers(run: Run, city: City) -> None:
    from ..outputs.categories import CategoryStyle, Mark
    from ..outputs.panel import Level
    from ..outputs.styles import Look

    crs = QgsCoordinateReferenceSystem(CRS)
    outputs = run.outputs
    legends = _legends()

    sales = city.sales.assign(source="simulated")
    outputs.points("SALES", sales, city.coordinates + CENTRE, Look(legends), crs=crs)

    lines = city.line_fields.assign(source="simulated")
    outputs.lines("LINES", lines, [line + CENTRE for line in city.lines], Look(legends), crs=crs)
    outputs.style("LINES", CategoryStyle("name", {name: Mark(name, hue, 0.8) for name, hue in LINE_COLOURS.items()}))

    stations = city.stations.assign(source="simulated").astype({"major": int})  # not every format has true and false
    outputs.points(
        "STATIONS", stations, city.station_coordinates + CENTRE, Look(legends, level=Level.STATIONS), crs=crs
    )
    marks = {1: Mark(tr("Major station"), "#222222", 3.6), 0: Mark(tr("Other station"), "#ffffff", 2.4)}
    outputs.style("STATIONS", CategoryStyle("major", marks))


def _legends() -> dict[str, Legend]:
    """For the fields of all three layers."""
    from spatial_hedonic_plugin.models.result import Legend

    legends = {
        "price": Legend(tr("Simulated price"), centre=None, visible=True),
        "floor_area": Legend(tr("Floor area"), centre=None),
        "age": Legend(tr("Age"), centre=None),
        "use": Legend(tr("Use")),
        "year": Legend(tr("Year"), centre=None),
        "block": Legend(tr("Block of flats"), centre=None),
        "name": Legend(tr("Name")),
        "passengers": Legend(tr("Passengers"), centre=None),
        "major": Legend(tr("Major"), centre=None),
        "speed_kmh": Legend(tr("Speed (km/h)"), centre=None),
        "source": Legend(tr("Source")),
        "true_log_price": Legend(tr("True log price"), centre=None),
        "true_spatial": Legend(tr("True spatial effect")),
        "true_local": Legend(tr("True local effect")),
        "true_block": Legend(tr("True effect of the block")),
    }
    for name in NETWORKS:
        legends[f"true_effect_{name}"] = Legend(tr("True effect ({network})", network=name))
        legends[f"true_dependence_{name}"] = Legend(tr("True network dependence ({network})", network=name))
        legends[f"true_own_{name}"] = Legend(tr("True own effect ({network})", network=name))
    return legends
