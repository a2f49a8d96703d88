"""Joins lines to each other and stations to lines.

Lines are joined only where one of them ends, or at a station. Lines that cross stay apart, even if they share a
vertex there. Only platforms and busy junctions become nodes, so the graph does not grow with the vertices.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..arrays import Indices, Points, Vector
from ..errors import InputError
from ..language import tr
from ..progress import Progress, part
from .edges import Edges, bypassed, origin_chunks
from .pairs import lengths, near_pairs, pairs_within
from .tolerances import Tolerances
from .tracks import TOUCH, Feet, Tracks, pace

_SIDE_BY_SIDE = 20.0  # metres: a line that is at most this much farther than a station's nearest serves it too
_ON_LINE = 1.0  # metres within which a station was drawn on its line
_SAME_WAY = 0.9  # cosine above which two lines run together
_DETOUR = 3.0  # a gap is no gap if the lines already lead round it in this many times its own time


@dataclass(frozen=True, eq=False)
class Graph:
    """Rides and walks between nodes. A platform is a node at which a station meets a line."""

    nodes: int
    rides: Edges
    walks: Edges  # between positions among the platforms
    platform_node: Indices
    platform_station: Indices
    platform_place: Points
    snap_distance: Vector  # from each record to its nearest line
    gaps: Vector  # the width of each gap that was closed
    junctions: int  # places where an end meets the middle of a line
    crossroads: int  # places away from stations where four or more ends meet

    def edges(self) -> Edges:
        """Rides and walks, in both directions."""
        walks = Edges(self.platform_node[self.walks.first], self.platform_node[self.walks.second], self.walks.minutes)
        return self.rides.plus(walks).both_ways()


def build_graph(tracks: Tracks, records: Points, station: Indices, rules: Tolerances, progress: Progress) -> Graph:
    """The graph of `tracks` and of station records, each of which belongs to a `station`."""
    ends = tracks.ends()
    meetings, loose = _meetings(tracks, ends, rules.gap_tolerance, part(progress, 0.0, 0.3))
    platforms, snap_distance = _platforms(tracks, records, loose, rules, part(progress, 0.3, 0.4))
    stretches, nodes, (end_node, meeting_node, platform_node) = _cut(tracks, [ends, meetings, platforms])

    slower = np.maximum(tracks.pace[meetings.line], tracks.pace[ends.line[meetings.point]])
    joins = Edges(end_node[meetings.point], meeting_node, meetings.distance * slower)
    keep = meetings.distance <= TOUCH
    gap = np.flatnonzero(~keep)
    direct = joins.where(gap)._replace(minutes=_DETOUR * joins.minutes[gap])
    gap = gap[_saves_time(direct, stretches.plus(joins.where(keep)), nodes, part(progress, 0.4, 0.5))]
    keep[gap] = True
    rides = stretches.plus(joins.where(keep), _across_platforms(tracks, platforms, platform_node, rules))

    rides, nodes, platform_node = bypassed(rides, nodes, platform_node)

    walks = _walks(platforms.place, station[platforms.point], rules)
    between_nodes = Edges(platform_node[walks.first], platform_node[walks.second], walks.minutes)
    walks = walks.where(_saves_time(between_nodes, rides, nodes, part(progress, 0.5, 1.0)))
    middles = meetings.place[keep & (tracks.end_at(meetings) < 0)]
    return Graph(
        nodes=nodes,
        rides=rides,
        walks=walks,
        platform_node=platform_node,
        platform_station=station[platforms.point],
        platform_place=platforms.place,
        snap_distance=snap_distance,
        gaps=_gap_widths(ends.place[meetings.point[gap]], meetings.place[gap]),
        junctions=len({*map(tuple, middles.round())}),
        crossroads=_count_crossroads(ends.place, platforms.place, rules),
    )


def _meetings(tracks: Tracks, ends: Feet, tolerance: float, progress: Progress) -> tuple[Feet, Vector]:
    """What each end joins, and which ends are loose.

    Every end joins what it touches. Only a loose end, from which no line leads on, reaches across a gap: otherwise
    parallel lines would be joined wherever one of them happens to be cut.
    """
    feet = tracks.feet(ends.place, max(tolerance, TOUCH), progress)
    feet = feet.where((feet.line != ends.line[feet.point]) | (np.abs(feet.along - ends.along[feet.point]) > TOUCH))
    touches, other = feet.distance <= TOUCH, tracks.end_at(feet)
    leads_on = (other < 0) | (_cosines(ends.heading[feet.point], ends.heading[other]) < _SAME_WAY)
    loose = np.ones(len(ends), dtype=bool)
    loose[feet.point[touches & leads_on]] = False
    return feet.where(touches | loose[feet.point]), loose


def _platforms(
    tracks: Tracks, records: Points, loose: Vector, rules: Tolerances, progress: Progress
) -> tuple[Feet, Vector]:
    """Where records meet lines, and each record's distance to its nearest line."""
    feet = tracks.feet(records, max(min(rules.gap_tolerance, _SIDE_BY_SIDE), TOUCH), progress)
    own = feet.nearest()
    nearest, farther = own.distance, feet.distance - own.distance[feet.point]
    # The next piece of the record's own line may end nearby, but it is not another line that passes the station.
    end = tracks.end_at(feet)
    passes = (end < 0) | loose[end] | (farther <= 1e-6)
    # A record drawn on one line says which of parallel lines stops there: not the express beside it.
    parallel = np.abs(_cosines(feet.heading, own.heading[feet.point])) > _SAME_WAY
    passes &= ~(parallel & (nearest[feet.point] <= _ON_LINE) & (farther > _ON_LINE))
    platforms = feet.where(passes & (feet.distance <= max(rules.snap_distance, TOUCH)))
    if not len(platforms):
        raise InputError(
            tr(
                "No station lies within {snap_distance:,g} m of a line: the nearest is {nearest:,.0f} m away. Check "
                "that both layers cover the same area and have the right CRS, or raise the snap distance.",
                snap_distance=rules.snap_distance,
                nearest=nearest.min(),
            )
        )
    return platforms, nearest


