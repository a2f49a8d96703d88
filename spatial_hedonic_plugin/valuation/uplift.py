"""The change of the network effects at any place: its estimate, and Monte Carlo draws of it.

In one network, a place at distance d from its nearest station s has the effect

    t_s exp(-d / (A_s R))

where t_s is the station's total effect, A_s its relative size and R the network's range. The uplift is the effect
after the change minus the effect before it, summed over the networks.

Every array of draws has 1 + DRAWS columns. Column 0 is the estimate, which has no random error.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Matrix, Points, Vector, chunks
from ..network.tier import Network, spillover_weight
from ..progress import Progress, silent
from ..solvers import dense
from .changes import NetworkChange

DRAWS = 1000
CHUNK_ROWS = 1000  # places at a time, so that a chunk's draws take 8 MB


class _NearestStations(NamedTuple):
    """The nearest station of each place in one network, and the distance to it."""

    station: Indices
    distance: Vector

    def effect(self, rows: Indices, network: Network, totals: Matrix, ranges: Vector) -> Matrix:
        """t_s exp(-d / (A_s R)) at the places `rows`. `totals` is (stations, columns), and `ranges` is (columns,)."""
        station = self.station[rows]
        station_ranges = network.scale[station, None] * ranges  # A_s R, (rows, columns)
        return spillover_weight(self.distance[rows, None], station_ranges, 1.0) * totals[station]


class _Assignment(NamedTuple):
    """The nearest stations of some places, before and after the change of one network."""

    before: _NearestStations
    after: _NearestStations
    affected: Vector  # a mask of the places whose effect can differ


@dataclass(frozen=True, eq=False)
class _NetworkDraws:
    """Draws of one network's station effects and range."""

    change: NetworkChange
    totals_before: Matrix  # t, (stations before, 1 + DRAWS)
    totals_after: Matrix  # t, (stations after, 1 + DRAWS)
    ranges: Vector  # R, (1 + DRAWS,)

    @classmethod
    def of(
        cls, change: NetworkChange, factor_draws: Matrix, range_draws: Matrix, rng: np.random.Generator
    ) -> _NetworkDraws:
        """Draws the errors of the stations' totals and of the shared coefficients (eigenvectors and mean) together.

            errors = F z + S u + D e

        z (`factor_draws`) and u (`range_draws`) are standard normal, and the same for all networks. F holds the factor
        loadings, and S the sensitivities to the estimated log ranges. e is independent standard normal, and the
        diagonal D supplies the variance that the factors do not explain.
        """
        effects = change.effects
        n_stations = len(change.before)
        variance = np.append(effects.variance, effects.shared_variance)  # (stations + shared,)
        unique_variance = variance - np.square(effects.factors).sum(axis=1)  # D²
        errors = (
            dense.product(effects.factors, factor_draws)
            + dense.product(np.vstack([effects.shifts, effects.shared_shifts]), range_draws)
            + np.sqrt(np.maximum(unique_variance, 0))[:, None] * _normal_draws(rng, len(variance))
        )  # (stations + shared, 1 + DRAWS)
        totals_before = effects.total[:, None] + errors[:n_stations]
        shared_coefficients = change.shared_coefficients[:, None] + errors[n_stations:]

        # A new station also has effects that no sale has shown: its heterogeneity, and a part of its dependence.
        unobserved_sd = np.sqrt(effects.station_sd**2 + change.unexplained_share * effects.dependence_sd**2)
        totals_after = totals_before[change.origin]
        totals_after[change.added] = dense.product(change.loadings, shared_coefficients)
        totals_after[change.added] += unobserved_sd[:, None] * _normal_draws(rng, len(unobserved_sd))

        ranges = effects.reach * np.exp(effects.range_shifts @ range_draws)
        return cls(change, totals_before, totals_after, ranges)

    def assign(self, points: Points) -> _Assignment:
        change = self.change
        before = _NearestStations(*change.before.nearest(points))
        after = _NearestStations(*change.after.nearest(points))
        station_unchanged = np.isin(before.station, change.origin[~change.moved & ~change.resized])
        # Distances are compared, not stations, so that a place midway between two kept stations cannot change sides.
        return _Assignment(before, after, affected=~station_unchanged | (after.distance < before.distance))

    def difference(self, assignment: _Assignment, rows: Indices, n_columns: int) -> Matrix:
        """The effect after the change minus that before it, with shape (rows, n_columns)."""
        ranges = self.ranges[:n_columns]
        after = assignment.after.effect(rows, self.change.after, self.totals_after[:, :n_columns], ranges)
        before = assignment.before.effect(rows, self.change.before, self.totals_before[:, :n_columns], ranges)
        return after - before


class Uplift:
    """The uplift at any places. All places use the same draws, so that sums over places have the right uncertainty."""

    def __init__(self, changes: Sequence[NetworkChange], seed: int) -> None:
        rng = np.random.default_rng(seed)
        effects = changes[0].effects  # all networks have the same number of factors and of ranges
        factor_draws = _normal_draws(rng, effects.factors.shape[1])
        range_draws = _normal_draws(rng, len(effects.range_shifts))
        self._networks = [_NetworkDraws.of(change, factor_draws, range_draws, rng) for change in changes]

    def simulate(
        self, points: Points, progress: Progress = silent, draws: int = DRAWS
    ) -> Iterator[tuple[Indices, Matrix]]:
        """Yields positions among `points`, and their uplift with shape (rows, 1 + draws), one chunk at a time.

        The places that the change does not affect are skipped.
        """
        assignments = [network.assign(points) for network in self._networks]
        affected_rows = np.flatnonzero(np.any([assignment.affected for assignment in assignments], axis=0))
        for chunk in chunks(len(affected_rows), progress, CHUNK_ROWS):
            rows = affected_rows[chunk]
            uplift = np.zeros((len(rows), 1 + draws))
            for network, assignment in zip(self._networks, assignments):
                affected = assignment.affected[rows]
                uplift[affected] += network.difference(assignment, rows[affected], 1 + draws)
            yield rows, uplift

    def estimate(self, points: Points) -> Vector:
        """The uplift at each place, without draws."""
        estimates = np.zeros(len(points))
        for rows, uplift in self.simulate(points, draws=0):
            estimates[rows] = uplift[:, 0]
        return estimates

    def displaced(self, points: Points) -> Vector:
        """A mask of the places whose nearest station is now a new one, with a smaller effect there than the old one."""
        displaced = np.zeros(len(points), dtype=bool)
        for network in self._networks:
            assignment = network.assign(points)
            is_new = network.change.added[assignment.after.station]
            is_nearer = assignment.after.distance < assignment.before.distance
            rows = np.flatnonzero(is_new & is_nearer)
            displaced[rows] |= network.difference(assignment, rows, n_columns=1)[:, 0] < 0
        return displaced


def _normal_draws(rng: np.random.Generator, n_rows: int) -> Matrix:
    """A column of zeros for the estimate, and then DRAWS standard normal columns."""
    return np.column_stack([np.zeros(n_rows), rng.normal(size=(n_rows, DRAWS))])
