"""The parameters of tools that use stations, and the networks that they describe."""

from __future__ import annotations

import math
import unicodedata
from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import joined, tr
from spatial_hedonic_plugin.network import defaults
from spatial_hedonic_plugin.progress import Progress

from .. import parameters as p
from ..checks import rehearse, unread, unread_table

if TYPE_CHECKING:
    from spatial_hedonic_plugin.network.networks import Networks

    from ..layers.reader import Layer
    from ..options import Options
    from ..run import Run

# Each is, in lower case, a keyword of `build_networks`.
TOLERANCES = {
    "SNAP_DISTANCE": (
        tr("Farthest a station may be from its line (metres)"),
        tr("A station within this distance is placed on the line."),
    ),
    "GAP_TOLERANCE": (
        tr("Widest gap to close between lines (metres)"),
        tr("A line that ends within this distance of another is joined to it. Lines that merely cross are not."),
    ),
    "MERGE_DISTANCE": (
        tr("Distance within which records are one station (metres)"),
        tr("Many files have one record for each line that serves a station."),
    ),
    "TRANSFER_DISTANCE": (
        tr("Longest walking transfer (metres)"),
        tr("Stations within this distance are linked on foot."),
    ),
    "TRANSFER_PENALTY": (tr("Time lost at a transfer (minutes)"), tr("Added to the time of each walk.")),
    "WALKING_SPEED": (tr("Walking speed (km/h)"), tr("The speed of transfers on foot.")),
}


def station_parameters(label: str | None = None, *, travel_times: bool = True) -> list[p.Parameter]:
    """Without `travel_times`, that name is left free for an output."""
    table = p.layer(
        "TRAVEL_TIMES",
        tr("Travel times, in place of lines"),
        tr("A table with the fields origin, destination and minutes. It names stations by their id."),
        [p.TABLE],
        optional=True,
    )
    return [
        *_stations(label or tr("Stations")),
        *_lines(),
        *p.advanced(*([table] if travel_times else [])),
        *p.advanced(*(p.number(name, *words, getattr(defaults, name)) for name, words in TOLERANCES.items())),
    ]


def _stations(label: str) -> list[p.Parameter]:
    return [
        p.layer(
            "STATIONS",
            label,
            tr("Points, or platforms drawn as lines or polygons. The layer may have its own CRS."),
            [p.ANY_GEOMETRY],
        ),
        p.field(
            "STATION_ID", tr("Station name or id"), tr("Names the stations in outputs and travel times."), "STATIONS"
        ),
        p.field(
            "STATION_SIZE",
            tr("Station size, such as passengers"),
            tr(
                "A larger station has a longer range. An empty size is replaced by the median. Without this field, "
                "all stations have the same size."
            ),
            "STATIONS",
        ),
        p.fields(
            "NETWORKS",
            tr("Fields that mark higher tiers, such as rapid stops"),
            tr(
                "True/false fields, each of which marks the stops of one network. Where the lines have a field of the "
                "same name, only the lines that it marks carry that network."
            ),
            "STATIONS",
        ),
        *p.advanced(p.flag("ALL_STATIONS", tr("Add a network of all stations"), tr('Its name is "all".'), True)),
    ]


def _lines() -> list[p.Parameter]:
    return [
        p.layer(
            "LINES",
            tr("Rail lines"),
            tr(
                "They give the travel times between stations. Stations that are close in travel time tend to have "
                "similar effects."
            ),
            [p.LINES],
            optional=True,
        ),
        p.field("SPEED_FIELD", tr("Speed of each line (km/h)"), tr("A field of the lines."), "LINES"),
        *p.advanced(
            p.number(
                "DEFAULT_SPEED",
                tr("Default speed (km/h)"),
                tr("For lines that have no speed of their own."),
                defaults.DEFAULT_SPEED,
            )
        ),
    ]


