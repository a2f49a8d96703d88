"""The sites that each station of a network serves, and their cross-products at any range.

A site's spillover weight is w = exp(-d / (R A)) (eq. 3), where d / A is its scaled distance. That is smooth in log R.
So one pass over the rows tabulates the weights' cross-products with the other columns at Chebyshev nodes in log R, and
Chebyshev interpolation then gives them at every range to about eleven digits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ...arrays import Indices, Matrix, Points, Vector
from ...errors import InputError
from ...language import tr
from ...network.tier import Network
from ...solvers import dense
from .sparsity import StationEntries

MAX_TABLE_ENTRIES = 250_000_000  # 2 GB
MAX_RANGE_RATIO = 10_000.0  # the longest range of a search over its shortest
MAX_EXPONENT = 100.0  # weights stop falling at e^-100, because arithmetic on numbers that underflow is slow
NEGLIGIBLE_EXPONENT = 7  # at this many ranges from a station, the weight is below 0.001
INTERPOLATION_EXPONENT = 25  # the interpolation's error is about e^-25, or 1e-11
MOST_SITES = 0.9  # the quantile of the distances that stands for "nearly all sites"


class SpilloverAtRange(NamedTuple):
    """A network's spillover at one range. The derivatives are in `log_range`."""

    log_range: float
    weights: Vector  # w, (sites,)
    entries: Vector  # the non-zeros of K, or of BK: see `StationEntries`
    entry_derivatives: Vector
    cross: Matrix  # for each station, the sum over its sites of w times the columns: (stations, columns)
    cross_derivatives: Matrix


class Catchment:
    """The nearest station of each site in one network, and the table of their cross-products.

    The table covers the `fixed_ranges` or, if there are none, all ranges that the search may try. Call `begin`, then
    `add` for all rows, then `finish`, and then `at`.
    """

    def __init__(self, network: Network, sites: Points, fixed_ranges: Sequence[float] = ()) -> None:
        self.network = network
        self.station, distance = network.serving(sites)
        self.scaled_distance = distance / network.scale[self.station]
        # At a longer range than this, 90% of the sites keep over 1/e of the effect: it hardly fades among them.
        self.fading_limit = float(np.quantile(self.scaled_distance, MOST_SITES))
        if fixed_ranges:
            shortest = min(fixed_ranges)
            longest = max(fixed_ranges)
        else:
            shortest, longest = _search_limits(network, self.scaled_distance)
        if fixed_ranges and self.scaled_distance.min() > NEGLIGIBLE_EXPONENT * shortest:
            raise InputError(
                tr(
                    'At a range of {shortest:,.6g} m, the effect of the network "{name}" reaches no site: the nearest '
                    "site is {distance:,.0f} m from a station. Ranges are in metres; give a longer one, or none.",
                    shortest=shortest,
                    name=network.name,
                    distance=distance.min(),
                )
            )
        self.bounds = (float(np.log(shortest)), float(np.log(longest)))

        # log R = centre + half width × x, for x in [-1, 1]. A single fixed range still gets a small interval.
        self._centre = sum(self.bounds) / 2
        self._half_width = max((self.bounds[1] - self.bounds[0]) / 2, 1e-3)
        # exp(-e^z) is bounded within π/2 of the real axis, so each node divides the error by e^convergence_rate.
        convergence_rate = np.arcsinh(np.pi / 2 / self._half_width)
        nodes = chebyshev.chebpts1(int(np.ceil(INTERPOLATION_EXPONENT / convergence_rate)))
        self._inverse_ranges = np.exp(-self._centre - self._half_width * nodes)  # 1 / R at each node
        # Turns the Chebyshev polynomials at x into the weight of each node in the interpolation at x.
        self._to_node_weights = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)).T

    @property
    def widest_bounds(self) -> tuple[float, float]:
        """The log ranges that a search would try, even if the range is fixed."""
        try:
            shortest, longest = _search_limits(self.network, self.scaled_distance)
        except InputError:  # no range could be estimated
            return self.bounds
        return float(np.log(shortest)), float(np.log(longest))

    def begin(self, n_columns: int) -> None:
        """Makes an empty table."""
        network = self.network
        n_nodes = len(self._inverse_ranges)
        if len(network) * n_nodes * n_columns > MAX_TABLE_ENTRIES:
            raise InputError(
                tr(
                    'The {stations:,} stations of the network "{name}" and the {columns:,} columns of the model '
                    "together need too much memory. Give the range, let fewer terms vary, or use fewer eigenvectors.",
                    stations=len(network),
                    name=network.name,
                    columns=n_columns,
                )
            )
        self._table: Matrix = np.zeros((len(network), n_nodes, n_columns))
        self._cached: SpilloverAtRange | None = None

    def weights(self, log_range: float) -> Vector:
        """Each site's spillover weight."""
        return decay(self.scaled_distance * np.exp(-log_range))

    def add(self, rows: Indices, columns: Matrix) -> None:
        """Adds some `rows` to the table. `columns` holds their values in the columns that depend on no range."""
        order = np.argsort(self.station[rows], kind="stable")
        stations, starts = np.unique(self.station[rows][order], return_index=True)
        for station, served in zip(stations, np.split(order, starts[1:])):
            weights = decay(np.outer(self._inverse_ranges, self.scaled_distance[rows[served]]))  # (nodes, served)
            self._table[station] += dense.product(weights, columns[served])

    def finish(self, whitener: sparse.csr_matrix | None = None) -> None:
        """`whitener` is B, if the table was made from the columns B'B A."""
        self.entries = StationEntries(self.station, len(self.network), whitener)
        # With the shape (nodes, stations × columns), an interpolation is one matrix-vector product.
        self._table = np.ascontiguousarray(self._table.transpose(1, 0, 2)).reshape(len(self._inverse_ranges), -1)

    def at(self, log_range: float) -> SpilloverAtRange:
        if self._cached is None or self._cached.log_range != log_range:
            x = (log_range - self._centre) / self._half_width
            node_weights = self._to_node_weights @ _chebyshev(x, len(self._table))  # (nodes, 2)
            exponents = self.scaled_distance * np.exp(-log_range)
            weights = decay(exponents)
            self._cached = SpilloverAtRange(
                log_range,
                weights,
                entries=self.entries.values(weights),
                entry_derivatives=self.entries.values(weights * exponents),
                cross=self._interpolate(node_weights[:, 0]),
                cross_derivatives=self._interpolate(node_weights[:, 1]) / self._half_width,
            )
        return self._cached

    def _interpolate(self, node_weights: Vector) -> Matrix:
        """A weighted sum of the table over its nodes: (stations, columns)."""
        return dense.apply(self._table.T, node_weights).reshape(len(self.network), -1)


