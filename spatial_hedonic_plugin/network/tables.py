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
    by_network = _line_routes(networks)
    part_sizes = [
        np.unique(routes.part[routes.served], return_counts=True)[1].astype(np.int64) for routes in by_network.values()
    ]
    check_table_size(
        int(sum((size * (size - 1)).sum() for size in part_sizes)),
        tr("Skip that output and give the lines themselves to the next tool, or keep fewer stations."),
    )
    ids = np.array(networks.stations.ids, dtype=object)
    tables = []
    for index, (name, routes) in enumerate(by_network.items()):
        minutes = routes.minutes(routes.served, step(progress, index, len(by_network)))
        listed = np.isfinite(minutes)
        np.fill_diagonal(listed, False)
        listed[0, 0] = not listed.any()  # a network needs one row, even if none of its stops are connected
        origin, destination = (ids[routes.served[position]] for position in np.nonzero(listed))
        tables.append(
            pd.DataFrame({"origin": origin, "destination": destination, "minutes": minutes[listed], "network": name})
        )
    return pd.concat(tables, ignore_index=True)


def link_table(networks: Networks) -> tuple[pd.DataFrame, list[Points]]:
    """Rides between adjacent stations and walking transfers, and a straight line for each."""
    tables = [routes.links().assign(network=name) for name, routes in _line_routes(networks).items()]
    links = pd.concat(tables, ignore_index=True)
    ends = ["x1", "y1", "x2", "y2"]
    return links.drop(columns=ends), list(links[ends].to_numpy().reshape(-1, 2, 2))


def record_table(networks: Networks, eigenvectors: int) -> pd.DataFrame:
    """One row for each station record that has a location, indexed by its row in the input."""
    stations = networks.stations
    suffixes = field_names(network.name for network in networks)
    rows = np.flatnonzero(stations.of_record >= 0)
    station = stations.of_record[rows]
    columns: dict[str, object] = {
        "station": stations.names(station),
        "snap_distance": np.fmin.reduce([routes.snap_distance[rows] for routes in _line_routes(networks).values()]),
    }
    for network in networks:
        name = suffixes[network.name]
        parts = part_numbers(networks.routes[network.name], network.members)
        stop = _stop_of(network, station, len(stations))
        columns[f"part_{name}"] = pd.arrays.IntegerArray(parts[stop].astype(np.int64), stop < 0)
        at_records = np.where(stop[:, None] < 0, np.nan, network.eigenvectors[stop, :eigenvectors])
        columns.update(eigenvector_columns("ev", name, at_records))
    return pd.DataFrame(columns, index=rows)


def network_summary(networks: Networks) -> dict[str, Any]:
    """What was joined and what stays apart, in JSON's types."""
    described = {}
    for network in networks:
        parts = part_numbers(networks.routes[network.name], network.members)
        ids = np.array(network.ids, dtype=object)
        described[network.name] = {
            "eigenvalues": network.eigenvalues.tolist(),
            "parts": [ids[parts == number].tolist() for number in range(1, parts.max() + 1)],
        }
    statistics = {key: None if np.isnan(value) else value for key, value in networks.statistics.items()}
    return {"notes": list(networks.notes), "statistics": statistics, "networks": described}


def _line_routes(networks: Networks) -> dict[str, LineRoutes]:
    """Each set of lines once: under "" those that networks share, and otherwise under its network's name."""
    by_network = {routes.network: routes for routes in networks.routes.values() if isinstance(routes, LineRoutes)}
    if not by_network:
        raise InputError(tr("These networks were not built from lines. Give a layer of lines."))
    return dict(sorted(by_network.items()))


def _stop_of(network: Network, station: Indices, stations: int) -> Indices:
    """The position of each station in the network, or -1."""
    stop = np.full(stations, -1)
    stop[network.members] = np.arange(len(network))
    return stop[station]


def eigenvector_columns(prefix: str, name: str, eigenvectors: Matrix) -> dict[str, Vector]:
    """Columns such as "ev_1_all". The number precedes the name, so that they differ in a shapefile's ten characters."""
    return {f"{prefix}_{number}_{name}": column for number, column in enumerate(eigenvectors.T, 1)}