def check_networks(run: Run) -> None:
    from spatial_hedonic_plugin.network.networks import build_networks

    stations = unread_table(run, "STATIONS", _station_fields(run))
    lines = unread_table(run, "LINES", [run.text("SPEED_FIELD")]) if run.given("LINES") else None
    table = unread_table(run, "TRAVEL_TIMES") if _has_travel_times(run) else None
    rehearse(build_networks, stations, unread(), lines=lines, travel_times=table, **_options(run))


def read_networks(run: Run, progress: Progress) -> tuple[Networks, Layer]:
    """Builds the networks and logs what was joined. Also gives the layer of stations."""
    from spatial_hedonic_plugin.network.networks import build_networks

    stations = run.read.points("STATIONS", _station_fields(run))
    networks = build_networks(stations.frame, stations.coordinates, progress=progress, **_options(run), **_routes(run))
    run.say(*networks.notes)
    run.warn(*networks.warnings)
    return networks, stations


def network_names(options: Options) -> list[str]:
    names = options.fields("NETWORKS")
    if options.flag("ALL_STATIONS"):
        names.append(defaults.ALL)
    return list(dict.fromkeys(names))


def _station_fields(options: Options) -> list[str | None]:
    return [options.text("STATION_ID"), options.text("STATION_SIZE"), *options.fields("NETWORKS")]


def _options(options: Options) -> dict[str, Any]:
    return {
        "station_id": options.text("STATION_ID"),
        "station_size": options.text("STATION_SIZE"),
        "networks": options.fields("NETWORKS"),
        "all_stations": options.flag("ALL_STATIONS"),
        **{name.lower(): options.number(name) for name in ("DEFAULT_SPEED", *TOLERANCES)},
    }


def _has_travel_times(options: Options) -> bool:
    return not options.definition("TRAVEL_TIMES").isDestination() and options.given("TRAVEL_TIMES")


def _routes(run: Run) -> dict[str, Any]:
    """The keywords of `build_networks` that hold the lines and the table of travel times."""
    routes: dict[str, Any] = {}
    if run.given("LINES"):
        network_fields = [name for name in run.fields("NETWORKS") if name in run.read.field_names("LINES")]
        routes["speed_field"] = run.text("SPEED_FIELD")
        routes["lines"], routes["line_fields"] = run.read.lines("LINES", [routes["speed_field"], *network_fields])
    if _has_travel_times(run):
        # A shapefile cuts "destination" short, so the core is left to say what is missing.
        routes["travel_times"] = run.read.table("TRAVEL_TIMES", run.read.field_names("TRAVEL_TIMES"))
    return routes


def ranges_parameter(when_empty: str) -> p.Parameter:
    """RANGES. `when_empty` is a sentence on the range of a network that the user does not name."""
    help = tr(
        "The distance over which the effect of a network's largest station falls to 37%. "
        "One number for all networks, or one for each: major=20000;all=8000."
    )
    return p.text("RANGES", tr("Ranges (metres)"), f"{help} {when_empty}")


def read_ranges(options: Options) -> dict[str, float]:
    """RANGES, by the name of the network."""
    networks = network_names(options)
    entries = [entry.strip() for entry in options.fields("RANGES") if entry.strip()]
    if len(entries) == 1 and "=" not in entries[0]:
        return dict.fromkeys(networks, _metres(entries[0]))
    ranges: dict[str, float] = {}
    for entry in entries:
        name, _, number = (piece.strip() for piece in entry.rpartition("="))
        if name not in networks or name in ranges:
            raise InputError(
                tr(
                    'RANGES holds "{entry}". Name each network at most once, as in "all=8000", with ";" between them. '
                    "The networks are: {networks}.",
                    entry=entry,
                    networks=joined(networks),
                )
            )
        ranges[name] = _metres(number)
    return ranges


def _metres(text: str) -> float:
    try:
        metres = float(unicodedata.normalize("NFKC", text))
    except ValueError:
        metres = math.nan
    if not 0 < metres < math.inf:
        raise InputError(
            tr('RANGES holds "{text}", but a range is a positive number of metres, such as 8000.', text=text)
        )
    return metres
