"""Builds the routing graph: joins lines to each other, and snaps stations to lines.

Lines are joined only where one of them ends, or at a station. Lines that cross stay apart, even if they share a
vertex there. Only platforms and junctions of four or more ways remain as nodes, so the size of the graph does not
depend on the number of vertices.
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
from ..solvers import dense
from ..space.places import TIE
from .edges import Edges, contracted, origin_chunks
from .pairs import lengths, near_pairs, pairs_within
from .tolerances import Tolerances
from .tracks import TOUCH, Projections, Tracks, pace

_SIDE_BY_SIDE = 20.0  # metres: a line that is at most this much farther than a station's nearest serves it too
_ON_LINE = 1.0  # metres within which a station was drawn on its line
_SAME_WAY = 0.9  # cosine above which two lines run together
_DETOUR = 3.0  # a gap stays open if the lines already lead round it within this many times the time to cross it
_SAME_TIME = 1e-9  # minutes within which two routes are equally quick
_SEARCH_MARGIN = 1.0  # minutes that a search goes beyond the time that it is compared with
_CROSSROADS_ENDS = 4


@dataclass(frozen=True, eq=False)
class Graph:
    """Rides and walks between nodes. A platform is a node at which a station meets a line."""

    nodes: int  # how many there are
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


def build_graph(tracks: Tracks, records: Points, station: Indices, tolerances: Tolerances, progress: Progress) -> Graph:
    """The graph of `tracks` and of station records, each of which belongs to a `station`."""
    # 1. Cut the lines at their ends, where another line's end meets them, and at platforms.
    ends = tracks.ends()
    meetings, dangling = _end_meetings(tracks, ends, tolerances.gap_tolerance, part(progress, 0.0, 0.3))
    platforms, snap_distance = _platforms(tracks, records, dangling, tolerances, part(progress, 0.3, 0.4))
    stretches, nodes, (end_node, meeting_node, platform_node) = _cut(tracks, [ends, meetings, platforms])

    # 2. Join each end to what it touches. Close a gap, at the slower line's speed, unless there is a short way round.
    slower_pace = np.maximum(tracks.pace[meetings.line], tracks.pace[ends.line[meetings.point]])
    joins = Edges(end_node[meetings.point], meeting_node, meetings.distance * slower_pace)
    joined = meetings.distance <= TOUCH
    gaps = np.flatnonzero(~joined)
    longest_detours = joins.where(gaps)._replace(minutes=_DETOUR * joins.minutes[gaps])
    touching = stretches.plus(joins.where(joined))
    closed_gaps = gaps[_saves_time(longest_detours, touching, nodes, part(progress, 0.4, 0.5))]
    joined[closed_gaps] = True
    rides = stretches.plus(joins.where(joined), _across_platforms(tracks, platforms, platform_node, tolerances))

    # 3. Remove the nodes that no search needs.
    rides, nodes, platform_node = contracted(rides, nodes, platform_node)

    # 4. Add the walking transfers that are quicker than riding.
    walks = _walks(platforms.place, station[platforms.point], tolerances)
    between_nodes = Edges(platform_node[walks.first], platform_node[walks.second], walks.minutes)
    walks = walks.where(_saves_time(between_nodes, rides, nodes, part(progress, 0.5, 1.0)))

    junction_places = meetings.place[joined & (tracks.end_at(meetings) < 0)]
    return Graph(
        nodes=nodes,
        rides=rides,
        walks=walks,
        platform_node=platform_node,
        platform_station=station[platforms.point],
        platform_place=platforms.place,
        snap_distance=snap_distance,
        gaps=_gap_widths(ends.place[meetings.point[closed_gaps]], meetings.place[closed_gaps]),
        junctions=len(set(map(tuple, junction_places.round()))),
        crossroads=_count_crossroads(ends.place, platforms.place, tolerances),
    )


def _end_meetings(
    tracks: Tracks, ends: Projections, tolerance: float, progress: Progress
) -> tuple[Projections, Vector]:
    """The places on lines that each end may join, and a mask of the dangling ends, from which no line leads on.

    Every end joins what it touches. Only a dangling end may join a line across a gap. Otherwise parallel lines would be
    joined wherever one of them happens to be cut.
    """
    nearby = tracks.project(ends.place, max(tolerance, TOUCH), progress)
    is_itself = (nearby.line == ends.line[nearby.point]) & (np.abs(nearby.along - ends.along[nearby.point]) <= TOUCH)
    nearby = nearby.where(~is_itself)
    touches = nearby.distance <= TOUCH
    # A line leads on if the end meets its middle, or an end of it that points another way. Headings are unit vectors.
    other_end = tracks.end_at(nearby)
    leads_on = (other_end < 0) | (dense.row_dots(ends.heading[nearby.point], ends.heading[other_end]) < _SAME_WAY)
    dangling = np.ones(len(ends), dtype=bool)
    dangling[nearby.point[touches & leads_on]] = False
    return nearby.where(touches | dangling[nearby.point]), dangling


def _platforms(
    tracks: Tracks, records: Points, dangling: Vector, tolerances: Tolerances, progress: Progress
) -> tuple[Projections, Vector]:
    """Where station records are snapped to lines, and each record's distance to its nearest line."""
    nearby = tracks.project(records, max(min(tolerances.gap_tolerance, _SIDE_BY_SIDE), TOUCH), progress)
    nearest = nearby.nearest()
    nearest_distance = nearest.distance[nearby.point]
    extra_distance = nearby.distance - nearest_distance
    # The next piece of the record's line may end nearby, but it is not another line that passes the station.
    end = tracks.end_at(nearby)
    serves = (end < 0) | dangling[end] | (extra_distance <= TIE)
    # If a record is drawn on one of several parallel lines, only that one stops there, not the express beside it.
    parallel = np.abs(dense.row_dots(nearby.heading, nearest.heading[nearby.point])) > _SAME_WAY
    serves &= ~(parallel & (nearest_distance <= _ON_LINE) & (extra_distance > _ON_LINE))
    platforms = nearby.where(serves & (nearby.distance <= max(tolerances.snap_distance, TOUCH)))
    if not len(platforms):
        raise InputError(
            tr(
                "No station lies within {snap_distance:,g} m of a line: the nearest is {nearest:,.0f} m away. Check "
                "that both layers cover the same area and have the right CRS, or raise the snap distance.",
                snap_distance=tolerances.snap_distance,
                nearest=nearest.distance.min(),
            )
        )
    return platforms, nearest.distance


