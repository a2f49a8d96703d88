"""The cross-products of eq. 9 as a function of the ranges, and the exact gradient of the deviance in each log range.

Network m adds the columns K_m Λ_m to the mixed model of `solvers.mixed_model`, whose notation is used here:

    K_m  (n, stations)  each site's spillover weight, in the column of its nearest station
    Λ_m  (stations, c)  the "loadings" [eigenvectors, identity, 1], which turn c coefficients into n + n* + b

For the network with most stations, the identity is left out: its K_m is the solver's W, and its n* is absorbed.
The columns of A are, in order: the random columns that depend on no range, each network's random columns, the
predictors, each network's mean, and the response.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Indices, Matrix, Vector
from ...solvers import dense
from ...solvers.mixed_model import CrossProducts, Likelihood, WorkingVariates
from ...solvers.variance_components import VarianceComponent
from ...solvers.variance_search import DesignDerivatives
from .catchment import Catchment, SpilloverAtRange


@dataclass(frozen=True, eq=False)
class NetworkColumns:
    """Where one network's coefficients are in the mixed model."""

    catchment: Catchment
    loadings: Matrix  # Λ, (stations, c)
    columns: Indices  # the positions of its c columns in A
    absorbed: bool  # whether its n* is the solver's v
    dependence_block: int | None  # the position of n among the variance components; None without eigenvectors
    station_block: int  # that of n*

    @property
    def n_stations(self) -> int:
        return len(self.loadings)

    @property
    def shared_columns(self) -> Indices:
        """The columns whose coefficients all stations share: the eigenvectors, then the mean."""
        return np.append(self.columns[: len(self.catchment.network.eigenvalues)], self.columns[-1])

    def full_loadings(self, n_coefficients: int) -> Matrix:
        """Λ with zeros for all the model's other coefficients: (stations, n_coefficients)."""
        loadings = np.zeros((self.n_stations, n_coefficients))
        loadings[:, self.columns] = self.loadings
        return loadings

    def effects(self, likelihood: Likelihood) -> Vector:
        """The BLUP of b + n + n* at each station."""
        absorbed_effects = likelihood.group_effects if self.absorbed else 0
        return dense.apply(self.loadings, likelihood.coefficients[self.columns]) + absorbed_effects


class _Overlap:
    """The pairs of stations, one from each of two networks, that serve the same sites: the non-zeros of K₁'K₂."""

    def __init__(self, first: Catchment, second: Catchment) -> None:
        shape = (len(first.network), len(second.network))
        codes, self._pair_of_site = np.unique(first.station * shape[1] + second.station, return_inverse=True)
        self.first, self.second = np.divmod(codes, shape[1])  # the two stations of each pair
        row_starts = np.searchsorted(self.first, np.arange(shape[0] + 1))
        self._matrix = sparse.csr_matrix((np.ones(len(codes)), self.second, row_starts), shape=shape)

    def sums(self, site_values: Vector) -> Vector:
        """The sum over the sites of each pair."""
        return np.bincount(self._pair_of_site, site_values)

    def times(self, pair_sums: Vector, loadings: Matrix) -> Matrix:
        """K₁'K₂ Λ₂, where `pair_sums` holds the non-zeros of K₁'K₂."""
        self._matrix.data = pair_sums
        return self._matrix @ loadings


