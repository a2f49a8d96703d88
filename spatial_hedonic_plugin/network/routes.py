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
from .pairs import groups, least_of_each
from .stations import Stations
from .tolerances import Tolerances
from .tracks import Tracks

# Times are rounded, so that a table that holds them as text gives them back exactly.
_DECIMALS = 9


class LineRoutes:
    """The routes of the `served` stations along some lines. A journey starts and ends at whichever platform is best."""

    def __init__(
        self, network: str, tracks: Tracks, stations: Stations, served: Indices, rules: Tolerances, progress: Progress
    ) -> None:
        self.network = network  # whose own lines these are, or "" if networks share them
        self._stations, self._rules, self.served = stations, rules, served
        self._duplicates = tracks.duplicates
        rows = np.flatnonzero(np.isin(stations.of_record, served))
        rows = rows[np.lexsort(stations.record_coordinates[rows].T)]
        self._graph = graph = build_graph(
            tracks, stations.record_coordinates[rows], stations.of_record[rows], rules, progress
        )
        self.snap_distance = np.full(len(stations.of_record), np.nan)  # of each record
        self.snap_distance[rows] = graph.snap_distance
        edges = graph.edges()
        self.part = -1 - np.arange(len(stations))  # equal for connected stations, and negative off the lines
        self.part[graph.platform_station] = groups(edges.first, edges.second, graph.nodes)[graph.platform_node]

    def minutes(self, members: Indices, progress: Progress) -> Matrix:
        """The times between some stations, given in rising order; infinite where there is no route."""
        graph = self._graph
        # Each station has a one-way entrance to its platforms, so that nobody changes lines through it for free.
        entrance, nodes = graph.nodes, graph.nodes + len(self._stations)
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
            reached = csgraph.dijkstra(matrix, indices=entrance + members[rows])
            found = np.minimum.reduceat(reached[:, exit_node], first_exit, axis=1).round(_DECIMALS)
            # Sums taken from the two ends differ in their last bits: keep one of them.
            minutes[rows] = found
            minutes[rows, rows] = np.minimum(found[:, rows], found[:, rows].T)
            minutes[rows, : rows.start] = minutes[: rows.start, rows].T
        return minutes

    def links(self) -> pd.DataFrame:
        """Rides between adjacent stops and walks between lines: kind, origin, destination, minutes and the two ends."""
        stations, graph = self._stations, self._graph
        rides = self._adjacent()
        walks, chosen = self._transfers()
        ends = [
            np.hstack([stations.coordinates[rides.first], stations.coordinates[rides.second]]),
            np.hstack([graph.platform_place[chosen.first], graph.platform_place[chosen.second]]),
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

    def _adjacent(self) -> Edges:
        """Give each node to its nearest stop. Stops are adjacent where their territories meet."""
        graph = self._graph
        node, station = graph.platform_node, graph.platform_station
        rides, root = graph.rides.both_ways(), graph.nodes
        matrix = rides.plus(Edges(np.full(len(node), root), node, np.zeros(len(node)))).matrix(root + 1)
        minutes, parent = csgraph.dijkstra(matrix, indices=root, return_predecessors=True)
        parent = np.where(parent < 0, root, parent)
        parent[node], minutes[node] = node, 0.0
        while (parent[parent] != parent).any():
            parent = parent[parent]
        owner = np.full(root + 1, -1)
        owner[node] = station
        owner = owner[parent]
        through = minutes[rides.first] + rides.minutes + minutes[rides.second]
        # Two stops on one node are adjacent too.
        pairs = Edges(owner[rides.first], owner[rides.second], through)
        pairs = pairs.plus(Edges(owner[node], station, np.zeros(len(node))).both_ways())
        pairs = pairs.where((pairs.first >= 0) & (pairs.first < pairs.second))
        return pairs.where(least_of_each(*pairs))

    def _transfers(self) -> tuple[Edges, Edges]:
        """The shortest walk within each station and between each two, by their stations and by their platforms."""
        walks, station = self._graph.walks.both_ways(), self._graph.platform_station
        walks = walks.where(station[walks.first] <= station[walks.second])
        walks = walks.where(least_of_each(station[walks.first], station[walks.second], walks.minutes))
        return Edges(station[walks.first], station[walks.second], walks.minutes), walks

    def log(self) -> BuildLog:
        """What was joined, and which stations are off the lines."""
        rules, off = self._rules, self.served[self.part[self.served] < 0]
        farthest = self._graph.snap_distance[self._graph.snap_distance <= rules.snap_distance].max(initial=0.0)
        log = BuildLog(statistics={"off_line": len(off)})
        for key, (count, note) in self._joins().items():
            log.statistics[key] = count
            if count:
                log.notes.append(note)
        stations = counted(len(self.served) - len(off), "station")
        if farthest >= 1:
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
                    snap_distance=rules.snap_distance,
                    stations=counted(len(off), "station"),
                    names=examples(self._stations.names(off)),
                )
            )
        return log

    def _joins(self) -> dict[str, tuple[int, str]]:
        """How often each kind of join was made, as a number and as a sentence."""
        graph, walks = self._graph, self._transfers()[0]
        gaps, transfers, within = len(graph.gaps), len(walks.first), int((walks.first == walks.second).sum())
        return {
            "duplicate_lines": (
                self._duplicates,
                tr("Counted {lines} once, at the highest speed.", lines=counted(self._duplicates, "duplicate line")),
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
                    transfer_penalty=self._rules.transfer_penalty,
                ),
            ),
        }