def decay(exponents: Matrix) -> Matrix:
    """The spillover weights, from d / (R A)."""
    return np.exp(-np.minimum(exponents, MAX_EXPONENT))


def _chebyshev(x: float, count: int) -> Matrix:
    """The first `count` Chebyshev polynomials at `x`, and their derivatives: (count, 2).

    With x = cos a, T_j = cos ja and T_j' = j sin ja / sin a. At x = ±1, the ratio of sines is replaced by its limit.
    """
    degrees = np.arange(count)
    angle = np.arccos(np.clip(x, -1, 1))
    at_end = np.sin(angle) < 1e-6
    ratios = degrees * np.sign(x) ** (degrees + 1) if at_end else np.sin(degrees * angle) / np.sin(angle)
    return np.column_stack([np.cos(degrees * angle), degrees * ratios])


def _search_limits(network: Network, scaled_distance: Vector) -> tuple[float, float]:
    """The shortest and the longest range to try, from the distinct scaled distances between sites and stations.

    The shortest is half the tenth-smallest distance (or half the lower quartile, if that is less): below it, the effect
    reaches too few sites. The longest is four times the 90% quantile: above it, nearly all sites have similar weights.
    """
    distinct = np.unique(scaled_distance[scaled_distance > 1e-3].round(3))  # to the millimetre
    if len(distinct) < 3:
        raise InputError(
            tr(
                'All sites are at the same few distances from the stations of the network "{name}", so its effect '
                "cannot be separated from the general price level. Check that the sites are not the stations.",
                name=network.name,
            )
        )
    longest = 4 * float(np.quantile(distinct, MOST_SITES))
    shortest = float(distinct[min(9, len(distinct) // 4)]) / 2
    return max(shortest, longest / MAX_RANGE_RATIO), longest
