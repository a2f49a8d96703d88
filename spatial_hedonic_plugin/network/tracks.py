"""Lines with speeds, and the places on them that are nearest to given points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Indices, Points, Vector, chunks
from ..progress import Progress
from .pairs import least_of_each, lengths

TOUCH = 0.1  # metres within which two places are the same
_PIECE = 100.0  # metres of line that one point of the search tree stands for
_MAX_PIECES = 2_000_000


@dataclass(frozen=True, eq=False)
class Feet:
    """Places where a line passes nearest to a point. A point may have several, also on one line."""

    point: Indices
    line: Indices
    along: Vector  # metres from the line's start
    place: Points
    heading: Points  # the line's unit direction there
    distance: Vector  # metres from the point

    def __len__(self) -> int:
        return len(self.point)

    def where(self, keep: Vector) -> Feet:
        return Feet(*(column[keep] for column in vars(self).values()))

    def nearest(self) -> Feet:
        """The nearest foot of each point, in the order of the points."""
        return self.where(least_of_each(self.point, self.point, self.distance))


class Tracks:
    """Lines in an order and direction of their own, so that nothing depends on the input's. Copies count once."""

    def __init__(self, lines: Sequence[Points], speeds: Vector) -> None:
        fastest: dict[bytes, float] = {}
        for line, speed in zip(lines, speeds):
            key = min(line.tobytes(), line[::-1].tobytes())
            fastest[key] = max(speed, fastest.get(key, 0.0))
        keys = sorted(fastest)
        self.duplicates = len(lines) - len(keys)
        vertices = [np.frombuffer(key).reshape(-1, 2) for key in keys]
        self.pace = pace(np.array([fastest[key] for key in keys]))

        self._start = np.concatenate([line[:-1] for line in vertices])
        self._step = np.concatenate([line[1:] for line in vertices]) - self._start
        self._span = lengths(self._step)
        self._heading = self._step / self._span[:, None]
        segments = np.array([len(line) - 1 for line in vertices])
        self._line = np.repeat(np.arange(len(keys)), segments)
        self._last = np.cumsum(segments) - 1
        self._first = self._last - segments + 1
        reached = np.cumsum(self._span) - self._span
        self._along = reached - reached[self._first][self._line]
        self.length = self._along[self._last] + self._span[self._last]
        self._index_pieces()

    def __len__(self) -> int:
        return len(self.length)

    def _index_pieces(self) -> None:
        """Long segments enter the tree in pieces, so that none is far from the point that stands for it."""
        self._piece = max(_PIECE, self._span.sum() / _MAX_PIECES)
        pieces = np.ceil(self._span / self._piece).astype(int)
        self._segment = segment = np.repeat(np.arange(len(pieces)), pieces)
        share = (np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment] + 0.5) / pieces[segment]
        self._tree = cKDTree(self._start[segment] + share[:, None] * self._step[segment])

    def ends(self) -> Feet:
        """The start of every line, and then the end of every line, each heading into its line."""
        count = len(self)
        place = np.concatenate([self._start[self._first], self._start[self._last] + self._step[self._last]])
        along = np.concatenate([np.zeros(count), self.length])
        heading = np.concatenate([self._heading[self._first], -self._heading[self._last]])
        return Feet(np.arange(2 * count), np.tile(np.arange(count), 2), along, place, heading, np.zeros(2 * count))

    def end_at(self, feet: Feet) -> Indices:
        """Which of `ends` each foot is at, or -1."""
        rest = self.length[feet.line] - feet.along
        end = np.where(feet.along <= rest, feet.line, feet.line + len(self))
        return np.where(np.minimum(feet.along, rest) <= TOUCH, end, -1)

    def feet(self, points: Points, margin: float, progress: Progress) -> Feet:
        """Each point's nearest place on a line, and every other pass that is at most `margin` farther from it."""
        found = []
        for rows in chunks(len(points), progress, 1024):
            reach = self._tree.query(points[rows])[0] + margin + self._piece / 2 + TOUCH
            pieces = self._tree.query_ball_point(points[rows], reach)
            point = np.repeat(np.arange(rows.start, rows.stop, dtype=np.int64), [len(near) for near in pieces])
            segment = self._segment[np.fromiter(chain.from_iterable(pieces), dtype=int)]
            point, segment = np.divmod(np.unique(point * len(self._span) + segment), len(self._span))
            found.append(vars(self._passes(points, point, segment)).values())
        feet = Feet(*map(np.concatenate, zip(*found)))
        return feet.where(feet.distance <= feet.nearest().distance[feet.point] + margin)

    def _passes(self, points: Points, point: Indices, segment: Indices) -> Feet:
        """Of pairs of a point and a segment, those where the distance along the line has a local minimum."""
        line = self._line[segment]
        share = self._share(points[point], segment)
        following = self._share(points[point], np.minimum(segment + 1, self._last[line]))
        arrives = (share > 0) | (segment == self._first[line])
        leaves = (share < 1) | (segment == self._last[line]) | (following <= 0)
        share = share.clip(0, 1)
        place = self._start[segment] + share[:, None] * self._step[segment]
        along = self._along[segment] + share * self._span[segment]
        feet = Feet(point, line, along, place, self._heading[segment], lengths(points[point] - place))
        return feet.where(arrives & leaves)

    def _share(self, points: Points, segment: Indices) -> Vector:
        """How far along its segment each point's projection lies, from 0 to 1 if it is on it."""
        return np.einsum("ij,ij->i", points - self._start[segment], self._step[segment]) / self._span[segment] ** 2


def pace(speed: Vector | float) -> Vector:
    """Minutes a metre, from km/h."""
    return 0.06 / np.asarray(speed)
