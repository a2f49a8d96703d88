"""Networks as tables: of travel times, of links, and of what belongs to each station record."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, Vector
from ..data.terms import field_names
from ..errors import InputError
from ..language import tr
from ..progress import Progress, silent, step
from .dependence import part_numbers
from .networks import Networks
from .routes import LineRoutes
from .tier import Network
from .timetable import check_table_size


def travel_time_table(networks: Networks, progress: Progress = silent) -> pd.DataFrame:
    """Origin, destination and minutes of every connected pair, both ways. It builds the same networks again.

    "network" is empty in the rows of the lines that networks share, and names a network that has lines of its own.
    """
    routes = _line_routes(networks)
    sizes = [np.unique(each.part[each.served], return_counts=True)[1].astype(np.int64) for each in routes.values()]
    check_table_size(
        int(sum((size * (size - 1)).sum() for size in sizes)),
        tr("Skip that output and give the lines themselves to the next tool, or keep fewer stations."),
    )
    ids, tables = np.array(networks.stations.ids, dtype=object), []
    for index, (name, each) in enumerate(routes.items()):
        minutes = each.minutes(each.served, step(progress, index, len(routes)))
        listed = np.isfinite(minutes)
        np.fill_diagonal(listed, False)
        listed[0, 0] = not listed.any()  # a network needs one row, even if none of its stops are connected
        origin, destination = (ids[each.served[position]] for position in np.nonzero(listed))
        tables.append(
            pd.DataFrame({"origin": origin, "destination": destination, "minutes": minutes[listed], "network": name})
        )
    return pd.concat(tables, ignore_index=True)


def link_table(networks: Networks) -> tuple[pd.DataFrame, list[Points]]:
    """Rides between adjacent stations and walking transfers, and a straight line for each."""
    tables = [each.links().assign(network=name) for name, each in _line_routes(networks).items()]
    links, ends = pd.concat(tables, ignore_index=True), ["x1", "y1", "x2", "y2"]
    return links.drop(columns=ends), list(links[ends].to_numpy().reshape(-1, 2, 2))


def record_table(networks: Networks, eigenvectors: int) -> pd.DataFrame:
    """One row for each station record that has a location, indexed by its row in the input."""
    stations, safe = networks.stations, field_names(network.name for network in networks)
    rows = np.flatnonzero(stations.of_record >= 0)
    station = stations.of_record[rows]
    routes = _line_routes(networks)
    columns: dict[str, object] = {
        "station": stations.names(station),
        "snap_distance": np.fmin.reduce([each.snap_distance[rows] for each in routes.values()]),
    }
    for network in networks:
        name, parts = safe[network.name], part_numbers(networks.routes[network.name], network.members)
        stop = _stop_of(network, station, len(stations))
        columns[f"part_{name}"] = pd.arrays.IntegerArray(parts[stop].astype(np.int64), stop < 0)
        patterns = np.where(stop[:, None] < 0, np.nan, network.eigenvectors[stop, :eigenvectors])
        columns.update(eigenvector_columns("ev", name, patterns))
    return pd.DataFrame(columns, index=rows)


def network_summary(networks: Networks) -> dict[str, Any]:
    """What was joined and what stays apart, in JSON's types."""
    described = {}
    for network in networks:
        parts, ids = part_numbers(networks.routes[network.name], network.members), np.array(network.ids, dtype=object)
        described[network.name] = {
            "eigenvalues": network.eigenvalues.tolist(),
            "parts": [ids[parts == number].tolist() for number in range(1, parts.max() + 1)],
        }
    statistics = {key: None if np.isnan(value) else value for key, value in networks.statistics.items()}
    return {"notes": list(networks.notes), "statistics": statistics, "networks": described}


def _line_routes(networks: Networks) -> dict[str, LineRoutes]:
    """Each set of lines once: under "" those that networks share, and otherwise under its network's name."""
    routes = {each.network: each for each in networks.routes.values() if isinstance(each, LineRoutes)}
    if not routes:
        raise InputError(tr("These networks were not built from lines. Give a layer of lines."))
    return dict(sorted(routes.items()))


def _stop_of(network: Network, station: Indices, stations: int) -> Indices:
    """The position of each station in the network, or -1."""
    stop = np.full(stations, -1)
    stop[network.members] = np.arange(len(network))
    return stop[station]


def eigenvector_columns(prefix: str, name: str, patterns: Matrix) -> dict[str, Vector]:
    """The number comes first, so that names differ within a shapefile's ten characters."""
    return {f"{prefix}_{number}_{name}": column for number, column in enumerate(patterns.T, 1)}
