"""The fit at the rows for given bandwidths, and its scores: AICc, and leave-one-out cross-validation (eq. 27).

The hat matrix S maps y to the fitted values. Its row i is x_i'(X'K_i X)⁻¹ X'K_i, and only its diagonal is computed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...progress import Progress
from ...solvers import batched
from ...solvers.least_squares import normal_log_likelihood
from .local_regression import TINY, WY, LocalRegression, Y
from .neighbour_blocks import Block, BlockTraversal, places_of

SATURATED = 1 - 1e-6  # a row with a higher leverage is fitted exactly


@dataclass(frozen=True, eq=False)
class BandwidthFit:
    """The fit with one bandwidth, at all of the rows or at a sample of them."""

    regression: LocalRegression
    rows: Indices
    residuals: Vector
    leverages: Vector  # S_ii
    rho: Vector
    global_residuals: Matrix  # (rows, g): (I - S)Z
    global_step: Vector  # (g,): the change in the global coefficients, which `residuals` already includes

    @property
    def _expansion(self) -> float:
        """How many rows of the whole sample each scored row represents."""
        return len(self.regression.table) / len(self.rows)

    @property
    def trace(self) -> float:
        """The effective number of parameters, tr(S) + g."""
        return float(self.leverages.sum() * self._expansion + len(self.global_step))

    def sum_by_regime(self, values: Vector) -> Vector:
        regimes = self.regression.problem.regimes
        return np.bincount(regimes.of_row[self.rows], values, len(regimes))

    @property
    def _scored_counts(self) -> Vector:
        return self.sum_by_regime(np.ones(len(self.rows)))

    @property
    def log_likelihood(self) -> float:
        """-½ Σ_r n_r (1 + log(2π σ²_r)) + Σ_i log|I - rho_i W| / n, over the regimes r and the rows i."""
        counts = self._scored_counts
        present = counts > 0
        variances = self.sum_by_regime(self.residuals**2)[present] / counts[present]
        normal = normal_log_likelihood(counts[present], np.maximum(variances, TINY))
        lag = self.regression.problem.lag
        jacobian = lag.log_determinant_per_row(self.rho).sum() if lag else 0
        return float((normal + jacobian) * self._expansion)

    @property
    def aicc(self) -> float:
        """-2 log L + 2 n p / (n - p - 1), with p = tr(S) + g + 1. For several regimes, see `aicc_penalty`.

        It is infinite where the bandwidth is singular: it fits most rows of some regime exactly, or leaves it no df.
        """
        counts = self.regression.problem.regimes.counts
        scored = np.maximum(self._scored_counts, 1)
        if (self.sum_by_regime(self.leverages > SATURATED) > scored / 2).any():
            return np.inf
        traces = self.sum_by_regime(self.leverages) * counts / scored
        return aicc_penalty(counts, traces, len(self.global_step)) - 2 * self.log_likelihood

    @property
    def mean_squared_error(self) -> float:
        """For a leave-one-out fit, this is the cross-validation score."""
        return float(np.mean(self.residuals**2))


def aicc_penalty(counts: Indices, regime_parameters: Vector, shared_parameters: int) -> float:
    """Σ_r 2 n_r p_r / (n_r - p_r - 1), for regimes of n_r = `counts` rows.

    p_r counts a regime's parameters, its part of the shared ones, and its variance. Each regime is corrected
    separately, because otherwise a small one could be fitted exactly at little cost.
    """
    parameters = regime_parameters + shared_parameters * counts / counts.sum() + 1
    df = counts - parameters - 1
    return float(np.sum(2 * counts * parameters / df)) if df.min() > 0 else np.inf


def fit_bandwidths(
    regression: LocalRegression,
    bandwidths: Sequence[float],
    rows: Indices,
    progress: Progress,
    *,
    leave_out: bool = False,
    traversal: BlockTraversal | None = None,
) -> list[BandwidthFit]:
    """Fits at `rows` with every bandwidth, in one pass. With `leave_out`, no row takes part in its own fit."""
    problem = regression.problem
    n_global = len(problem.global_terms)
    n_outputs = 3 + n_global  # for a row: its residual, its leverage, rho, and the residuals of Z

    def fit_batch(blocks: Sequence[Block]) -> Matrix:
        """(outputs, H, b)."""
        batch_rows = rows[places_of(blocks)]
        fits = regression.fit(blocks, left_out=rows if leave_out else None)
        table = np.tile(regression.table[batch_rows].T, len(bandwidths))
        x = table[: regression.n_local]  # (k, H b)
        responses = table[regression.n_local :]  # (r, H b)
        regime_of_place = np.tile(problem.regimes.of_row[batch_rows], len(bandwidths))
        rho = np.nan_to_num(fits.rho)
        outputs: Matrix = np.zeros((n_outputs, table.shape[1]))
        for regime, solution in enumerate(fits.solutions):
            residuals = responses - batched.vector_times_matrix(x, solution.coefficients)  # (r, H b)
            # Diagonal of the hat matrix: S_ii = x_i'(X'K_i X)⁻¹ x_i, since a row's weight at its own place is 1.
            leverage = batched.quadratic_form(x, solution.inverse_gram)  # (H b,)
            if problem.lag:
                # e = e_o - rho e_L. As one more regressor, Wy adds e_Li² / (e_L'K_i e_L) to the leverage.
                residuals[Y] -= rho * residuals[WY]
                lag_squares = np.maximum(solution.residual_products[WY, WY], np.maximum(residuals[WY] ** 2, TINY))
                leverage += fits.regime_shares[regime] * residuals[WY] ** 2 / lag_squares
            of_regime = np.vstack([residuals[Y], np.minimum(leverage, 1), rho, residuals[:n_global]])
            outputs = np.where(regime_of_place == regime, of_regime, outputs)
        return outputs.reshape(n_outputs, len(bandwidths), -1)

    traversal = traversal or problem.traversal(rows)
    outputs = traversal.gather(
        (n_outputs, len(bandwidths)), bandwidths, fit_batch, regression.numbers_per_place, progress
    )
    return [_with_global_step(regression, rows, outputs[:, position]) for position in range(len(bandwidths))]


def _with_global_step(regression: LocalRegression, rows: Indices, outputs: Matrix) -> BandwidthFit:
    """Mixed GWR: the step in the global coefficients is the regression of the residuals on (I - S)Z."""
    residuals, leverages, rho = outputs[:3]
    global_residuals = outputs[3:].T  # (rows, g)
    step = np.zeros(0)
    if global_residuals.size:
        z = regression.table[:, regression.n_local : regression.n_local + global_residuals.shape[1]]
        scales = z.std(axis=0)
        step = np.linalg.lstsq(global_residuals / scales, residuals, rcond=None)[0] / scales
        residuals = residuals - global_residuals @ step
    return BandwidthFit(regression, rows, residuals, leverages, rho, global_residuals, step)