def _cosines(first: Points, second: Points) -> Vector:
    return np.einsum("ij,ij->i", first, second)


def _cut(tracks: Tracks, places: list[Feet]) -> tuple[Edges, int, list[Indices]]:
    """Cuts the lines at `places`. Gives the stretches between cuts, the number of nodes, and each place's node."""
    wanted = np.concatenate([np.column_stack([feet.line, feet.along]) for feet in places])
    cuts, node = np.unique(wanted, axis=0, return_inverse=True)
    line = cuts[:, 0].astype(int)
    start = np.flatnonzero(np.diff(line) == 0)
    stretches = Edges(start, start + 1, np.diff(cuts[:, 1])[start] * tracks.pace[line[start]])
    return stretches, len(cuts), np.split(node.ravel(), np.cumsum([len(feet) for feet in places[:-1]]))


def _across_platforms(tracks: Tracks, platforms: Feet, node: Indices, rules: Tolerances) -> Edges:
    """Lines that meet at one record are joined there, as across a gap."""
    first, second = pairs_within(platforms.point)
    apart = lengths(platforms.place[first] - platforms.place[second])
    slower = np.maximum(tracks.pace[platforms.line[first]], tracks.pace[platforms.line[second]])
    return Edges(node[first], node[second], apart * slower).where(apart <= max(rules.gap_tolerance, TOUCH))


def _walks(places: Points, station: Indices, rules: Tolerances) -> Edges:
    """Every possible walk: between the platforms of one station, and between any that are near each other."""
    first, second = map(np.concatenate, zip(pairs_within(station), near_pairs(places, rules.transfer_distance)))
    minutes = rules.transfer_penalty + lengths(places[first] - places[second]) * pace(rules.walking_speed)
    return Edges(first, second, minutes)


def _saves_time(candidates: Edges, existing: Edges, nodes: int, progress: Progress) -> Vector:
    """Which candidates are quicker than any way along the existing edges."""
    matrix = existing.both_ways().matrix(nodes)
    origins, origin = np.unique(candidates.first, return_inverse=True)
    quicker = np.zeros(len(origin), dtype=bool)
    for rows in origin_chunks(len(origins), nodes, progress):
        here = (origin >= rows.start) & (origin < rows.stop)
        minutes = csgraph.dijkstra(matrix, indices=origins[rows], limit=candidates.minutes[here].max() + 1.0)
        quicker[here] = minutes[origin[here] - rows.start, candidates.second[here]] > candidates.minutes[here] + 1e-9
    return quicker


def _count_crossroads(ends: Points, platforms: Points, rules: Tolerances) -> int:
    places, count = np.unique(ends.round(1), axis=0, return_counts=True)
    return int((cKDTree(platforms).query(places[count >= 4])[0] > rules.merge_distance + TOUCH).sum())


def _gap_widths(ends: Points, others: Points) -> Vector:
    """One width for each gap, though both its sides may have reached across it."""
    return np.array(sorted(dict(zip(map(tuple, ((ends + others) / 2).round(1)), lengths(ends - others))).values()))
