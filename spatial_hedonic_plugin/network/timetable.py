"""Travel times between stations, from a table of origin, destination and minutes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ..arrays import Indices, Matrix, Vector, chunks
from ..data.values import read_labels, read_numbers, require_fields
from ..errors import InputError
from ..language import counted, examples, tr
from ..progress import Progress
from .build_log import BuildLog
from .defaults import ALL, MAX_TABLE_ROWS
from .edges import Edges
from .pairs import argmin_by_pair, component_labels
from .stations import Stations

_FIELDS = ("origin", "destination", "minutes")
_SPELLINGS = {"destinatio": "destination", **{name: name for name in (*_FIELDS, "network")}}  # shapefiles cut names
_AMBIGUOUS = -2  # instead of a station, for an id that several stations have
_CHUNK_ORIGINS = 32  # searched at once
_DECIMALS = 12  # removes the rounding errors of sums, and the tiny weight that stands for 0 minutes


class TableRoutes:
    """Travel times from a table. A pair that is not listed gets the shortest path through the listed pairs."""

    def __init__(self, pairs: Edges, stations: Stations) -> None:
        self.served = np.arange(len(stations))
        self.part = component_labels(pairs.first, pairs.second, len(stations))  # of each station
        self._matrix = pairs.both_ways().matrix(len(stations))

    def minutes(self, members: Indices, progress: Progress) -> Matrix:
        """The times between some stations, infinite where there is no route."""
        minutes = self._matrix[members][:, members].toarray()
        for rows in chunks(len(members), progress, _CHUNK_ORIGINS):
            block = minutes[rows]
            missing = (block == 0) & (members[rows, None] != members)
            block[missing] = np.inf
            missing &= self.part[members[rows], None] == self.part[members]
            if missing.any():
                block[missing] = csgraph.dijkstra(self._matrix, indices=members[rows])[:, members][missing]
        return minutes.round(_DECIMALS, out=minutes)


def read_timetable(
    table: pd.DataFrame, stations: Stations, networks: Sequence[str], log: BuildLog
) -> dict[str, TableRoutes]:
    """The routes of each network: the rows that name it in the field "network", or else those that name none."""
    table = _tidy(table)
    named = read_labels(table["network"]) if "network" in table.columns else np.full(len(table), "", dtype=object)
    present = set(named)
    fallback = "" if "" in present else ALL
    source = {network: network if network in present else fallback for network in networks}
    for network in networks:
        if source[network] not in present:
            raise InputError(
                tr(
                    'The table of travel times has no rows for the network "{network}": its field "network" holds '
                    "only {names}. Add rows for it, or empty that field in rows that hold for any network.",
                    network=network,
                    names=examples(sorted(present)),
                )
            )
    unused = sorted(present - {*source.values(), ""})
    if unused:
        log.warnings.append(
            tr("Travel times of networks that were not asked for are ignored: {names}.", names=examples(unused))
        )
    routes = {
        name: TableRoutes(_pairs(table[named == name], stations, log), stations)
        for name in dict.fromkeys(source.values())
    }
    return {network: routes[source[network]] for network in networks}


def check_table_size(rows: int, way_out: str) -> None:
    """Stops if a table of travel times is too long to read or write."""
    if rows > MAX_TABLE_ROWS:
        raise InputError(
            tr(
                "A table of travel times may have {most_table_rows:,} rows, but this has {rows:,}. {way_out}",
                most_table_rows=MAX_TABLE_ROWS,
                rows=rows,
                way_out=way_out,
            )
        )


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its fields' usual names, whatever their case, and without blank rows."""
    check_table_size(len(table), tr("List only the links between adjacent stations: the rest follows from them."))
    table = table.rename(columns=lambda name: _SPELLINGS.get(str(name).strip().lower(), name))
    require_fields(
        table, [*_FIELDS, *(["network"] if "network" in table.columns else [])], tr("the table of travel times")
    )
    blank = read_labels(table["origin"]) == ""
    blank[blank] = np.all([read_labels(table[field][blank]) == "" for field in _FIELDS], axis=0)
    if blank.all():
        raise InputError(tr("The table of travel times has no rows. Check its filter, or give lines instead."))
    return table[~blank]


