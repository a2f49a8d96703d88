"""The cross-products of eq. 9 as a function of the ranges, and the exact gradient of the deviance in each log range.

Network m adds the columns K_m Λ_m to the mixed model of `solvers.mixed_model`, whose notation is used here:

    K_m  (n, stations)  each site's spillover weight, in the column of its nearest station
    Λ_m  (stations, c)  the "loadings" [eigenvectors, identity, 1], which turn c coefficients into n + n* + b

For the network with most stations, the identity is left out: its K_m is the solver's W, and its n* is absorbed.
The columns of A are, in order: the random columns that depend on no range, each network's random columns, the
predictors, each network's mean, and the response.

With correlated residuals every column is whitened, so read BK for K.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Indices, Matrix, Vector
from ...solvers import dense
from ...solvers.mixed_model import CrossProducts, Likelihood, WorkingVariates
from ...solvers.variance_components import VarianceComponent
from ...solvers.variance_search import DesignDerivatives
from ..residuals.whitened import WhitenedColumns, WorkingResponse
from .catchment import Catchment, SpilloverAtRange
from .sparsity import Overlap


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

    def mean_z(self, likelihood: Likelihood) -> float:
        """b over its standard error, with the ranges taken as known."""
        column = self.columns[-1]
        return float(likelihood.coefficients[column] / np.sqrt(likelihood.covariance[column, column]))

    def effects(self, likelihood: Likelihood) -> Vector:
        """The BLUP of b + n + n* at each station."""
        absorbed_effects = likelihood.group_effects if self.absorbed else 0
        return dense.apply(self.loadings, likelihood.coefficients[self.columns]) + absorbed_effects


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
        self.blocks, self.networks = _arrange_columns(base, base_blocks, catchments)
        self._size = len(base.gram) + sum(len(network.columns) for network in self.networks)  # p
        response_column = self._size - 1
        self.predictor_columns = response_column - len(self.networks) - base.fixed + np.arange(base.fixed)
        self.base_columns = np.concatenate([np.arange(base.random), self.predictor_columns, [response_column]])
        self._overlaps = {
            (one, other): Overlap(one.catchment.entries, other.catchment.entries)
            for one in self.networks
            for other in self.networks
        }
        self._set_base(base)

    def _set_base(self, base: CrossProducts) -> None:
        self._base = base
        self._base_gram = np.zeros((self._size, self._size))  # A'A, with zeros for the networks' columns
        self._base_gram[np.ix_(self.base_columns, self.base_columns)] = base.gram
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
        entries: Vector,
        base_cross: Matrix,
        spillovers: dict[NetworkColumns, SpilloverAtRange],
    ) -> tuple[Matrix, dict[NetworkColumns, sparse.csr_matrix]]:
        """K'A, (stations, p), and K'K_m for every network m.

        K has the `entries` of `network`, or their derivatives. `base_cross` is K' times the base columns.
        """
        overlaps = {
            other: self._overlaps[network, other].matrix(entries, spillover.entries)
            for other, spillover in spillovers.items()
        }
        cross = np.empty((network.n_stations, self._size))
        cross[:, self.base_columns] = base_cross
        for other in self.networks:
            cross[:, other.columns] = overlaps[other] @ other.loadings
        return cross, overlaps

    def _assemble(self, log_ranges: Vector) -> CrossProducts:
        gram = self._base_gram.copy()
        group_cross = np.zeros((0, self._size))
        group_gram = np.zeros(0)
        spillovers = self._spillovers(log_ranges)
        for network, spillover in spillovers.items():
            station_cross, overlaps = self._station_cross(network, spillover.entries, spillover.cross, spillovers)
            gram_rows = dense.product(network.loadings.T, station_cross)  # Λ'K'A, (c, p)
            gram[network.columns] = gram_rows
            gram[:, network.columns] = gram_rows.T
            if network.absorbed:
                group_cross = station_cross
                is_diagonal = not network.catchment.entries.is_whitened
                group_gram = overlaps[network].diagonal() if is_diagonal else overlaps[network]
        return CrossProducts(self._base.rows, self._base.fixed + len(self.networks), gram, group_cross, group_gram)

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
        fitted_derivatives = np.zeros((len(self.networks), self._base.rows))  # J', (networks, n)
        for position in estimated:
            network = self.networks[position]
            spillover = spillovers[network]
            d_cross, d_overlaps = self._station_cross(
                network, spillover.entry_derivatives, spillover.cross_derivatives, spillovers
            )  # dK'A, (stations, p)
            d_overlap = d_overlaps[absorbed]  # dK'W

            # A factor of 2 counts both sides of A'A or W'W.
            in_cross = 2 * dense.product(network.loadings, deviance_in.gram[network.columns])
            d_group_cross = d_overlap.T @ network.loadings  # W'dK Λ: the change in this network's columns of W'A
            gradient[position] = np.sum(d_group_cross * deviance_in.group_cross[:, network.columns])
            if network.absorbed:  # then W changes too
                in_cross += deviance_in.group_cross
                gradient[position] += 2 * likelihood.group_gram_derivative(d_overlap)
            gradient[position] += np.sum(in_cross * d_cross)

            # The working variate is dK (b + n + n*).
            effects = network.effects(likelihood)
            fitted_derivatives[position] = network.catchment.entries.times(spillover.entry_derivatives, effects)
            variates.cross[:, position] = dense.apply(d_cross.T, effects)
            variates.group_cross[:, position] = d_overlap.T @ effects
        variate_gram = np.einsum("ai,bi->ab", fitted_derivatives, fitted_derivatives)  # J'J, (networks, networks)
        return DesignDerivatives(gradient, variates._replace(gram=variate_gram))


class WhitenedNetworkDesign(NetworkDesign):
    """The same with correlated residuals: a `RobustDesign`, whose response is a working response."""

    def __init__(
        self,
        whitened: WhitenedColumns,
        response: WorkingResponse,
        catchments: Sequence[Catchment],
        bounds: Sequence[tuple[float, float]],
    ) -> None:
        super().__init__(
            whitened.products(response), [part.block for part in whitened.structure.parts], catchments, bounds
        )
        self._whitened = whitened
        self._response = response

    def with_response(self, response: WorkingResponse) -> WhitenedNetworkDesign:
        design = copy(self)
        design._response = response
        design._set_base(self._whitened.products(response))
        return design

    def fitted(self, parameters: Vector, likelihood: Likelihood) -> Vector:
        fitted = self._whitened.fitted(likelihood.coefficients[self.base_columns[:-1]])
        for network, spillover in self._spillovers(parameters).items():
            fitted += spillover.weights * network.effects(likelihood)[network.catchment.station]
        return fitted

    def _station_cross(
        self,
        network: NetworkColumns,
        entries: Vector,
        base_cross: Matrix,
        spillovers: dict[NetworkColumns, SpilloverAtRange],
    ) -> tuple[Matrix, dict[NetworkColumns, sparse.csr_matrix]]:
        cross, overlaps = super()._station_cross(network, entries, base_cross, spillovers)
        cross[:, -1] = network.catchment.entries.transposed_times(entries, self._response.values)
        return cross, overlaps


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
