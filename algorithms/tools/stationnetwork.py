"""Stations and lines to travel times, links and network eigenvectors."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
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
    from spatial_hedonic_plugin.models.result import Legend
    from spatial_hedonic_plugin.network.networks import Networks

    from ..layers.reader import Layer
    from ..run import Run

# Each headline, and the statistic behind it. They describe the last network, which is "all" unless that is turned off.
HEADLINES = {
    "STATION_COUNT": ("stations", tr("Number of stations")),
    "PARTS": ("parts", tr("Number of separate parts")),
    "UNCONNECTED": ("unconnected", tr("Stations connected to no other")),
    "TRANSFERS": ("transfers", tr("Walking transfers")),
    "TIME_RANGE": ("time_range", tr("Range of the network kernel (minutes)")),
}
LINK_LABELS = {
    "origin": tr("Origin"),
    "destination": tr("Destination"),
    "minutes": tr("Minutes"),
    "kind": tr("Kind of link"),
    "network": tr("Network"),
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
        stations = station_parameters(travel_times=False)
        return [
            *(p.required(parameter) if parameter.name() == "LINES" else parameter for parameter in stations),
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

        from ..outputs.legends import sequential
        from ..outputs.styles import Look

        wants_times = run.outputs.wants("TRAVEL_TIMES")
        if wants_times:
            _check_table(run)
        networks, stations = read_networks(run, run.step(tr("Building the network"), 0, 0.5 if wants_times else 0.9))
        if wants_times:
            times = travel_time_table(networks, run.step(tr("Writing the travel times"), 0.5, 0.7))
            run.outputs.table("TRAVEL_TIMES", times, Look(sequential(LINK_LABELS)))
        run.step(tr("Writing the layers"), 0.9, 1)
        _write_stations(run, networks, stations)
        if run.outputs.wants("LINKS"):
            _write_links(run, networks)
        write_summary(run, **network_summary(networks))
        last = networks.tiers[-1].name
        statistics = networks.statistics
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
    from spatial_hedonic_plugin.data.reasons import location_reasons, reason_column
    from spatial_hedonic_plugin.network.tables import record_table

    from ..outputs.panel import Level
    from ..outputs.styles import Look

    columns = record_table(networks, run.integer("EIGENVECTORS")).reindex(stations.frame.index)
    columns["left_out"] = reason_column(location_reasons(stations.coordinates), columns.index)
    run.outputs.joined(
        "OUTPUT", stations, columns, Look(_station_legends(networks, set(columns)), level=Level.STATIONS)
    )


def _station_legends(networks: Networks, columns: Collection[str]) -> dict[str, Legend]:
    """The layer is coloured by the first eigenvector of the last network that has one."""
    from spatial_hedonic_plugin.data.terms import field_names
    from spatial_hedonic_plugin.models.result import Legend

    legends = {
        "station": Legend(tr("Station")),
        "snap_distance": Legend(tr("Metres to the nearest line"), centre=None),
    }
    shown = None
    for name, suffix in field_names(network.name for network in networks).items():
        legends[f"part_{suffix}"] = Legend(tr("Connected part ({network})", network=name), centre=None)
        for number in range(1, len(columns) + 1):
            column = f"ev_{number}_{suffix}"
            if column in columns:
                legends[column] = Legend(tr("Network eigenvector {number} ({network})", number=number, network=name))
        if f"ev_1_{suffix}" in columns:
            shown = f"ev_1_{suffix}"
    if shown is not None:
        legends[shown] = Legend(tr("Broadest network pattern"), visible=True)
    return legends


def _write_links(run: Run, networks: Networks) -> None:
    from spatial_hedonic_plugin.network.tables import link_table

    from ..outputs.categories import CategoryStyle, Mark
    from ..outputs.legends import sequential
    from ..outputs.styles import Look

    links, lines = link_table(networks)
    run.outputs.lines("LINKS", links, lines, Look(sequential(LINK_LABELS)))
    marks = {"ride": Mark(tr("Ride"), "#555555", 0.4), "walk": Mark(tr("Walking transfer"), "#d55e00", 1.2)}
    run.outputs.style("LINKS", CategoryStyle("kind", marks))
