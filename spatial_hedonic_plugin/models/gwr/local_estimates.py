"""The local coefficients at a batch of places, with their standard errors, local R² and local condition number.

The covariance of b_i is the sandwich σ² (X'K X)⁻¹ X'K² X (X'K X)⁻¹. The variances of rho and of the global
coefficients are added to it by the delta method.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...solvers import batched, dense
from .bandwidth_fit import BandwidthFit
from .local_regression import MIN_WEIGHT_SUM, TINY, WY, ColumnPairs, LocalFits, LocalRegression, Y
from .neighbour_blocks import Block, places_of

# The bits of the field `flag`.
DROPPED = 1
FEW_ROWS = 2
ON_BOUND = 4

MIN_ROWS_PER_TERM = 3  # a place with fewer effective rows is flagged,
MIN_ROWS_FOR_RHO = 30  # and with a lag, so is one with fewer than this in all
AT_BOUND = 1 - 1e-6  # of rho's bound
MIN_RELATIVE_VARIANCE = 1e-11  # of the size of the terms that it sums: a smaller variance is mostly rounding error
MIN_RELATIVE_TSS = 1e-10  # of the uncentred sum of squares: with less, y does not vary and R² is undefined
MIN_EIGENVALUE = 1e-16  # about the rounding error of a matrix with a unit diagonal


@dataclass(frozen=True, eq=False)
class LocalEstimator:
    """Computes what is reported at a place. `fit` is the converged fit at all rows."""

    fit: BandwidthFit
    variances: Vector  # (R,): σ² of the errors
    global_covariance: Matrix  # (g, g)

    @property
    def _regression(self) -> LocalRegression:
        return self.fit.regression

    def estimate(self, blocks: Sequence[Block], regimes: Indices) -> Matrix:
        """A column for each place: the estimates, their standard errors, and the five `surface.DIAGNOSTICS`.

        `regimes` has the regime of every place of the traversal.
        """
        regression = self._regression
        local_pairs = ColumnPairs(regression.n_local)
        cross_products = []  # by regime: T'K T
        meats = []  # X'K² X
        r_squared = []
        for regime in range(len(regression.problem.regimes)):
            by_block = [self._weighted_sums(block, regime, local_pairs) for block in blocks]
            packed, packed_meat, response_sums = map(np.vstack, zip(*by_block))
            cross_products.append(regression.pairs.unpack(packed))
            meats.append(local_pairs.unpack(packed_meat))
            r_squared.append(_local_r_squared(packed[:, 0], response_sums))
        fits = regression.solve(cross_products, np.array([meat[0, 0] for meat in meats]))
        metres = np.sqrt(np.hstack([block.squared_bandwidths[0] for block in blocks]))
        regime_of_place = regimes[places_of(blocks)]
        outputs = np.array(np.nan)
        for regime in np.unique(regime_of_place):
            of_regime = self._regime_outputs(fits, regime, meats[regime], r_squared[regime], metres)
            outputs = np.where(regime_of_place == regime, of_regime, outputs)
        return outputs

    def _weighted_sums(self, block: Block, regime: int, local_pairs: ColumnPairs) -> tuple[Matrix, Matrix, Matrix]:
        """T'K T and X'K² X, both packed as (b, pairs); and Σwy, Σwy² and Σwe², (b, 3), for the local R²."""
        regression = self._regression
        response = regression.problem.sample.response
        n_pairs = len(regression.pairs)
        sums = np.zeros((len(block.places), n_pairs + 3))
        meat = np.zeros((len(block.places), len(local_pairs)))
        origin = None  # y is measured from a nearby mean, so that its sum of squares keeps its precision
        for sites, squared_distances in regression.regime_pieces(block, regime):
            weights = block.kernel_weights(squared_distances)  # (b, s)
            if origin is None:
                origin = response[sites].mean()
            y = response[sites] - origin
            rows = regression.table[sites]
            summands = np.vstack([regression.pairs.products(rows).T, y, y**2, self.fit.residuals[sites] ** 2])
            sums += dense.product(weights, summands.T)
            meat += dense.product(np.square(weights, out=weights), local_pairs.products(rows))
        return sums[:, :n_pairs], meat, sums[:, n_pairs:]

    def _regime_outputs(self, fits: LocalFits, regime: int, meat: Matrix, r_squared: Vector, metres: Vector) -> Matrix:
        """As `estimate`, as if every place were in `regime`."""
        regression = self._regression
        lag = regression.problem.lag
        n_terms = regression.n_local + bool(lag)
        solution = fits.solutions[regime]
        effective_n = fits.effective_n[regime]
        has_rows = fits.weight_sums[regime] > MIN_WEIGHT_SUM

        bread = batched.premultiply(regression.to_terms, solution.inverse_gram)  # (k, k, b), in the user's units
        sandwich = batched.sandwich_diagonal(bread, meat)  # (k, b)
        estimates, variances = self._coefficients(fits, regime, sandwich)  # (k + 1, b)
        # The intercept is reported even where a constant term is aliased with it.
        unidentified = np.vstack([np.zeros(len(metres), dtype=bool), solution.aliased[1:], np.isnan(fits.rho)])
        unidentified |= ~has_rows
        estimates = np.where(unidentified, np.nan, estimates)[:n_terms]
        std_errors = np.where(unidentified, np.nan, variances**0.5)[:n_terms]
        imprecise = _lost_in_rounding(sandwich, bread, meat)
        std_errors[: regression.n_local][imprecise] = np.nan

        condition = _condition_number(meat, regression.to_terms, solution.dropped)
        any_empty = unidentified.any(axis=0) | imprecise.any(axis=0)
        few_rows = effective_n < max(MIN_ROWS_PER_TERM * n_terms, MIN_ROWS_FOR_RHO if lag else 0)
        on_bound = np.abs(fits.rho) >= AT_BOUND * lag.bound if lag else 0
        diagnostics = [
            np.where(has_rows, r_squared, np.nan),
            np.where(has_rows & ~imprecise.any(axis=0), condition, np.nan),
            effective_n,
            metres,
            DROPPED * any_empty + FEW_ROWS * few_rows + ON_BOUND * on_bound,
        ]
        return np.vstack([estimates, std_errors, *diagnostics])

    def _coefficients(self, fits: LocalFits, regime: int, sandwich: Matrix) -> tuple[Matrix, Matrix]:
        """The coefficients in the user's units, with rho last; and their variances. Both are (k + 1, b)."""
        regression = self._regression
        standardised = fits.solutions[regime].coefficients + regression.baseline[regime][:, :, None]
        coefficients = batched.premultiply(regression.to_terms, standardised)  # (k, r, b)
        # b = b_o - B_Z a - rho b_L, where b_o, B_Z and b_L are the coefficients of y, Z and Wy on X.
        estimates = coefficients[:, Y]  # of y - Za
        variances = self.variances[regime] * sandwich
        b_z = coefficients[:, : len(self.global_covariance)]
        variances += batched.shared_sandwich_diagonal(b_z, self.global_covariance)
        if regression.problem.lag:
            estimates = estimates - fits.rho * coefficients[:, WY]
            variances += fits.rho_variance * coefficients[:, WY] ** 2
        return np.vstack([estimates, fits.rho]), np.maximum(np.vstack([variances, fits.rho_variance]), 0)