def _pairs(table: pd.DataFrame, stations: Stations, log: BuildLog) -> Edges:
    """One time for each pair of stations: the mean of the two directions.

    If the table names several records of one station, the shortest of their times is used.
    """
    codes, labels = pd.factorize(np.concatenate([read_labels(table["origin"]), read_labels(table["destination"])]))
    station = _look_up(labels, stations)
    origin, destination = np.split(codes, 2)
    rows = Edges(origin, destination, _minutes(table["minutes"], labels[origin], labels[destination], log))
    rows = rows.where(~np.isnan(rows.minutes))
    quickest = argmin_by_pair(rows.first, rows.second, rows.minutes)
    slowest = argmin_by_pair(rows.first, rows.second, -rows.minutes)
    conflicting = rows.minutes[quickest] != rows.minutes[slowest]
    if conflicting.any():
        low = quickest[conflicting][0]
        high = slowest[conflicting][0]
        raise InputError(
            tr(
                'The table of travel times lists "{origin}" to "{destination}" twice, with {least:g} and {most:g} '
                "minutes. Keep one row for each pair.",
                origin=labels[rows.first[low]],
                destination=labels[rows.second[low]],
                least=rows.minutes[low],
                most=rows.minutes[high],
            )
        )
    rows = Edges(station[rows.first], station[rows.second], rows.minutes).quickest()
    rows = rows.where(rows.first != rows.second)
    # One number for each pair of stations, the same in both directions.
    pair = np.minimum(rows.first, rows.second).astype(np.int64) * len(stations) + np.maximum(rows.first, rows.second)
    pairs, which = np.unique(pair, return_inverse=True)
    mean = np.bincount(which, rows.minutes) / np.bincount(which)
    uneven = len(np.unique(which[~np.isclose(rows.minutes, mean[which])]))
    if uneven:
        log.notes.append(
            tr("The two directions differ for {pairs} of stations; the mean is used.", pairs=counted(uneven, "pair"))
        )
    log.notes.append(
        tr(
            "Read travel times for {pairs} of stations. Any other pair gets the shortest path through the listed "
            "pairs.",
            pairs=counted(len(pairs), "pair"),
        )
    )
    return Edges(pairs // len(stations), pairs % len(stations), mean)


def _look_up(labels: Vector, stations: Stations) -> Indices:
    """The station that each label names, by its own id or by that of one of its records."""
    if "" in labels:
        raise InputError(
            tr("The table of travel times has rows with no origin or destination. Fill in or delete them.")
        )
    known: dict[str, int] = {}
    for label, station in zip(stations.record_ids, stations.of_record.tolist()):
        if station >= 0:
            known[label] = station if known.get(label, station) == station else _AMBIGUOUS
    known.update({label: station for station, label in enumerate(stations.ids)})
    stations_named = np.array([known.get(label, -1) for label in labels])
    if (stations_named == _AMBIGUOUS).any():
        raise InputError(
            tr(
                "The table of travel times names {names}, but several stations far apart have that id. Give each "
                "station an id of its own.",
                names=examples(sorted(labels[stations_named == _AMBIGUOUS])),
            )
        )
    if (stations_named < 0).any():
        raise InputError(
            tr(
                "The table of travel times names stations missing from the layer: {names}. The layer's ids are {ids}. "
                "Choose the id field that the table uses, or delete those rows.",
                names=examples(sorted(labels[stations_named < 0])),
                ids=examples(stations.ids, 3),
            )
        )
    return stations_named


def _minutes(column: pd.Series, origin: Vector, destination: Vector, log: BuildLog) -> Vector:
    minutes, unreadable = read_numbers(column)
    for row in np.flatnonzero(unreadable | (minutes < 0)):
        raise InputError(
            tr(
                'The travel time from "{origin}" to "{destination}" is "{value}", but minutes must be a number of 0 '
                "or more. Correct it, or delete the row if there is no route.",
                origin=origin[row],
                destination=destination[row],
                value=column.iloc[row],
            )
        )
    empty = int(np.isnan(minutes).sum())
    if empty == len(minutes):
        raise InputError(
            tr('"minutes" is empty throughout the table of travel times. Fill it in, or give lines instead.')
        )
    if empty:
        log.warnings.append(tr("Left out {rows} of travel times with no minutes.", rows=counted(empty, "row")))
    return minutes
