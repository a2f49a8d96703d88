"""The sites that each station of a network serves, and their cross-products at any range.

Spillover weights are smooth in the logarithm of the range. So one pass over the rows tabulates their cross-products
with the other columns at Chebyshev nodes, which gives them at every range to about eleven digits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Indices, Matrix, Points, Vector
from ...errors import InputError
from ...language import tr
from ...network.tier import Network
from ...solvers import dense

MAX_TABLED = 250_000_000  # numbers
WIDEST_SEARCH = 10_000.0  # longest range over shortest
FARTHEST = 100.0  # ranges away; weights stop falling there, before they underflow, which is slow


class SpilloverAtRange(NamedTuple):
    """A network's spillover at one range."""

    log_range: float
    weights: Vector  # of the sites
    weight_slopes: Vector  # their derivatives in `log_range`
    cross: Matrix  # for each station, the sum over its sites of weight times columns
    cross_slope: Matrix  # its derivative


class Catchment:
    """One network's view of the sites. Its range is one of `given`, or is searched for if none is."""

    def __init__(self, network: Network, sites: Points, columns: int, given: Sequence[float] = ()) -> None:
        self.network = network
        self.station, distance = network.serving(sites)
        self.scaled_distance = distance / network.scale[self.station]
        # At a longer range, nine sites in ten keep over a third of the effect: it hardly fades among them.
        self.fading_limit = float(np.quantile(self.scaled_distance, 0.9))
        shortest, longest = (min(given), max(given)) if given else _search_limits(network, self.scaled_distance)
        if given and self.scaled_distance.min() > 7 * shortest:
            raise InputError(
                tr(
                    'At a range of {shortest:,.6g} m, no site feels the stations of the network "{name}": the nearest '
                    "is {distance:,.0f} m from one. Ranges are in metres; give a longer one, or none.",
                    shortest=shortest,
                    name=network.name,
                    distance=distance.min(),
                )
            )
        self.bounds = (float(np.log(shortest)), float(np.log(longest)))
        self._middle, self._half = sum(self.bounds) / 2, max((self.bounds[1] - self.bounds[0]) / 2, 1e-3)
        # exp(-e^x) is analytic within π/2 of the real axis, which sets the rate of convergence.
        nodes = chebyshev.chebpts1(int(np.ceil(25 / np.arcsinh(np.pi / 2 / self._half))))
        self._node_rates = np.exp(-self._middle - self._half * nodes)
        self._to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)).T
        if len(network) * len(nodes) * columns > MAX_TABLED:
            raise InputError(
                tr(
                    'The {stations:,} stations of the network "{name}" and the {columns:,} columns of the model are '
                    "too many together. Give the range, let fewer terms vary, or use fewer eigenvectors.",
                    stations=len(network),
                    name=network.name,
                    columns=columns,
                )
            )
        self._table: Matrix = np.zeros((len(network), len(nodes), columns))
        self._last: SpilloverAtRange | None = None

    def add(self, rows: Indices, columns: Matrix) -> None:
        """Adds some rows of the columns that do not depend on any range."""
        order = np.argsort(self.station[rows], kind="stable")
        stations, starts = np.unique(self.station[rows][order], return_index=True)
        for station, own in zip(stations, np.split(order, starts[1:])):
            weights = np.exp(-np.minimum(np.outer(self._node_rates, self.scaled_distance[rows[own]]), FARTHEST))
            self._table[station] += dense.product(weights, columns[own])

    def finish(self) -> None:
        """Lays the table out for look-ups, once all rows are added."""
        self._table = np.ascontiguousarray(self._table.transpose(1, 0, 2)).reshape(len(self._node_rates), -1)

    def at(self, log_range: float) -> SpilloverAtRange:
        if self._last is None or self._last.log_range != log_range:
            polynomials = self._to_nodes @ _chebyshev((log_range - self._middle) / self._half, len(self._table))
            cross, slope = (dense.apply(self._table.T, row).reshape(len(self.network), -1) for row in polynomials.T)
            in_ranges = self.scaled_distance * np.exp(-log_range)
            weights = np.exp(-np.minimum(in_ranges, FARTHEST))
            self._last = SpilloverAtRange(log_range, weights, weights * in_ranges, cross, slope / self._half)
        return self._last


def _chebyshev(x: float, count: int) -> Matrix:
    """The first polynomials at `x`, and their derivatives, as two columns."""
    degrees, angle = np.arange(count), np.arccos(np.clip(x, -1, 1))
    at_end = np.sin(angle) < 1e-6
    ratios = degrees * np.sign(x) ** (degrees + 1) if at_end else np.sin(degrees * angle) / np.sin(angle)
    return np.column_stack([np.cos(degrees * angle), degrees * ratios])


def _search_limits(network: Network, scaled_distance: Vector) -> tuple[float, float]:
    """Below the first, hardly ten places feel a station. Above the second, nearly all feel one alike."""
    distinct = np.unique(scaled_distance[scaled_distance > 1e-3].round(3))
    if len(distinct) < 3:
        raise InputError(
            tr(
                'All sites are at the same few distances from the stations of the network "{name}", so its effect '
                "cannot be told from the general price level. Check that the sites are not the stations.",
                name=network.name,
            )
        )
    longest = 4 * float(np.quantile(distinct, 0.9))
    return max(float(distinct[min(9, len(distinct) // 4)]) / 2, longest / WIDEST_SEARCH), longest