def _local_r_squared(weight_sums: Vector, response_sums: Matrix) -> Vector:
    """1 - RSS / TSS, with RSS = Σwe² and TSS = Σwy² - (Σwy)² / Σw."""
    y_sums, y_squares, rss = response_sums.T
    tss = y_squares - y_sums**2 / np.maximum(weight_sums, TINY)
    return 1 - rss / np.where(tss > MIN_RELATIVE_TSS * y_squares, tss, np.nan)


def _lost_in_rounding(sandwich: Matrix, bread: Matrix, meat: Matrix) -> Matrix:
    """Which variances, (k, b), are mostly rounding error: those of terms that vary only among rows of tiny weight.

    By Cauchy-Schwarz, the terms that diag(A M A')_j sums have a total size of at most (Σ_k |A_jk| √M_kk)².
    """
    size = batched.matrix_times_vector(np.abs(bread), batched.diagonal(meat) ** 0.5) ** 2
    return sandwich < MIN_RELATIVE_VARIANCE * size


def _condition_number(meat: Matrix, to_terms: Matrix, dropped: Matrix) -> Vector:
    """Of the columns of K X that are kept, scaled to unit length but not centred (Belsley 1991), as in mgwr."""
    gram = batched.change_of_basis(meat, np.linalg.inv(to_terms))  # (b, k, k): X'K² X in the user's units
    scales = np.where(dropped.T, 0, np.maximum(gram.diagonal(axis1=1, axis2=2), TINY) ** -0.5)  # (b, k)
    # A dropped term gets a row of the identity. Its eigenvalue, 1, lies between the others.
    scaled = gram * scales[:, None] * scales[:, :, None] + dropped.T[:, None] * np.eye(len(to_terms))
    eigenvalues = np.linalg.eigvalsh(scaled)
    return np.sqrt(eigenvalues[:, -1] / np.maximum(eigenvalues[:, 0], MIN_EIGENVALUE))
