"""From layers of stations and lines to the networks of the model (Murakami & Seya 2022, eqs. 3 and 7)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, as_points
from ..data.values import read_flags, require_fields
from ..errors import InputError
from ..language import tr
from ..progress import Progress, part, silent, step
from . import defaults
from .build_log import BuildLog
from .defaults import ALL, MAX_STATIONS
from .dependence import Routes, make_network
from .lines import line_routes
from .stations import Stations, merge_records
from .tier import Network
from .timetable import read_timetable
from .tolerances import Tolerances


@dataclass(frozen=True, eq=False)
class Networks:
    """The named networks in the order given, and then "all"."""

    tiers: tuple[Network, ...]
    stations: Stations
    routes: Mapping[str, Routes]  # by network; empty with neither lines nor travel times
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    statistics: Mapping[str, float]

    @classmethod
    def of_tiers(cls, tiers: Sequence[Network]) -> Networks:
        """Networks as a model file keeps them: enough to fit a model, without their records or routes."""
        return cls(tuple(tiers), cast(Stations, None), {}, (), (), {})

    def __iter__(self) -> Iterator[Network]:
        return iter(self.tiers)

    def __len__(self) -> int:
        return len(self.tiers)

    def __getitem__(self, name: str) -> Network:
        return {network.name: network for network in self.tiers}[name]

    def minutes(self, name: str, progress: Progress = silent) -> Matrix:
        """The travel times between one network's stops, infinite where there is no route."""
        if not self.routes:
            raise InputError(tr("There are no travel times, because neither lines nor a table of them were given."))
        return self.routes[name].minutes(self[name].members, progress)


def build_networks(
    stations: pd.DataFrame,
    coordinates: Points,
    *,
    station_id: str | None = None,
    station_size: str | None = None,
    networks: Sequence[str] = (),
    all_stations: bool = True,
    lines: Sequence[Points] | None = None,
    line_fields: pd.DataFrame | None = None,
    speed_field: str | None = None,
    default_speed: float = defaults.DEFAULT_SPEED,
    travel_times: pd.DataFrame | None = None,
    snap_distance: float = defaults.SNAP_DISTANCE,
    gap_tolerance: float = defaults.GAP_TOLERANCE,
    merge_distance: float = defaults.MERGE_DISTANCE,
    transfer_distance: float = defaults.TRANSFER_DISTANCE,
    transfer_penalty: float = defaults.TRANSFER_PENALTY,
    walking_speed: float = defaults.WALKING_SPEED,
    progress: Progress = silent,
) -> Networks:
    """One network for each true/false field of `stations` named in `networks`, and "all" for every station.

    Travel times come from `lines` (one array of vertices each, with one row each in `line_fields`), or from a table of
    origin, destination and minutes. Coordinates and distances are metres, speeds km/h and the penalty minutes.
    """
    rules = Tolerances(
        default_speed, snap_distance, gap_tolerance, merge_distance, transfer_distance, transfer_penalty, walking_speed
    )
    fields = list(dict.fromkeys([networks] if isinstance(networks, str) else networks))
    _check_choices(fields, all_stations, lines is not None, travel_times is not None, bool(station_id))
    if len(stations):
        require_fields(stations, [field for field in (station_id, station_size, *fields) if field], tr("the stations"))
    log = BuildLog()
    merged = merge_records(stations, as_points(coordinates, len(stations)), station_id, station_size, rules, log)
    members = {field: _members(stations[field], merged) for field in fields}
    if all_stations:
        members[ALL] = np.arange(len(merged))

    routes: Mapping[str, Routes] = {}
    if lines is not None:
        _check_size(members)
        routes = line_routes(lines, line_fields, speed_field, merged, members, rules, log, part(progress, 0, 0.2))
    elif travel_times is not None:
        _check_size(members)
        routes = read_timetable(travel_times, merged, list(members), log)
    else:
        log.warnings.append(tr("With neither lines nor travel times, network dependence is left out."))
    tiers = tuple(
        make_network(name, stops, merged, routes.get(name), log, step(part(progress, 0.2, 1), index, len(members)))
        for index, (name, stops) in enumerate(members.items())
    )
    progress(1.0)
    return Networks(tiers, merged, routes, tuple(log.warnings), tuple(log.notes), log.statistics)


def _check_choices(fields: list[str], all_stations: bool, lines: bool, table: bool, ids: bool) -> None:
    if not fields and not all_stations:
        raise InputError(tr('There is no network. Name a field that marks its stops, or turn on the network "all".'))
    for field in fields:
        if all_stations and field.casefold() == ALL:
            raise InputError(
                tr(
                    'The field "{field}" has the name of the network of all stations. Rename it, or turn that network '
                    "off.",
                    field=field,
                )
            )
    if lines and table:
        raise InputError(tr("Both lines and a table of travel times were given. Choose one of them."))
    if table and not ids:
        raise InputError(
            tr("A table of travel times needs the stations' id field, to match its origins and destinations.")
        )


def _check_size(members: Mapping[str, Indices]) -> None:
    for name, stops in members.items():
        if len(stops) > MAX_STATIONS:
            raise InputError(
                tr(
                    'The network "{name}" has {count:,} stations, and one with travel times may have '
                    "{most_stations:,}. Keep the stations of the study area, or raise the merge distance.",
                    name=name,
                    count=len(stops),
                    most_stations=MAX_STATIONS,
                )
            )


def _members(column: pd.Series, stations: Stations) -> Indices:
    members = np.unique(stations.of_record[read_flags(column) & (stations.of_record >= 0)])
    if not len(members):
        raise InputError(
            tr(
                'The network "{field}" has no stations: the field is true for none. Mark its stops with true, 1 or '
                "yes, or leave it out.",
                field=column.name,
            )
        )
    return members
