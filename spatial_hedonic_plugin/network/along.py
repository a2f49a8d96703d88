"""Neighbours by network distance: the distance along lines, such as streets."""

from __future__ import annotations

import heapq
import math
from array import array
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..arrays import Points, chunks
from ..language import tr
from ..progress import Progress, part
from ..space.labels import RuleLabel, metres
from ..space.neighbours import Neighbours, check_count, checked_threshold, rule_by_place
from ..space.places import TIE, Places, as_complex, linked
from ..space.proximity import Links, check_enough_rows, tie_warnings
from .build_log import BuildLog
from .edges import Edges
from .graph import build_graph
from .lines import usable_lines
from .pairs import argmin_by_pair, lengths
from .tolerances import Tolerances
from .tracks import METRE_A_MINUTE, TOUCH, Tracks

# At a metre a minute, the graph's minutes are metres. No gaps are closed, and there are no transfers.
_TOLERANCES = Tolerances(
    default_speed=METRE_A_MINUTE,
    snap_distance=TOUCH,
    gap_tolerance=0.0,
    merge_distance=0.0,
    transfer_distance=0.0,
    transfer_penalty=0.0,
    walking_speed=METRE_A_MINUTE,
)
_FAR = 1000.0  # metres from the nearest line, beyond which a row gets a warning
_VERTEX_DECIMALS = 3  # vertices are shared if they agree to the millimetre
_MAX_PROBES = 32  # rows from which the number of links is estimated, before all are searched
_CHUNK_PLACES = 64  # searched between two checks of progress and size


def neighbours_along(
    lines: Sequence[Points], k: int = 8, threshold: float | None = None, *, standardise: bool = True
) -> Neighbours:
    """A rule for neighbours by network distance: the distance along lines, such as streets.

    The distance between two rows runs straight to the nearest line, along the lines, and straight to the other row.
    Lines are joined at a shared vertex, and where one ends on another.

    Parameters
    ----------
    lines : sequence of array-like of shape (vertices, 2)
        The vertices of each line: x and y in metres.
    k : int, default 8
        The number of nearest neighbours. Rows that are as near as the k-th count too.
    threshold : float, optional
        If it is given, the neighbours are all rows within this many metres, and `k` is not used.
    standardise : bool, default True
        Whether each row's weights are divided by their sum (row standardisation).

    Returns
    -------
    Neighbours
        The rule. All neighbours of a row have equal weights.

    Examples
    --------
    The first two houses face each other across a river with no bridge, so they are not neighbours.

    >>> import spatial_hedonic_plugin as sh
    >>> banks = [[(0, 0), (500, 0)], [(0, 30), (500, 30)]]
    >>> houses = [(100, 0), (100, 30), (300, 0), (300, 30)]
    >>> sh.neighbours_along(banks, k=1).weights(houses).matrix.indices.tolist()
    [2, 3, 0, 1]
    """
    check_count(k)
    threshold = checked_threshold(threshold)
    log = BuildLog()
    pieces = _cut_at_shared_vertices(list(usable_lines(lines, log).values()))
    tracks = Tracks(pieces, np.full(len(pieces), METRE_A_MINUTE))
    rule = rule_by_place(_links, tracks, k=k, threshold=threshold, line_warnings=log.warnings)
    return Neighbours("along", rule, standardise)


def _cut_at_shared_vertices(lines: list[Points]) -> list[Points]:
    """Streets meet where they share a vertex, but the graph joins lines only where one ends. So cut them there."""
    vertices = as_complex(np.vstack(lines).round(_VERTEX_DECIMALS))
    _, vertex, uses = np.unique(vertices, return_inverse=True, return_counts=True)
    shared_by_line = np.split(uses[vertex] > 1, np.cumsum([len(line) for line in lines])[:-1])
    pieces = []
    for line, shared in zip(lines, shared_by_line):
        cuts = [0, *(np.flatnonzero(shared[1:-1]) + 1), len(line) - 1]
        pieces += [line[start : end + 1] for start, end in zip(cuts, cuts[1:])]
    return pieces