def _cut(tracks: Tracks, places: list[Projections]) -> tuple[Edges, int, list[Indices]]:
    """Cuts the lines at `places`. Gives the stretches between cuts, the number of nodes, and each place's node."""
    wanted = np.concatenate([np.column_stack([group.line, group.along]) for group in places])
    cuts, node = np.unique(wanted, axis=0, return_inverse=True)
    line = cuts[:, 0].astype(int)  # the cuts are sorted by line, and then along it
    start = np.flatnonzero(np.diff(line) == 0)
    stretches = Edges(start, start + 1, np.diff(cuts[:, 1])[start] * tracks.pace[line[start]])
    nodes_of_places = np.split(node.ravel(), np.cumsum([len(group) for group in places[:-1]]))
    return stretches, len(cuts), nodes_of_places


def _across_platforms(tracks: Tracks, platforms: Projections, node: Indices, tolerances: Tolerances) -> Edges:
    """Joins the platforms of one record, if they are within the gap tolerance. This takes no transfer penalty."""
    first, second = pairs_within(platforms.point)
    apart = lengths(platforms.place[first] - platforms.place[second])
    slower_pace = np.maximum(tracks.pace[platforms.line[first]], tracks.pace[platforms.line[second]])
    return Edges(node[first], node[second], apart * slower_pace).where(apart <= max(tolerances.gap_tolerance, TOUCH))


def _walks(places: Points, station: Indices, tolerances: Tolerances) -> Edges:
    """Every possible walk: between the platforms of one station, and between any that are near each other."""
    first, second = map(np.concatenate, zip(pairs_within(station), near_pairs(places, tolerances.transfer_distance)))
    minutes = tolerances.transfer_penalty + lengths(places[first] - places[second]) * pace(tolerances.walking_speed)
    return Edges(first, second, minutes)


def _saves_time(candidates: Edges, existing: Edges, nodes: int, progress: Progress) -> Vector:
    """Which candidates are quicker than any way along the existing edges."""
    matrix = existing.both_ways().matrix(nodes)
    origins, origin = np.unique(candidates.first, return_inverse=True)
    quicker = np.zeros(len(origin), dtype=bool)
    for rows in origin_chunks(len(origins), nodes, progress):
        in_chunk = (origin >= rows.start) & (origin < rows.stop)
        direct = candidates.minutes[in_chunk]
        shortest = csgraph.dijkstra(matrix, indices=origins[rows], limit=direct.max() + _SEARCH_MARGIN)  # (rows, nodes)
        quicker[in_chunk] = shortest[origin[in_chunk] - rows.start, candidates.second[in_chunk]] > direct + _SAME_TIME
    return quicker


def _count_crossroads(ends: Points, platforms: Points, tolerances: Tolerances) -> int:
    places, count = np.unique(ends.round(1), axis=0, return_counts=True)
    to_platform = cKDTree(platforms).query(places[count >= _CROSSROADS_ENDS])[0]
    return int((to_platform > tolerances.merge_distance + TOUCH).sum())


def _gap_widths(ends: Points, others: Points) -> Vector:
    """The sorted widths of the gaps. A gap that was closed from both sides has one midpoint, and so counts once."""
    midpoints = ((ends + others) / 2).round(1)
    width_by_midpoint = dict(zip(map(tuple, midpoints), lengths(ends - others)))
    return np.array(sorted(width_by_midpoint.values()))