class NetworkDesign:
    """The design of one candidate model. Its parameters are the logarithms of its networks' ranges.

    `base` holds the cross-products of the columns that depend on no range: those of the `base_blocks`, the predictors
    and the response. A range is fixed where its two `bounds` are equal.
    """

    def __init__(
        self,
        base: CrossProducts,
        base_blocks: Sequence[VarianceComponent],
        catchments: Sequence[Catchment],
        bounds: Sequence[tuple[float, float]],
    ) -> None:
        self.bounds = bounds
        self._base = base
        self.blocks, self.networks = _arrange_columns(base, base_blocks, catchments)
        self._size = len(base.gram) + sum(len(network.columns) for network in self.networks)  # p
        response_column = self._size - 1
        self.predictor_columns = response_column - len(self.networks) - base.fixed + np.arange(base.fixed)
        self._base_columns = np.concatenate([np.arange(base.random), self.predictor_columns, [response_column]])
        self._overlaps = {
            (one, other): _Overlap(one.catchment, other.catchment) for one in self.networks for other in self.networks
        }
        self._base_gram = np.zeros((self._size, self._size))  # A'A, with zeros for the networks' columns
        self._base_gram[np.ix_(self._base_columns, self._base_columns)] = base.gram
        self._cached: tuple[Vector, CrossProducts] | None = None

    def products(self, parameters: Vector) -> CrossProducts:
        if self._cached is None or not np.array_equal(self._cached[0], parameters):
            self._cached = (parameters.copy(), self._assemble(parameters))
        return self._cached[1]

    def _spillovers(self, log_ranges: Vector) -> dict[NetworkColumns, SpilloverAtRange]:
        return {network: network.catchment.at(log_range) for network, log_range in zip(self.networks, log_ranges)}

    def _station_cross(
        self,
        network: NetworkColumns,
        weights: Vector,
        base_cross: Matrix,
        spillovers: dict[NetworkColumns, SpilloverAtRange],
    ) -> tuple[Matrix, dict[NetworkColumns, Vector]]:
        """K'A, (stations, p), and the non-zeros of K'K_m for every network m.

        K holds the sites' `weights` in `network`, or their derivatives. `base_cross` is K' times the base columns.
        """
        pair_sums = {
            other: self._overlaps[network, other].sums(weights * spillover.weights)
            for other, spillover in spillovers.items()
        }
        cross = np.empty((network.n_stations, self._size))
        cross[:, self._base_columns] = base_cross
        for other in self.networks:
            cross[:, other.columns] = self._overlaps[network, other].times(pair_sums[other], other.loadings)
        return cross, pair_sums

    def _assemble(self, log_ranges: Vector) -> CrossProducts:
        gram = self._base_gram.copy()
        group_cross = np.zeros((0, self._size))
        group_squares = np.zeros(0)
        spillovers = self._spillovers(log_ranges)
        for network, spillover in spillovers.items():
            station_cross, pair_sums = self._station_cross(network, spillover.weights, spillover.cross, spillovers)
            gram_rows = dense.product(network.loadings.T, station_cross)  # Λ'K'A, (c, p)
            gram[network.columns] = gram_rows
            gram[:, network.columns] = gram_rows.T
            if network.absorbed:
                group_cross = station_cross
                group_squares = np.zeros(network.n_stations)
                group_squares[self._overlaps[network, network].first] = pair_sums[network]
        return CrossProducts(
            rows=self._base.rows,
            fixed=self._base.fixed + len(self.networks),
            gram=gram,
            group_cross=group_cross,
            group_squares=group_squares,
        )

    def derivatives(self, parameters: Vector, likelihood: Likelihood) -> DesignDerivatives:
        """The chain rule through `_assemble`. The derivatives in a fixed range are given as 0.

        Let dK be the derivative of one network's K in its log range. The cross-products change only through dK'A and
        dK'W, so the gradient is the sum of their entries, each times the derivative of the deviance in that entry.
        """
        gradient = np.zeros(len(self.networks))
        variates = WorkingVariates.zeros(likelihood.products, len(self.networks))
        estimated = [position for position, (low, high) in enumerate(self.bounds) if low < high]
        if not estimated:
            return DesignDerivatives(gradient, variates)
        deviance_in = likelihood.cross_product_gradient
        spillovers = self._spillovers(parameters)
        absorbed = next(network for network in self.networks if network.absorbed)
        fitted_derivatives = np.zeros((len(self.networks), self._base.rows))  # H', (networks, n)
        for position in estimated:
            network = self.networks[position]
            spillover = spillovers[network]
            overlap = self._overlaps[network, absorbed]
            d_cross, d_pair_sums = self._station_cross(
                network, spillover.weight_derivatives, spillover.cross_derivatives, spillovers
            )  # dK'A, (stations, p)
            d_pairs = d_pair_sums[absorbed]  # the non-zeros of dK'W, (pairs,)

            # The derivatives of the deviance in those entries. A factor of 2 counts both sides of A'A or W'W.
            in_cross = 2 * dense.product(network.loadings, deviance_in.gram[network.columns])
            in_pairs = dense.row_dots(
                network.loadings[overlap.first], deviance_in.group_cross[:, network.columns][overlap.second]
            )
            if network.absorbed:  # then W changes too
                in_cross += deviance_in.group_cross
                in_pairs += 2 * deviance_in.group_squares[overlap.first]
            gradient[position] = np.sum(in_cross * d_cross) + in_pairs @ d_pairs

            # The working variate is dK (b + n + n*).
            effects = network.effects(likelihood)
            fitted_derivatives[position] = spillover.weight_derivatives * effects[network.catchment.station]
            variates.cross[:, position] = dense.apply(d_cross.T, effects)
            variates.group_cross[:, position] = np.bincount(
                overlap.second, weights=d_pairs * effects[overlap.first], minlength=absorbed.n_stations
            )
        variate_gram = np.einsum("ai,bi->ab", fitted_derivatives, fitted_derivatives)  # H'H, (networks, networks)
        return DesignDerivatives(gradient, variates._replace(gram=variate_gram))


def _arrange_columns(
    base: CrossProducts, base_blocks: Sequence[VarianceComponent], catchments: Sequence[Catchment]
) -> tuple[list[VarianceComponent], list[NetworkColumns]]:
    """All variance components, with the absorbed one last, and each network's place in the model."""
    networks = [catchment.network for catchment in catchments]
    largest = max(networks, key=len, default=None)
    random_counts = [len(network.eigenvalues) + (0 if network is largest else len(network)) for network in networks]
    starts = base.random + np.cumsum([0, *random_counts])
    blocks = list(base_blocks)
    absorbed_blocks = []
    arranged = []
    for position, (catchment, network) in enumerate(zip(catchments, networks)):
        absorbed = network is largest
        unit = 10 * len(network) / base.rows  # a station's squared weights sum to about a tenth of its sites
        dependence_block = None
        if len(network.eigenvalues):
            dependence_block = len(blocks)
            blocks.append(VarianceComponent(network.eigenvalues, unit))
        heterogeneity = VarianceComponent.independent(len(network), unit)
        if absorbed:
            station_block = -1
            absorbed_blocks.append(heterogeneity)
        else:
            station_block = len(blocks)
            blocks.append(heterogeneity)
        identity = np.eye(len(network), 0 if absorbed else len(network))
        mean_column = starts[-1] + base.fixed + position
        arranged.append(
            NetworkColumns(
                catchment,
                loadings=np.column_stack([network.eigenvectors, identity, np.ones(len(network))]),
                columns=np.append(np.arange(starts[position], starts[position + 1]), mean_column),
                absorbed=absorbed,
                dependence_block=dependence_block,
                station_block=station_block,
            )
        )
    return blocks + absorbed_blocks, arranged
