"""Lines with speeds, and the projection (snapping) of points onto them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Indices, Points, Vector, chunks
from ..progress import Progress
from ..solvers import dense
from .pairs import argmin_by_pair, lengths

TOUCH = 0.1  # metres within which two places are the same
_PIECE = 100.0  # metres of line that one point of the search tree stands for
_MAX_PIECES = 2_000_000  # in the search tree; if there would be more, the pieces are made longer
_CHUNK_POINTS = 1024  # points projected at once
METRE_A_MINUTE = 0.06  # in km/h


@dataclass(frozen=True, eq=False)
class Projections:
    """Projections of points onto lines: places where the distance from a point to a line has a local minimum.

    Each array has one row for each projection. A point may have several, even on one line.
    """

    point: Indices  # which point is projected
    line: Indices  # onto which line
    along: Vector  # metres from the line's start
    place: Points
    heading: Points  # the line's unit direction there
    distance: Vector  # metres from the point

    def __len__(self) -> int:
        return len(self.point)

    def where(self, keep: Vector) -> Projections:
        return Projections(**{name: column[keep] for name, column in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Projections]) -> Projections:
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    def nearest(self) -> Projections:
        """The nearest projection of each point, in the order of the points."""
        return self.where(argmin_by_pair(self.point, self.point, self.distance))


class Tracks:
    """Lines with speeds, indexed for projecting points.

    The lines are put into a canonical order and direction, so that no result depends on those of the input. Duplicate
    lines count once, at their highest speed.
    """

    def __init__(self, lines: Sequence[Points], speeds: Vector) -> None:
        fastest: dict[bytes, float] = {}
        for line, speed in zip(lines, speeds):
            key = min(line.tobytes(), line[::-1].tobytes())
            fastest[key] = max(speed, fastest.get(key, 0.0))
        keys = sorted(fastest)
        self.duplicates = len(lines) - len(keys)
        vertices = [np.frombuffer(key).reshape(-1, 2) for key in keys]
        self.pace = pace(np.array([fastest[key] for key in keys]))  # of each line

        # One row for each straight segment, line after line.
        self._start = np.concatenate([line[:-1] for line in vertices])
        self._step = np.concatenate([line[1:] for line in vertices]) - self._start
        self._segment_length = lengths(self._step)
        self._heading = self._step / self._segment_length[:, None]
        segments = np.array([len(line) - 1 for line in vertices])
        self._line = np.repeat(np.arange(len(keys)), segments)
        self._last = np.cumsum(segments) - 1  # the last and the first segment of each line
        self._first = self._last - segments + 1
        cumulative = np.cumsum(self._segment_length) - self._segment_length
        self._along = cumulative - cumulative[self._first][self._line]  # metres from the line's start to the segment's
        self.length = self._along[self._last] + self._segment_length[self._last]  # of each line
        self._index_pieces()

    def __len__(self) -> int:
        return len(self.length)

    def _index_pieces(self) -> None:
        """Cuts the segments into short pieces, and builds a k-d tree of the pieces' midpoints."""
        self._piece_length = max(_PIECE, self._segment_length.sum() / _MAX_PIECES)
        pieces = np.ceil(self._segment_length / self._piece_length).astype(int)
        self._segment = segment = np.repeat(np.arange(len(pieces)), pieces)
        first_piece = np.cumsum(pieces) - pieces
        fraction = (np.arange(len(segment)) - first_piece[segment] + 0.5) / pieces[segment]
        self._tree = cKDTree(self._start[segment] + fraction[:, None] * self._step[segment])

    def ends(self) -> Projections:
        """The start of every line, and then the end of every line, each heading into its line."""
        count = len(self)
        place = np.concatenate([self._start[self._first], self._start[self._last] + self._step[self._last]])
        along = np.concatenate([np.zeros(count), self.length])
        heading = np.concatenate([self._heading[self._first], -self._heading[self._last]])
        return Projections(
            point=np.arange(2 * count),
            line=np.tile(np.arange(count), 2),
            along=along,
            place=place,
            heading=heading,
            distance=np.zeros(2 * count),
        )

    def end_at(self, projections: Projections) -> Indices:
        """Which of `ends` each projection is at, or -1 if it is in the middle of its line."""
        rest = self.length[projections.line] - projections.along
        end = np.where(projections.along <= rest, projections.line, projections.line + len(self))
        return np.where(np.minimum(projections.along, rest) <= TOUCH, end, -1)

    def project(self, points: Points, margin: float, progress: Progress) -> Projections:
        """Each point's nearest projection, and all others that are at most `margin` metres farther from the point."""
        parts = []
        for rows in chunks(len(points), progress, _CHUNK_POINTS):
            # Any place on a piece is within half a piece of the midpoint that the tree holds.
            radius = self._tree.query(points[rows])[0] + margin + self._piece_length / 2 + TOUCH
            pieces = self._tree.query_ball_point(points[rows], radius)
            point = np.repeat(np.arange(rows.start, rows.stop, dtype=np.int64), [len(near) for near in pieces])
            segment = self._segment[np.fromiter(chain.from_iterable(pieces), dtype=int)]
            # Keep each pair of a point and a segment once.
            point, segment = np.divmod(
                np.unique(point * len(self._segment_length) + segment), len(self._segment_length)
            )
            parts.append(self._local_minima(points, point, segment))
        projections = Projections.joined(parts)
        return projections.where(projections.distance <= projections.nearest().distance[projections.point] + margin)

    def _local_minima(self, points: Points, point: Indices, segment: Indices) -> Projections:
        """Projects each `point` onto its `segment`, and keeps those where the distance to the line is locally least."""
        line = self._line[segment]
        fraction = self._fraction(points[point], segment)
        next_fraction = self._fraction(points[point], np.minimum(segment + 1, self._last[line]))
        # A minimum at a vertex between two segments is counted for the earlier one.
        falls_before = (fraction > 0) | (segment == self._first[line])
        rises_after = (fraction < 1) | (segment == self._last[line]) | (next_fraction <= 0)
        fraction = fraction.clip(0, 1)
        place = self._start[segment] + fraction[:, None] * self._step[segment]
        along = self._along[segment] + fraction * self._segment_length[segment]
        projections = Projections(point, line, along, place, self._heading[segment], lengths(points[point] - place))
        return projections.where(falls_before & rises_after)

    def _fraction(self, points: Points, segment: Indices) -> Vector:
        """How far along its segment each point's projection lies, from 0 to 1 if it is on it."""
        return dense.row_dots(points - self._start[segment], self._step[segment]) / self._segment_length[segment] ** 2


def pace(speed: Vector | float) -> Vector:
    """Minutes for one metre, at a speed in km/h."""
    return METRE_A_MINUTE / np.asarray(speed)
