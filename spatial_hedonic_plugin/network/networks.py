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
    """The networks of a table of stations, as `build_networks` returns them.

    Iterate over it to get each `Network`, or index it by name, as in `networks["all"]`.

    Attributes
    ----------
    tiers : tuple of Network
        The named networks in the order given, and then "all".
    stations : Stations
        The merged stations of all networks, and the input records that they come from.
    routes : mapping
        For each network's name, the object that computes its travel times. Use it through `minutes`. Empty if neither
        lines nor travel times were given.
    warnings : tuple of str
        What may be wrong with the input.
    notes : tuple of str
        What was merged, joined and snapped.
    statistics : mapping of str to float
        The numbers behind the notes. A key that holds for one network ends in its name, as "stations[all]" does.
    """

    tiers: tuple[Network, ...]
    stations: Stations
    routes: Mapping[str, Routes]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    statistics: Mapping[str, float]

    @classmethod
    def of_tiers(cls, tiers: Sequence[Network]) -> Networks:
        """Networks as a model file keeps them: enough to fit a model, but without station records or routes.

        Parameters
        ----------
        tiers : sequence of Network
            The networks, in order.

        Returns
        -------
        Networks
            Its `stations` is None, and it has no travel times.
        """
        return cls(tuple(tiers), stations=cast(Stations, None), routes={}, warnings=(), notes=(), statistics={})

    def __iter__(self) -> Iterator[Network]:
        return iter(self.tiers)

    def __len__(self) -> int:
        return len(self.tiers)

    def __getitem__(self, name: str) -> Network:
        return {network.name: network for network in self.tiers}[name]

    def minutes(self, name: str, progress: Progress = silent) -> Matrix:
        """The shortest travel times between the stops of one network.

        Parameters
        ----------
        name : str
            The network's name.
        progress : callable, optional
            Is called with the fraction done. It may raise `Cancelled` to stop.

        Returns
        -------
        ndarray of shape (stops, stops)
            Minutes, in the order of the network's `ids`. Infinite where there is no route.
        """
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
    """Builds the station networks that the transport network model needs.

    It merges the records of each station, finds the shortest travel times between stops, and computes each network's
    Moran eigenvectors. The times come from `lines` or from `travel_times`. With neither, the networks have no
    eigenvectors. docs/networks.md gives every rule.

    Parameters
    ----------
    stations : pandas.DataFrame
        One row for each station record. An interchange may have one record for each line.
    coordinates : array-like of shape (records, 2)
        x and y of each record, in metres. A record with NaN is left out.
    station_id : str, optional
        The field with each station's id or name. `travel_times` needs it.
    station_size : str, optional
        The field with each station's size, such as passengers a day. A larger station's effect has a longer range. By
        default all are equally large.
    networks : sequence of str, default ()
        True/false fields of `stations`. Each marks the stops of one network, such as those of express trains.
    all_stations : bool, default True
        Whether to add the network "all", at which every station is a stop.
    lines : sequence of array-like of shape (vertices, 2), optional
        The vertices of each line, in metres.
    line_fields : pandas.DataFrame, optional
        One row for each line. If it has a true/false field with a network's name, that network uses only those lines.
    speed_field : str, optional
        The field of `line_fields` with each line's speed, in km/h.
    default_speed : float, default 60
        The speed on a line that has none, in km/h.
    travel_times : pandas.DataFrame, optional
        Instead of `lines`: a table with the fields "origin", "destination", "minutes" and, optionally, "network".
    snap_distance : float, default 500
        The largest distance from a station to its line, in metres.
    gap_tolerance : float, default 50
        The widest gap between a line's loose end and another line that is closed, in metres.
    merge_distance : float, default 150
        Records within this many metres are one station, whatever their ids.
    transfer_distance : float, default 500
        The longest walk between stations, in metres. Records with the same id within it are one station.
    transfer_penalty : float, default 5
        The minutes that a walking transfer takes in addition to the walk.
    walking_speed : float, default 4.8
        The speed of a walking transfer, in km/h.
    progress : callable, optional
        Is called with the fraction done. It may raise `Cancelled` to stop.

    Returns
    -------
    Networks
        The networks, with notes and warnings about how they were built.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=10)
    >>> networks = sh.build_networks(
    ...     city.stations, city.station_coordinates, station_id="name", networks=["major"], lines=city.lines
    ... )
    >>> [(network.name, len(network)) for network in networks]
    [('major', 13), ('all', 55)]
    """
    tolerances = Tolerances(
        default_speed=default_speed,
        snap_distance=snap_distance,
        gap_tolerance=gap_tolerance,
        merge_distance=merge_distance,
        transfer_distance=transfer_distance,
        transfer_penalty=transfer_penalty,
        walking_speed=walking_speed,
    )
    fields = list(dict.fromkeys([networks] if isinstance(networks, str) else networks))
    _check_choices(fields, all_stations, lines=lines is not None, table=travel_times is not None, ids=bool(station_id))
    if len(stations):
        require_fields(stations, [field for field in (station_id, station_size, *fields) if field], tr("the stations"))
    log = BuildLog()
    merged = merge_records(stations, as_points(coordinates, len(stations)), station_id, station_size, tolerances, log)
    members = {field: _members(stations[field], merged) for field in fields}
    if all_stations:
        members[ALL] = np.arange(len(merged))

    routes: Mapping[str, Routes] = {}
    if lines is not None:
        _check_size(members)
        routes = line_routes(lines, line_fields, speed_field, merged, members, tolerances, log, part(progress, 0, 0.2))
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


def _check_choices(fields: list[str], all_stations: bool, *, lines: bool, table: bool, ids: bool) -> None:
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
    """The stations that have any record for which the true/false field `column` is true."""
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
