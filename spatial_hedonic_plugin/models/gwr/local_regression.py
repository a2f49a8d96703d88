"""The weighted least-squares regressions at a batch of places, in every regime.

The responses Z, Wy and y are all regressed on the local terms X, from the cross-products T'K_i T of one table
T = [X, Z, Wy, y - Za]. X is standardised, and the responses have their unweighted fit on X taken off. A term that
cannot be estimated at a place therefore keeps its global coefficient there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...data.regimes import Regimes
from ...data.sample import SPARE_ROWS, Sample
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ...solvers.sweep import SweepResult, sweep
from ...space.weights import Weights
from .local_lag import LocalLag
from .neighbour_blocks import Block, BlockTraversal, SiteIndex, places_of

# Positions among the responses, and among the columns of the table.
WY = -2  # only in a model with a lag
Y = -1

MIN_WEIGHT_SUM = 1e-6  # a regime whose kernel weights sum to less has no rows near the place
MIN_RESIDUAL_VARIANCE = 1e-12  # over the variance of y: with less, a local fit of y or Wy is exact
MIN_REMAINING_WEIGHT = 1e-9  # a row of W that sums to less has lost its only neighbour
RANK_TOLERANCE = 1e-10  # of singular values, in a regime's unweighted fit
TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, above zero


@dataclass(frozen=True, eq=False)
class GwrProblem:
    """The parts of the model that do not depend on the bandwidth."""

    sample: Sample
    site_index: SiteIndex
    regimes: Regimes
    local_terms: list[int]  # positions in the sample's design
    global_terms: list[int]
    weights: Weights | None = None  # W, in a model with a lag
    lag: LocalLag | None = None

    def lagged_response(self) -> list[Vector]:
        """[Wy], or [] without a lag."""
        return [self.weights.matrix @ self.sample.response] if self.weights else []

    def traversal(self, rows: Indices, *, cache: bool = False) -> BlockTraversal:
        """A traversal whose places are the sites of `rows`."""
        return BlockTraversal(self.site_index, self.sample.coordinates[rows], cache=cache)


@dataclass(frozen=True, eq=False)
class LocalFits:
    """The regressions of a batch. The last axis, H b long, runs over the bandwidths, and within one over the places."""

    solutions: list[SweepResult]  # by regime
    weight_sums: Matrix  # (R, H b): Σw
    effective_n: Matrix  # (R, H b): (Σw)² / Σw²; computed only with a lag, or for a surface
    rho: Vector  # 0 without a lag; NaN where it cannot be estimated
    rho_variance: Vector
    regime_shares: Matrix  # (R, H b): each regime's share in the likelihood of rho


class ColumnPairs:
    """The products of every pair of m columns: the upper triangle of each row's outer product, packed.

    One matrix product of the kernel weights with these gives the cross-products of all places.
    """

    def __init__(self, n_columns: int) -> None:
        self._first, self._second = np.triu_indices(n_columns)
        self._position = np.zeros((n_columns, n_columns), dtype=int)
        self._position[self._first, self._second] = self._position[self._second, self._first] = range(len(self))

    def __len__(self) -> int:
        return len(self._first)

    def products(self, rows: Matrix) -> Matrix:
        """(s, m) -> (s, pairs)."""
        columns = np.ascontiguousarray(rows.T)
        return (columns[self._first] * columns[self._second]).T

    def unpack(self, sums: Matrix) -> Matrix:
        """Sums of the products as symmetric matrices: (b, pairs) -> (m, m, b)."""
        return np.ascontiguousarray(sums.reshape(-1, len(self)).T)[self._position]


class LocalRegression:
    """The table T = [X, Z, Wy, y - Za], (n, k + r), for given global coefficients a, and its weighted regressions."""

    def __init__(self, problem: GwrProblem, global_coefficients: Vector) -> None:
        self.problem = problem
        self.global_coefficients = global_coefficients
        sample = problem.sample
        x = sample.design[:, problem.local_terms]
        z = sample.design[:, problem.global_terms]
        self.n_local = x.shape[1]

        # Standardise all but the intercept. `to_terms`, (k, k), takes coefficients back to the user's units.
        means = np.append(0, x[:, 1:].mean(axis=0))
        deviations = np.append(1, x[:, 1:].std(axis=0))
        self.to_terms = np.diag(1 / deviations)
        self.to_terms[0] -= means / deviations
        x = (x - means) / deviations

        # Take off each regime's unweighted fit. A local coefficient is `baseline` plus that of the weighted fit.
        y = sample.response - dense.apply(z, global_coefficients)
        responses = np.column_stack([z, *problem.lagged_response(), y])
        self.baseline = np.zeros((len(problem.regimes), self.n_local, responses.shape[1]))  # (R, k, r)
        for regime, coefficients in enumerate(self.baseline):
            rows = problem.regimes.of_row == regime
            coefficients[:] = np.linalg.lstsq(x[rows], responses[rows], rcond=RANK_TOLERANCE)[0]
            responses[rows] -= dense.product(x[rows], coefficients)

        self.table = np.hstack([x, responses])
        self.pairs = ColumnPairs(self.table.shape[1])
        self.numbers_per_place = len(problem.regimes) * self.table.shape[1] ** 2  # sets the size of a batch
        self._y_variance = self.table[:, Y].var()
        self._transposed_w = problem.weights.matrix.T.tocsr() if problem.weights else None

    @classmethod
    def starting(cls, problem: GwrProblem) -> LocalRegression:
        """With the global coefficients of ordinary least squares, as if no term varied."""
        sample = problem.sample
        design = np.column_stack([sample.design, *problem.lagged_response()])
        return cls(problem, LeastSquares(design, sample.response).coefficients[problem.global_terms])

    def regime_pieces(self, block: Block, regime: int) -> Iterator[tuple[Indices, Matrix]]:
        """A regime's sites near the block, a few at a time, with their squared distances (b, s)."""
        return block.pieces(block.sites[self.problem.regimes.of_row[block.sites] == regime])

    def fit(self, blocks: Sequence[Block], *, left_out: Indices | None = None) -> LocalFits:
        """For cross-validation, `left_out` gives the row at each place of the traversal."""
        cross_products = []
        squared_weight_sums = []
        for regime in range(len(self.problem.regimes)):
            packed, squared = zip(*(self._weighted_sums(block, regime, left_out) for block in blocks))
            products = self.pairs.unpack(np.concatenate(packed, axis=1))
            if left_out is not None:
                self._leave_out_of_lags(products, blocks, left_out, regime)
            cross_products.append(products)
            squared_weight_sums.append(np.concatenate(squared, axis=1).ravel())
        return self.solve(cross_products, np.array(squared_weight_sums))

    def _weighted_sums(self, block: Block, regime: int, left_out: Indices | None) -> tuple[Matrix, Matrix]:
        """T'K T, packed as (H, b, pairs); and Σw², (H, b), which is computed only with a lag."""
        kernel = self.problem.site_index.kernel
        packed = np.zeros((*block.squared_bandwidths.shape, len(self.pairs)))
        squared_weight_sums = np.zeros(block.squared_bandwidths.shape)
        for sites, squared_distances in self.regime_pieces(block, regime):
            if left_out is not None:
                squared_distances[left_out[block.places, None] == sites] = np.inf
            products = self.pairs.products(self.table[sites])
            sums, squared = kernel.sums(
                squared_distances, block.squared_bandwidths, products, squared=bool(self.problem.lag)
            )
            packed += sums
            squared_weight_sums += squared
        return packed, squared_weight_sums

    def solve(self, cross_products: Sequence[Matrix], squared_weight_sums: Matrix) -> LocalFits:
        """From each regime's T'K T, (k + r, k + r, H b), which is overwritten; and from Σw², (R, H b)."""
        weight_sums = np.array([products[0, 0] for products in cross_products])  # column 0 is the intercept
        effective_n = np.divide(
            weight_sums**2, squared_weight_sums, out=np.zeros(weight_sums.shape), where=squared_weight_sums > 0
        )
        solutions = [sweep(products, self.n_local) for products in cross_products]
        rho, rho_variance, shares = self._estimate_rho(solutions, weight_sums, effective_n)
        return LocalFits(solutions, weight_sums, effective_n, rho, rho_variance, shares)

    def _estimate_rho(
        self, solutions: Sequence[SweepResult], weight_sums: Matrix, effective_n: Matrix
    ) -> tuple[Vector, Vector, Matrix]:
        """rho, its variance, and the regimes' shares.

        A regime is included only where it has enough rows that its residuals cannot all vanish at some rho.
        """
        if self.problem.lag is None:
            n_places = weight_sums.shape[1]
            return np.zeros(n_places), np.zeros(n_places), np.zeros(weight_sums.shape)
        products = np.array([solution.residual_products[WY:, WY:] for solution in solutions])  # (R, 2, 2, H b)
        smaller_ssr = np.minimum(products[:, 0, 0], products[:, 1, 1])
        has_residuals = smaller_ssr > MIN_RESIDUAL_VARIANCE * weight_sums * self._y_variance
        included = (effective_n >= self.n_local + SPARE_ROWS) & (weight_sums > MIN_WEIGHT_SUM) & has_residuals
        rho, information, shares = self.problem.lag.estimate(products, included)
        # Var(rho) = Σ_r share_r² / df_r / information, where the information is that of one row.
        inverse_df = np.sum(shares**2 / np.maximum(effective_n - self.n_local, 1), axis=0)
        return rho, inverse_df / np.where(information > 0, information, np.nan), shares

    def _leave_out_of_lags(self, products: Matrix, blocks: Sequence[Block], left_out: Indices, regime: int) -> None:
        """Corrects T'K T in place, so that a left-out price y_i is also absent from its neighbours' lags.

        If (Wy)_j changes by c_j, the row and the column of Wy each gain Σ_j K_ij c_j T_j, and their common entry also
        gains Σ_j K_ij c_j². The arrays below have one entry for each link (i, j) with W_ji > 0.
        """
        weights = self.problem.weights
        if weights is None or self._transposed_w is None:
            return
        sample = self.problem.sample
        rows = left_out[places_of(blocks)]  # (b,)
        squared_bandwidths = np.hstack([block.squared_bandwidths for block in blocks])  # (H, b)
        links = self._transposed_w[rows].tocoo()
        in_regime = self.problem.regimes.of_row[links.col] == regime
        place = links.row[in_regime]
        site = links.col[in_regime]
        w_ji = links.data[in_regime]

        change = -w_ji * sample.response[rows[place]]
        if weights.standardised:  # the other weights of row j are scaled to sum to 1 again
            lag = weights.matrix[site] @ sample.response
            remaining = 1 - w_ji
            new_lag = np.divide(lag + change, remaining, out=np.zeros(len(lag)), where=remaining > MIN_REMAINING_WEIGHT)
            change = new_lag - lag
        increments = self.table[site] * change[:, None]  # (links, k + r)
        increments[:, WY] += change**2 / 2  # half, since it is added with the row and again with the column

        squared_distances = np.square(sample.coordinates[site] - sample.coordinates[rows[place]]).sum(axis=1)
        kernel_weights = self.problem.site_index.kernel.weights(squared_distances, squared_bandwidths[:, place])
        fit_of_link = (place + len(rows) * np.arange(len(kernel_weights))[:, None]).ravel()  # along the axis H b
        corrections = np.array(
            [np.bincount(fit_of_link, (kernel_weights * column).ravel(), products.shape[-1]) for column in increments.T]
        )
        products[WY] += corrections
        products[:, WY] += corrections