def _links(
    tracks: Tracks, places: Places, k: int, threshold: float | None, line_warnings: list[str], progress: Progress
) -> Links:
    if threshold is None:
        check_enough_rows(places, k)
    streets = _Streets(tracks, places, part(progress, 0.0, 0.4))
    if threshold is None:
        label = RuleLabel("nearest_along", {"count": int(k)})
        search = partial(streets.near, rows=k + 1, limit=math.inf)  # a row finds itself first
    else:
        label = RuleLabel("band_along", {"distance": threshold})
        search = partial(streets.near, rows=math.inf, limit=threshold)
        rows_within = [places.counts[list(search(place))].sum() for place in places.probes(_MAX_PROBES)]
        places.check_size(float(np.mean(rows_within)) - 1, label)

    first, second = array("i"), array("i")
    for chunk in chunks(len(places), part(progress, 0.4, 1.0), _CHUNK_PLACES):
        for place in range(chunk.start, chunk.stop):
            second.extend(search(place))
            first.extend([place] * (len(second) - len(first)))
        places.check_size(len(first) / places.rows - 1, label)
    place_links = linked(np.array(first), np.array(second), (len(places), len(places)))
    matrix = places.between_rows(place_links, label)

    warnings = [*line_warnings, *(tie_warnings(matrix, k) if threshold is None else ())]
    far = places.counts[streets.distance_to_line > _FAR].sum()
    short = (np.diff(matrix.indptr) < k).sum()
    if far:
        warnings.append(
            tr(
                "Rows over {distance} from any line: {far:,}. Check that the lines cover their area.",
                distance=metres(_FAR),
                far=far,
            )
        )
    if short and threshold is None:
        warnings.append(
            tr(
                "Rows that reach fewer than {k:,} others: {short:,}. Check that the lines are connected.",
                k=k,
                short=short,
            )
        )
    return Links(matrix, label, threshold=threshold, warnings=tuple(warnings))


class _Streets:
    """The graph of the lines, with one more node for each place. That node is a dead end, so no route crosses it."""

    def __init__(self, tracks: Tracks, places: Places, progress: Progress) -> None:
        # The projection of each place onto its nearest line is a stop, which the graph treats as a station.
        projections = tracks.project(places.points, TOUCH, part(progress, 0.0, 0.5)).nearest()
        stops = Places(projections.place)
        graph = build_graph(tracks, stops.points, np.arange(len(stops)), _TOLERANCES, part(progress, 0.5, 1.0))
        stop = graph.platform_station
        nearest_platform = argmin_by_pair(stop, stop, lengths(graph.platform_place - stops.points[stop]))
        stop_node = graph.platform_node[nearest_platform]
        access = Edges(graph.nodes + np.arange(len(places)), stop_node[stops.of_row], projections.distance)
        matrix = graph.rides.plus(access).both_ways().matrix(graph.nodes + len(places))
        self.distance_to_line = projections.distance  # of each place
        self._first_place_node = graph.nodes
        # Lists, because `near` reads single items, which is slow in arrays.
        self._first_edge = matrix.indptr.tolist()
        self._edge_end = matrix.indices.tolist()
        self._edge_length = matrix.data.tolist()
        self._rows_at_place = list(map(int, places.counts))

    def near(self, place: int, rows: float, limit: float) -> Iterator[int]:
        """The places of the `rows` nearest rows, with ties, that are within `limit` metres. `place` itself is first.

        This is Dijkstra's algorithm. Scipy's cannot stop at a count, and fills a row for the whole graph each time.
        """
        queue = [(0.0, self._first_place_node + place)]
        visited = set()
        while queue and queue[0][0] <= limit + TIE:
            distance, node = heapq.heappop(queue)
            if node in visited:
                continue
            visited.add(node)
            if node >= self._first_place_node:
                neighbour = node - self._first_place_node
                yield neighbour
                rows -= self._rows_at_place[neighbour]
                if rows <= 0:  # from here on, only ties
                    limit = min(limit, distance)
            for edge in range(self._first_edge[node], self._first_edge[node + 1]):
                if self._edge_end[edge] not in visited:
                    heapq.heappush(queue, (distance + self._edge_length[edge], self._edge_end[edge]))
