"""The cross-products of eq. 9 as a function of the ranges, and the likelihood's exact slope in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product as pairs_of

import numpy as np
from scipy import sparse

from ...arrays import Indices, Matrix, Vector
from ...solvers import dense
from ...solvers.mixed_model import CrossProducts, Likelihood, WorkingVariates
from ...solvers.variance_components import VarianceComponent
from .catchment import Catchment, SpilloverAtRange


@dataclass(frozen=True, eq=False)
class NetworkColumns:
    """Where one network's coefficients are in the solver's columns."""

    catchment: Catchment
    loadings: Matrix  # from those coefficients to station effects: eigenvectors, own effects unless absorbed, mean
    columns: Indices
    absorbed: bool  # its stations' own effects are the solver's groups
    dependence_block: int | None
    station_block: int

    def effects(self, likelihood: Likelihood) -> Vector:
        """b + n + n* at each station."""
        own = likelihood.group_effects if self.absorbed else 0
        return dense.apply(self.loadings, likelihood.coefficients[self.columns]) + own


class _Overlap:
    """The pairs of stations, one of each of two networks, that share sites."""

    def __init__(self, first: Catchment, second: Catchment) -> None:
        self._shape = (len(first.network), len(second.network))
        codes, self._pair = np.unique(first.station * self._shape[1] + second.station, return_inverse=True)
        self.first, self.second = np.divmod(codes, self._shape[1])
        starts = np.searchsorted(self.first, np.arange(self._shape[0] + 1))
        self._matrix = sparse.csr_matrix((np.ones(len(codes)), self.second, starts), shape=self._shape)

    def sums(self, values: Vector) -> Vector:
        """A value of the sites, summed for each pair."""
        return np.bincount(self._pair, values)

    def times(self, sums: Vector, loadings: Matrix) -> Matrix:
        self._matrix.data = sums
        return self._matrix @ loadings


class NetworkDesign:
    """One model of the ladder. Its parameters are the logarithms of its networks' ranges.

    `base` holds the cross-products of the columns that no range changes: those of the `shared` blocks, the predictors
    and the response. The network with most stations has its own effects absorbed.
    """

    def __init__(
        self,
        base: CrossProducts,
        shared: Sequence[VarianceComponent],
        catchments: Sequence[Catchment],
        bounds: Sequence[tuple[float, float]],
    ) -> None:
        self.bounds, self._base = bounds, base
        self.blocks, self.tiers = _lay_out(base, shared, catchments)
        self._size = len(base.gram) + sum(len(tier.columns) for tier in self.tiers)
        self.fixed_columns = self._size - 1 - len(self.tiers) - base.fixed + np.arange(base.fixed)
        self._base_columns = np.concatenate([np.arange(base.random), self.fixed_columns, [self._size - 1]])
        self._overlaps = {
            (one, other): _Overlap(one.catchment, other.catchment) for one, other in pairs_of(self.tiers, repeat=2)
        }
        self._template = np.zeros((self._size, self._size))
        self._template[np.ix_(self._base_columns, self._base_columns)] = base.gram
        self._last: tuple[Vector, CrossProducts] | None = None

    def products(self, parameters: Vector) -> CrossProducts:
        if self._last is None or not np.array_equal(self._last[0], parameters):
            self._last = parameters.copy(), self._assemble(parameters)
        return self._last[1]

    def _reaches(self, parameters: Vector) -> dict[NetworkColumns, SpilloverAtRange]:
        return {tier: tier.catchment.at(log_range) for tier, log_range in zip(self.tiers, parameters)}

    def _by_station(
        self, tier: NetworkColumns, values: Vector, cross: Matrix, reaches: dict[NetworkColumns, SpilloverAtRange]
    ) -> tuple[Matrix, dict[NetworkColumns, Vector]]:
        """For each of a tier's stations, the sum over its sites of `values` times the solver's columns.

        `cross` is that sum for the base columns. Also gives the sums of values times weights for each overlap.
        """
        sums = {other: self._overlaps[tier, other].sums(values * reach.weights) for other, reach in reaches.items()}
        by_station = np.empty((len(tier.loadings), self._size))
        by_station[:, self._base_columns] = cross
        for other in self.tiers:
            by_station[:, other.columns] = self._overlaps[tier, other].times(sums[other], other.loadings)
        return by_station, sums

    def _assemble(self, parameters: Vector) -> CrossProducts:
        gram, reaches = self._template.copy(), self._reaches(parameters)
        group_cross, group_squares = np.zeros((0, self._size)), np.zeros(0)
        for tier, reach in reaches.items():
            by_station, sums = self._by_station(tier, reach.weights, reach.cross, reaches)
            gram[tier.columns] = rows = dense.product(tier.loadings.T, by_station)
            gram[:, tier.columns] = rows.T
            if tier.absorbed:
                group_cross, group_squares = by_station, np.zeros(len(by_station))
                group_squares[self._overlaps[tier, tier].first] = sums[tier]
        return CrossProducts(self._base.rows, self._base.fixed + len(self.tiers), gram, group_cross, group_squares)

    def slopes(self, parameters: Vector, likelihood: Likelihood) -> tuple[Vector, WorkingVariates]:
        """The chain rule through `_assemble`. A range that is given has the slope 0."""
        gradient, variates = np.zeros(len(self.tiers)), WorkingVariates.zeros(likelihood.products, len(self.tiers))
        searched = [position for position, (low, high) in enumerate(self.bounds) if low < high]
        if not searched:
            return gradient, variates
        in_gram, in_cross, in_squares = likelihood.product_gradient
        reaches, absorbed = self._reaches(parameters), next(tier for tier in self.tiers if tier.absorbed)
        moves = np.zeros((len(self.tiers), self._base.rows))
        for position in searched:
            tier = self.tiers[position]
            reach, overlap = reaches[tier], self._overlaps[tier, absorbed]
            by_station, sums = self._by_station(tier, reach.weight_slopes, reach.cross_slope, reaches)
            in_pairs = _row_products(tier.loadings[overlap.first], in_cross[:, tier.columns][overlap.second])
            in_stations = 2 * dense.product(tier.loadings, in_gram[tier.columns])
            effects = tier.effects(likelihood)
            if tier.absorbed:
                in_pairs += 2 * in_squares[overlap.first]
                in_stations += in_cross
            gradient[position] = np.sum(in_stations * by_station) + in_pairs @ sums[absorbed]
            moves[position] = reach.weight_slopes * effects[tier.catchment.station]
            variates.cross[:, position] = dense.apply(by_station.T, effects)
            by_pair = sums[absorbed] * effects[overlap.first]
            variates.group_cross[:, position] = np.bincount(overlap.second, by_pair, len(absorbed.loadings))
        return gradient, variates._replace(gram=np.einsum("ai,bi->ab", moves, moves))


def _row_products(left: Matrix, right: Matrix) -> Vector:
    return np.einsum("ij,ij->i", left, right)


def _lay_out(
    base: CrossProducts, shared: Sequence[VarianceComponent], catchments: Sequence[Catchment]
) -> tuple[list[VarianceComponent], list[NetworkColumns]]:
    """Columns run: shared blocks, each network's random effects, predictors, each network's mean, response."""
    networks = [catchment.network for catchment in catchments]
    largest = max(networks, key=len, default=None)
    counts = [len(network.eigenvalues) + (0 if network is largest else len(network)) for network in networks]
    starts = base.random + np.cumsum([0, *counts])
    blocks, tiers = list(shared), []
    absorbed: list[VarianceComponent] = []
    for position, (catchment, network) in enumerate(zip(catchments, networks)):
        unit = 10 * len(network) / base.rows  # a station's squared weights sum to about a tenth of its sites
        dependence_block = len(blocks) if len(network.eigenvalues) else None
        if dependence_block is not None:
            blocks.append(VarianceComponent(network.eigenvalues, unit))
        station_block = -1 if network is largest else len(blocks)
        (absorbed if network is largest else blocks).append(VarianceComponent.independent(len(network), unit))
        own = np.eye(len(network), 0 if network is largest else len(network))
        loadings = np.column_stack([network.eigenvectors, own, np.ones(len(network))])
        columns = np.append(np.arange(starts[position], starts[position + 1]), starts[-1] + base.fixed + position)
        tiers.append(NetworkColumns(catchment, loadings, columns, network is largest, dependence_block, station_block))
    return blocks + absorbed, tiers
