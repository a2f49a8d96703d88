"""A simulated city with known truth."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsCoordinateReferenceSystem

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.network.city import City

    from ..run import Run

# The open South Pacific, at about 49° S, 123° W: on any base map it is plain that the city is not real.
CRS = "EPSG:32710"
CENTRE = (500_000.0, 4_600_000.0)
LINE_COLOURS = {"Red": "#d55e00", "Green": "#009e73", "Blue": "#0072b2", "Loop": "#444444"}


class SampleData(Tool):
    title = tr("Simulated sample city")
    purpose = tr("Makes sales, stations and lines with a known truth, on which to try the tools.")
    section = "prepare"
    keywords = tr("example,demo,tutorial,simulation,test data")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            p.integer("SALE_COUNT", tr("Number of sales"), tr("In all years together."), 3000, minimum=10),
            p.seed(),
            *p.advanced(
                p.integer("YEARS", tr("Number of years"), tr("The ranges drift from year to year."), 1, minimum=1),
                p.flag(
                    "NETWORK_EFFECTS",
                    tr("Stations add to prices"),
                    tr("Turn it off to see that a model finds no effect where there is none."),
                    True,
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
        )
        run.step(tr("Writing the layers"), 0.2, 1)
        _write_layers(run, city)
        run.outputs.json("TRUTH", {"format": 1, **city.truth})
        run.say(tr("These data are simulated. They describe no real place."))
        for name in ("major", "all"):
            effect, reach = city.truth["coefficients"][f"network[{name}]"], city.truth[f"range[{name}]"]
            run.say(
                tr(
                    'True effect of the network "{name}" on log(price): {effect:g}, with a range of {reach:,.0f} m.',
                    name=name,
                    effect=effect,
                    reach=reach,
                )
            )
        return {}


def _write_layers(run: Run, city: City) -> None:
    from spatial_hedonic_plugin.models.result import Legend

    from ..outputs.categories import CategoryStyle, Mark
    from ..outputs.styles import Look

    crs, outputs = QgsCoordinateReferenceSystem(CRS), run.outputs
    sales, stations, lines = (
        frame.assign(source="simulated") for frame in (city.sales, city.stations, city.line_fields)
    )
    look = Look({"price": Legend(tr("Simulated price"), centre=None, visible=True)})
    outputs.points("SALES", sales, city.coordinates + CENTRE, look, crs=crs)
    outputs.lines("LINES", lines, [line + CENTRE for line in city.lines], crs=crs)
    outputs.style("LINES", CategoryStyle("name", {name: Mark(name, hue, 0.8) for name, hue in LINE_COLOURS.items()}))
    # As 1 and 0, which every format keeps.
    outputs.points("STATIONS", stations.astype({"major": int}), city.station_coordinates + CENTRE, crs=crs)
    marks = {1: Mark(tr("Major station"), "#222222", 3.6), 0: Mark(tr("Other station"), "#ffffff", 2.4)}
    outputs.style("STATIONS", CategoryStyle("major", marks))
