"""Neighbours by the distance along lines, such as streets: straight to the nearest line, along lines, and off again."""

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
from ..space.neighbours import Neighbours, by_place, check_count, checked_threshold
from ..space.places import TIE, Places, linked
from ..space.proximity import Links, check_enough_rows, tie_warnings
from .build_log import BuildLog
from .edges import Edges
from .graph import build_graph
from .lines import usable_lines
from .pairs import least_of_each, lengths
from .tolerances import Tolerances
from .tracks import TOUCH, Tracks

_METRE_A_MINUTE = 0.06  # km/h: the graph's minutes are then metres
_RULES = Tolerances(_METRE_A_MINUTE, TOUCH, 0.0, 0.0, 0.0, 0.0, _METRE_A_MINUTE)
_FAR = 1000.0  # metres from the nearest line


def neighbours_along(
    lines: Sequence[Points], k: int = 8, threshold: float | None = None, *, standardise: bool = True
) -> Neighbours:
    """The k nearest rows along `lines`, or all within `threshold` if that is given."""
    check_count(k)
    reach, log = checked_threshold(threshold), BuildLog()
    pieces = _cut_at_shared_vertices(list(usable_lines(lines, log).values()))
    tracks = Tracks(pieces, np.full(len(pieces), _METRE_A_MINUTE))
    return Neighbours(
        "along", partial(by_place, partial(_links, tracks, k=k, threshold=reach, earlier=log.warnings)), standardise
    )


def _cut_at_shared_vertices(lines: list[Points]) -> list[Points]:
    """Streets meet where they share a vertex, and the graph joins lines only where one ends."""
    _, vertex, uses = np.unique(np.vstack(lines).round(3) @ [1, 1j], return_inverse=True, return_counts=True)
    shared = np.split(uses[vertex] > 1, np.cumsum([len(line) for line in lines])[:-1])
    pieces = []
    for line, marks in zip(lines, shared):
        cuts = [0, *(np.flatnonzero(marks[1:-1]) + 1), len(line) - 1]
        pieces += [line[start : end + 1] for start, end in zip(cuts, cuts[1:])]
    return pieces


def _links(
    tracks: Tracks, places: Places, k: int, threshold: float | None, earlier: list[str], progress: Progress
) -> Links:
    if threshold is None:
        check_enough_rows(places, k)
        label = RuleLabel("nearest_along", {"count": int(k)})
    else:
        label = RuleLabel("band_along", {"distance": threshold})
    streets = _Streets(tracks, places, part(progress, 0.0, 0.4))
    wanted, limit = (k + 1, math.inf) if threshold is None else (math.inf, threshold)
    if threshold is not None:
        probes = np.sort(places.of_row)[:: -(-places.rows // 32)]
        found = [places.counts[list(streets.near(place, wanted, limit))].sum() for place in probes]
        places.check_size(float(np.mean(found)) - 1, label)
    first, second = array("i"), array("i")
    for rows in chunks(len(places), part(progress, 0.4, 1.0), 64):
        for place in range(rows.start, rows.stop):
            second.extend(streets.near(place, wanted, limit))
            first.extend([place] * (len(second) - len(first)))
        places.check_size(len(first) / places.rows - 1, label)
    matrix = places.between_rows(linked(np.array(first), np.array(second), (len(places), len(places))), label)
    warnings = [*earlier, *(tie_warnings(matrix, k) if threshold is None else ())]
    far, short = places.counts[streets.offset > _FAR].sum(), (np.diff(matrix.indptr) < k).sum()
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
    return Links(matrix, label, None, threshold, tuple(warnings))


class _Streets:
    """The graph of the lines, followed by one node for each place, which no route passes through."""

    def __init__(self, tracks: Tracks, places: Places, progress: Progress) -> None:
        feet = tracks.feet(places.points, TOUCH, part(progress, 0.0, 0.5)).nearest()
        stops = Places(feet.place)
        graph = build_graph(tracks, stops.points, np.arange(len(stops)), _RULES, part(progress, 0.5, 1.0))
        stop = graph.platform_station
        node = graph.platform_node[least_of_each(stop, stop, lengths(graph.platform_place - stops.points[stop]))]
        access = Edges(graph.nodes + np.arange(len(places)), node[stops.of_row], feet.distance)
        matrix = graph.rides.plus(access).both_ways().matrix(graph.nodes + len(places))
        self._starts, self._ends, self._lengths = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
        self._first_place, self._counts, self.offset = graph.nodes, list(map(int, places.counts)), feet.distance

    def near(self, place: int, rows: float, limit: float) -> Iterator[int]:
        """The places within `limit`, and within the distance that holds `rows` rows, beginning with `place` itself.

        This is Dijkstra's method. Scipy's cannot stop at a count, and fills a row for the whole graph each time.
        """
        waiting, done = [(0.0, self._first_place + place)], set()
        while waiting and waiting[0][0] <= limit + TIE:
            distance, node = heapq.heappop(waiting)
            if node in done:
                continue
            done.add(node)
            if node >= self._first_place:
                yield node - self._first_place
                rows -= self._counts[node - self._first_place]
                limit = min(limit, distance) if rows <= 0 else limit
            for edge in range(self._starts[node], self._starts[node + 1]):
                if self._ends[edge] not in done:
                    heapq.heappush(waiting, (distance + self._lengths[edge], self._ends[edge]))
