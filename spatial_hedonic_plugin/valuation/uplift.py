"""What changed stations do to the network effects at any place: the estimate, and simulations of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Matrix, Points, Vector, chunks
from ..network.tier import Network, spillover_weight
from ..progress import Progress, silent
from ..solvers import dense
from .changes import Change

DRAWS = 1000
_CHUNK = 1000  # places at a time


class _Feeling(NamedTuple):
    """Some places' nearest stations in one network."""

    station: Indices
    distance: Vector

    def effect(self, rows: Indices, network: Network, totals: Matrix, reach: Vector) -> Matrix:
        station = self.station[rows]
        scale = network.scale[station, None] * reach[: totals.shape[1]]
        return spillover_weight(self.distance[rows, None], scale, 1.0) * totals[station]


@dataclass(frozen=True, eq=False)
class _Drawn:
    """One network's effects and range. The first column is the estimate, and the others are draws."""

    change: Change
    before: Matrix
    after: Matrix
    reach: Vector

    @classmethod
    def of(cls, change: Change, common: Matrix, ranges: Matrix, random: np.random.Generator) -> _Drawn:
        effects, count = change.effects, len(change.before)
        rest = np.append(effects.variance, effects.shared_variance) - np.square(effects.factors).sum(axis=1)
        errors = (
            dense.product(effects.factors, common)
            + dense.product(np.vstack([effects.shifts, effects.shared_shifts]), ranges)
            + np.sqrt(np.maximum(rest, 0))[:, None] * _normal(random, len(rest))
        )
        before = effects.total[:, None] + errors[:count]
        unknown = np.sqrt(effects.station_sd**2 + change.unexplained * effects.dependence_sd**2)
        after = before[change.origin]
        after[change.origin < 0] = dense.product(change.loadings, change.shared[:, None] + errors[count:])
        after[change.origin < 0] += unknown[:, None] * _normal(random, len(unknown))
        return cls(change, before, after, effects.reach * np.exp(effects.range_shifts @ ranges))

    def feelings(self, points: Points) -> tuple[_Feeling, _Feeling, Vector]:
        """Before and after, and a mask of the places at which they differ."""
        change = self.change
        old, new = _Feeling(*change.before.nearest(points)), _Feeling(*change.after.nearest(points))
        untouched = np.isin(old.station, change.origin[~change.moved & ~change.resized])
        # By distance, so that a place midway between two kept stations cannot change sides.
        return old, new, ~untouched | (new.distance < old.distance)

    def difference(self, old: _Feeling, new: _Feeling, rows: Indices, columns: int) -> Matrix:
        after = new.effect(rows, self.change.after, self.after[:, :columns], self.reach)
        return after - old.effect(rows, self.change.before, self.before[:, :columns], self.reach)


class Uplift:
    """Every place sees the same draws, so that sums over places have the right uncertainty."""

    def __init__(self, changes: Sequence[Change], seed: int) -> None:
        random, first = np.random.default_rng(seed), changes[0].effects
        common, ranges = _normal(random, first.factors.shape[1]), _normal(random, len(first.range_shifts))
        self._networks = [_Drawn.of(change, common, ranges, random) for change in changes]

    def simulate(
        self, points: Points, progress: Progress = silent, draws: int = DRAWS
    ) -> Iterator[tuple[Indices, Matrix]]:
        """Some rows at a time, with the estimate and then `draws` draws. Rows that nothing changes are left out."""
        feelings = [network.feelings(points) for network in self._networks]
        touched = np.flatnonzero(np.any([differs for *_, differs in feelings], axis=0))
        for chunk in chunks(len(touched), progress, _CHUNK):
            rows = touched[chunk]
            effect = np.zeros((len(rows), 1 + draws))
            for network, (old, new, differs) in zip(self._networks, feelings):
                effect[differs[rows]] += network.difference(old, new, rows[differs[rows]], 1 + draws)
            yield rows, effect

    def estimate(self, points: Points) -> Vector:
        effect = np.zeros(len(points))
        for rows, own in self.simulate(points, draws=0):
            effect[rows] = own[:, 0]
        return effect

    def displaced(self, points: Points) -> Vector:
        """A mask of the places at which a new station takes over from one that gave them more."""
        displaced = np.zeros(len(points), dtype=bool)
        for network in self._networks:
            old, new, differs = network.feelings(points)
            rows = np.flatnonzero(differs & (network.change.origin[new.station] < 0) & (new.distance < old.distance))
            displaced[rows] |= network.difference(old, new, rows, 1)[:, 0] < 0
        return displaced


def _normal(random: np.random.Generator, rows: int) -> Matrix:
    return np.column_stack([np.zeros(rows), random.normal(size=(rows, DRAWS))])
