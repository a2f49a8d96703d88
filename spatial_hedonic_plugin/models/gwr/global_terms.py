"""Mixed (semiparametric) GWR: what the global terms Z need, whose coefficients a are the same everywhere.

With the hat matrix S of the local terms and E = (I - S)Z, the estimate is a = (E'E)⁻¹ E'(I - S)y.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Indices, Matrix
from ...errors import InputError
from ...language import tr
from ...progress import Progress
from ...solvers import batched, dense
from .bandwidth_fit import BandwidthFit
from .neighbour_blocks import Block, BlockTraversal

MIN_RESIDUAL_SD = 1e-6  # over the term's standard deviation: a global term with less left is collinear


def check_identified(fit: BandwidthFit) -> None:
    """Refuses a global term that the local terms and the earlier global ones reproduce."""
    if fit.global_residuals.size == 0:
        return
    problem = fit.regression.problem
    triangle = np.linalg.qr(fit.global_residuals, mode="r")
    residual_sds = np.abs(np.diagonal(triangle)) / np.sqrt(len(fit.global_residuals))
    for term, residual_sd in zip(problem.global_terms, residual_sds):
        if residual_sd < MIN_RESIDUAL_SD * problem.sample.design[:, term].std():
            raise InputError(
                tr(
                    '"{term}" is collinear with the other terms in every neighbourhood, so its effect cannot be '
                    "separated from theirs. Remove it, or use a wider bandwidth.",
                    term=problem.sample.names[term],
                )
            )


def global_influence(fit: BandwidthFit, bandwidth: float, traversal: BlockTraversal, progress: Progress) -> Matrix:
    """C = (I - S)'E (E'E)⁻¹, (n, g), so that a = C'y and Var(a) = C' Var(y) C. `fit` must be at all rows."""
    global_residuals = fit.global_residuals  # E, (n, g)
    if global_residuals.size == 0:
        return global_residuals
    regression = fit.regression
    problem = regression.problem
    x = regression.table[:, : regression.n_local]  # (n, k)

    def block_contributions(block: Block) -> Iterator[tuple[Indices, Matrix]]:
        """Row j of S'E is x_j' Σ_i K_ij (X'K_i X)⁻¹ x_i E_i. This gives the part from the block's places i."""
        for regime, solution in enumerate(regression.fit([block]).solutions):
            in_regime = problem.regimes.of_row[block.places] == regime
            residuals = global_residuals[block.places] * in_regime[:, None]  # (b, g)
            by_place = batched.matrix_times_outer(solution.inverse_gram, x[block.places].T, residuals.T)  # (b, k, g)
            for sites, squared_distances in regression.regime_pieces(block, regime):
                weights = block.kernel_weights(squared_distances)  # (b, s)
                by_site = dense.product(weights.T, by_place.reshape(len(by_place), -1))
                by_site = by_site.reshape(len(sites), x.shape[1], -1).transpose(1, 2, 0)  # (k, g, s)
                yield sites, batched.vector_times_matrix(x[sites].T, by_site).T  # (s, g)

    def batch_contributions(blocks: Sequence[Block]) -> list[tuple[Indices, Matrix]]:
        return [piece for block in blocks for piece in block_contributions(block)]

    influence = global_residuals.copy()
    for _, pieces in traversal.visit([bandwidth], batch_contributions, global_residuals.size, progress):
        for sites, contribution in pieces:
            influence[sites] -= contribution
    return influence @ np.linalg.inv(global_residuals.T @ global_residuals)
