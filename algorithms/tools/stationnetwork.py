"""Stations and lines to travel times, links and network eigenvectors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.network.defaults import EIGENVECTOR_FIELDS, MAX_TABLE_ROWS

from .. import parameters as p
from ..groups.report import summary_output, write_summary
from ..groups.stations import check_networks, read_networks, station_parameters
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.network.networks import Networks

    from ..layers.reader import Layer
    from ..run import Run

# Each headline, and the statistic behind it. They describe the last network, which is "all" unless that is turned off.
HEADLINES = {
    "STATION_COUNT": ("stations", tr("Number of stations")),
    "PARTS": ("parts", tr("Number of separate parts")),
    "UNCONNECTED": ("unconnected", tr("Stations connected to no other")),
    "TRANSFERS": ("transfers", tr("Walking transfers")),
    "TIME_RANGE": ("time_range", tr("Longest time between adjacent stations (minutes)")),
}


def eigenvector_fields_parameter() -> p.Parameter:
    return p.integer(
        "EIGENVECTORS",
        tr("Most eigenvectors to write for each network"),
        tr("The broadest patterns come first. This changes no other output."),
        EIGENVECTOR_FIELDS,
    )


class StationNetwork(Tool):
    title = tr("Station network")
    purpose = tr("Joins stations and lines into a network, and finds the travel times.")
    section = "prepare"
    keywords = tr("rail,transit,travel time,graph,shortest path,transfer")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            *(p.required(own) if own.name() == "LINES" else own for own in station_parameters(travel_times=False)),
            *p.advanced(eigenvector_fields_parameter()),
            p.layer_output(
                "OUTPUT",
                tr("Network stations"),
                tr("Every station record, with its merged station, connected part and network eigenvectors."),
            ),
            p.layer_output(
                "TRAVEL_TIMES",
                tr("Travel times"),
                tr("Minutes between every two connected stations. Other tools accept it in place of the lines."),
                p.TABLE,
                optional=True,
            ),
            p.layer_output(
                "LINKS",
                tr("Links"),
                tr("Rides between adjacent stations, and walking transfers. Look at them to check the network."),
                p.LINES,
                optional=True,
                ticked=True,
            ),
            summary_output(tr("What was joined and what stays apart, for scripts.")),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [QgsProcessingOutputNumber(name, label) for name, (_, label) in HEADLINES.items()]

    def check(self, run: Run) -> None:
        if not run.given("LINES"):
            raise InputError(tr("Travel times need a layer of lines. Choose one for LINES."))
        check_networks(run)

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.network.tables import network_summary, travel_time_table

        table = run.outputs.wants("TRAVEL_TIMES")
        if table:
            _check_table(run)
        networks, stations = read_networks(run, run.step(tr("Building the network"), 0, 0.5 if table else 0.9))
        if table:
            times = travel_time_table(networks, run.step(tr("Writing the travel times"), 0.5, 0.7))
            run.outputs.table("TRAVEL_TIMES", times)
        run.step(tr("Writing the layers"), 0.9, 1)
        _write_stations(run, networks, stations)
        if run.outputs.wants("LINKS"):
            _write_links(run, networks)
        write_summary(run, **network_summary(networks))
        last, statistics = networks.tiers[-1].name, networks.statistics
        return {name: statistics.get(f"{key}[{last}]", statistics.get(key)) for name, (key, _) in HEADLINES.items()}


def _check_table(run: Run) -> None:
    """Counts the stations first, so that a table which would be too long is refused before the routes are searched."""
    from spatial_hedonic_plugin.network.networks import build_networks

    station_id = run.text("STATION_ID")
    layer = run.read.points("STATIONS", [station_id])
    merged = build_networks(
        layer.frame,
        layer.coordinates,
        station_id=station_id,
        merge_distance=run.number("MERGE_DISTANCE"),
        transfer_distance=run.number("TRANSFER_DISTANCE"),
    )
    count = len(merged.stations)
    if count * (count - 1) > MAX_TABLE_ROWS:
        raise InputError(
            tr(
                "The travel times between {count:,} stations would take up to {rows:,} rows, and a table may have "
                "{most:,}. Skip TRAVEL_TIMES and give the lines themselves to the next tool, or keep fewer stations.",
                count=count,
                rows=count * (count - 1),
                most=MAX_TABLE_ROWS,
            )
        )


def _write_stations(run: Run, networks: Networks, stations: Layer) -> None:
    from spatial_hedonic_plugin.models.result import Legend
    from spatial_hedonic_plugin.network.tables import record_table

    from ..outputs.styles import Look

    columns = record_table(networks, run.integer("EIGENVECTORS")).reindex(stations.frame.index)
    columns["left_out"] = ["no location" if station < 0 else None for station in networks.stations.of_record]
    legends = {"snap_distance": Legend(tr("Metres to the nearest line"))}
    broadest = [name for name in columns if name.startswith("ev_1_")]
    if broadest:
        legends[broadest[-1]] = Legend(tr("Broadest network pattern"), visible=True)
    run.outputs.joined("OUTPUT", stations, columns, Look(legends))


def _write_links(run: Run, networks: Networks) -> None:
    from spatial_hedonic_plugin.network.tables import link_table

    from ..outputs.categories import CategoryStyle, Mark

    run.outputs.lines("LINKS", *link_table(networks))
    marks = {"ride": Mark(tr("Ride"), "#555555", 0.4), "walk": Mark(tr("Walking transfer"), "#d55e00", 1.2)}
    run.outputs.style("LINKS", CategoryStyle("kind", marks))
