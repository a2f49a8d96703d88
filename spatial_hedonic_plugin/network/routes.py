"""Shortest travel times between stations, along lines."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ..arrays import Indices, Matrix
from ..language import counted, examples, tr
from ..progress import Progress
from .build_log import BuildLog
from .edges import Edges, origin_chunks
from .graph import build_graph
from .pairs import argmin_by_pair, component_labels
from .stations import Stations
from .tolerances import Tolerances
from .tracks import Tracks

# Times are rounded, so that a table that holds them as text gives them back exactly.
_DECIMALS = 9


class LineRoutes:
    """The routes of the `served` stations along some lines. A journey starts and ends at whichever platform is best."""

    def __init__(
        self,
        network: str,
        tracks: Tracks,
        stations: Stations,
        served: Indices,
        tolerances: Tolerances,
        progress: Progress,
    ) -> None:
        self.network = network  # whose own lines these are, or "" if networks share them
        self.served = served
        self._stations = stations
        self._tolerances = tolerances
        self._duplicates = tracks.duplicates
        rows = np.flatnonzero(np.isin(stations.of_record, served))
        rows = rows[np.lexsort(stations.record_coordinates[rows].T)]  # so that the input's order has no effect
        self._graph = graph = build_graph(
            tracks, stations.record_coordinates[rows], stations.of_record[rows], tolerances, progress
        )
        self.snap_distance = np.full(len(stations.of_record), np.nan)  # of each record
        self.snap_distance[rows] = graph.snap_distance
        edges = graph.edges()
        # The connected component of each station. A station off the lines has a negative one to itself.
        self.part = -1 - np.arange(len(stations))
        self.part[graph.platform_station] = component_labels(edges.first, edges.second, graph.nodes)[
            graph.platform_node
        ]

    def minutes(self, members: Indices, progress: Progress) -> Matrix:
        """The shortest times between the stations `members`, which must be sorted; infinite where there is no route."""
        graph = self._graph
        # Each station has a one-way entrance to its platforms, so that nobody changes lines through it for free.
        entrance = graph.nodes  # the node of the first station's entrance
        nodes = graph.nodes + len(self._stations)
        boarding = Edges(entrance + graph.platform_station, graph.platform_node, np.zeros(len(graph.platform_node)))
        matrix = graph.edges().plus(boarding).matrix(nodes)
        # A journey ends at any platform. A station off the lines has only its entrance, which nobody else reaches.
        station = np.concatenate([members, graph.platform_station])
        exits = np.flatnonzero(np.isin(station, members))
        exits = exits[np.argsort(station[exits], kind="stable")]
        exit_node = np.concatenate([entrance + members, graph.platform_node])[exits]
        first_exit = np.searchsorted(station[exits], members)
        minutes = np.empty((len(members), len(members)))
        for rows in origin_chunks(len(members), nodes, progress):
            to_nodes = csgraph.dijkstra(matrix, indices=entrance + members[rows])  # (rows, nodes)
            # The best exit of each station, (rows, members).
            to_stations = np.minimum.reduceat(to_nodes[:, exit_node], first_exit, axis=1).round(_DECIMALS)
            minutes[rows] = to_stations
            # The times of the two directions differ in their last bits. Keep one, so that the matrix is symmetric.
            minutes[rows, rows] = np.minimum(to_stations[:, rows], to_stations[:, rows].T)
            minutes[rows, : rows.start] = minutes[: rows.start, rows].T
        return minutes

    def links(self) -> pd.DataFrame:
        """Rides between adjacent stops and walks between lines: kind, origin, destination, minutes and the two ends."""
        stations = self._stations
        graph = self._graph
        rides = self._adjacent_stops()
        walks, platforms = self._transfers()
        ends = [
            np.hstack([stations.coordinates[rides.first], stations.coordinates[rides.second]]),
            np.hstack([graph.platform_place[platforms.first], graph.platform_place[platforms.second]]),
        ]
        both = rides.plus(walks)
        links = pd.DataFrame(
            {
                "kind": ["ride"] * len(rides.first) + ["walk"] * len(walks.first),
                "origin": stations.names(both.first),
                "destination": stations.names(both.second),
                "minutes": both.minutes.round(_DECIMALS),
            }
        )
        return links.assign(**dict(zip(["x1", "y1", "x2", "y2"], np.vstack(ends).T)))

    def _adjacent_stops(self) -> Edges:
        """The rides between stops whose cells meet in the network Voronoi diagram.

        A stop's cell is the nodes that are nearer to it, in minutes, than to any other stop.
        """
        graph = self._graph
        node = graph.platform_node
        station = graph.platform_station
        rides = graph.rides.both_ways()

        # One search from an extra root, which leads to every platform, gives each node's time to its nearest platform.
        root = graph.nodes
        from_root = Edges(np.full(len(node), root), node, np.zeros(len(node)))
        matrix = rides.plus(from_root).matrix(root + 1)
        minutes, parent = csgraph.dijkstra(matrix, indices=root, return_predecessors=True)
        minutes[node] = 0.0

        # Follow the predecessors back to that platform, by pointer jumping. A node that reaches none gets the cell -1.
        parent = np.where(parent < 0, root, parent)
        parent[node] = node
        while (parent[parent] != parent).any():
            parent = parent[parent]
        cell = np.full(root + 1, -1)
        cell[node] = station
        cell = cell[parent]

        stop_to_stop = minutes[rides.first] + rides.minutes + minutes[rides.second]
        pairs = Edges(cell[rides.first], cell[rides.second], stop_to_stop)
        on_one_node = Edges(cell[node], station, np.zeros(len(node)))  # two such stops are adjacent too
        pairs = pairs.plus(on_one_node.both_ways())
        return pairs.where((pairs.first >= 0) & (pairs.first < pairs.second)).quickest()

    def _transfers(self) -> tuple[Edges, Edges]:
        """The shortest walk within each station, and between each two: as edges of stations, and of platforms."""
        walks = self._graph.walks.both_ways()
        station = self._graph.platform_station
        walks = walks.where(station[walks.first] <= station[walks.second])
        walks = walks.where(argmin_by_pair(station[walks.first], station[walks.second], walks.minutes))
        return Edges(station[walks.first], station[walks.second], walks.minutes), walks

    def log(self) -> BuildLog:
        """What was joined, and which stations are off the lines."""
        tolerances = self._tolerances
        off = self.served[self.part[self.served] < 0]
        farthest = self._graph.snap_distance[self._graph.snap_distance <= tolerances.snap_distance].max(initial=0.0)
        log = BuildLog(statistics={"off_line": len(off)})
        for key, (count, note) in self._joins().items():
            log.statistics[key] = count
            if count:
                log.notes.append(note)
        stations = counted(len(self.served) - len(off), "station")
        if farthest >= 1:  # less would be shown as 0 or 1 m
            log.notes.append(
                tr(
                    "Snapped {stations} onto the lines, by up to {farthest:,.0f} m.",
                    stations=stations,
                    farthest=farthest,
                )
            )
        else:
            log.notes.append(tr("Found {stations} on the lines.", stations=stations))
        if len(off):
            log.warnings.append(
                tr(
                    "No line passes within {snap_distance:,g} m of {stations}: {names}. Such a station is kept, but "
                    "connected to no other. Add the missing lines, or raise the snap distance.",
                    snap_distance=tolerances.snap_distance,
                    stations=counted(len(off), "station"),
                    names=examples(self._stations.names(off)),
                )
            )
        return log

    def _joins(self) -> dict[str, tuple[int, str]]:
        """How often each kind of join was made, as a number and as a sentence."""
        graph = self._graph
        walks = self._transfers()[0]
        gaps = len(graph.gaps)
        transfers = len(walks.first)
        within = int((walks.first == walks.second).sum())
        return {
            "duplicate_lines": (
                self._duplicates,
                tr(
                    "Found {lines}. Identical lines count once, at their highest speed.",
                    lines=counted(self._duplicates, "duplicate line"),
                ),
            ),
            "gaps_closed": (
                gaps,
                tr(
                    "Closed {gaps} of up to {width:,.1f} m.",
                    gaps=counted(gaps, "gap"),
                    width=graph.gaps.max(initial=0.0),
                ),
            ),
            "junctions": (
                graph.junctions,
                tr("Joined a line's end to another's middle at {places}.", places=counted(graph.junctions, "place")),
            ),
            "crossroads": (
                graph.crossroads,
                tr(
                    "Joined four or more ends at {places} with no station. If lines only cross there, merge the "
                    "pieces of each into one line.",
                    places=counted(graph.crossroads, "place"),
                ),
            ),
            "transfers": (
                transfers,
                tr(
                    "Added {transfers} where lines do not touch ({within:,} within a station), at "
                    "{transfer_penalty:g} minutes plus the walk.",
                    transfers=counted(transfers, "walking transfer"),
                    within=within,
                    transfer_penalty=self._tolerances.transfer_penalty,
                ),
            ),
        }
