"""How well bandwidths fit: by AICc, or by leaving each row out in turn (eq. 27)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...progress import Progress
from ...solvers import dense
from .local_regression import Columns
from .neighbour_blocks import Block, BlockTraversal

SATURATED = 1 - 1e-6  # a row with this leverage is fitted exactly


@dataclass(frozen=True, eq=False)
class BandwidthFit:
    """One bandwidth, at some of the rows."""

    columns: Columns
    rows: Indices
    residuals: Vector
    leverages: Vector
    rho: Vector
    global_residuals: Matrix  # of the global terms, after the local ones
    global_step: Vector  # the change in their coefficients, which `residuals` already includes

    @property
    def _stand_for(self) -> float:
        return len(self.columns.table) / len(self.rows)

    @property
    def trace(self) -> float:
        """The effective number of parameters."""
        return float(self.leverages.sum() * self._stand_for + len(self.global_step))

    def by_regime(self, values: Vector) -> Vector:
        regimes = self.columns.setting.regimes
        return np.bincount(regimes.of_row[self.rows], values, len(regimes))

    @property
    def log_likelihood(self) -> float:
        """With one variance for each regime, and each row's share of the determinant at its own rho."""
        counts, lag = self.by_regime(np.ones(len(self.rows))), self.columns.setting.lag
        variances = self.by_regime(self.residuals**2)[counts > 0] / counts[counts > 0]
        normal = -counts[counts > 0] @ (1 + np.log(2 * np.pi * np.maximum(variances, 1e-300))) / 2
        return float((normal + (lag.per_row(self.rho).sum() if lag else 0)) * self._stand_for)

    @property
    def aicc(self) -> float:
        """Infinite where the bandwidth leaves any regime too few rows: it is then singular."""
        counts, scored = self.columns.setting.regimes.counts, np.maximum(self.by_regime(np.ones(len(self.rows))), 1)
        if (self.by_regime(self.leverages > SATURATED) > scored / 2).any():
            return np.inf
        traces = self.by_regime(self.leverages) * counts / scored
        return aicc_penalty(counts, traces, len(self.global_step)) - 2 * self.log_likelihood

    @property
    def mean_square(self) -> float:
        return float(np.mean(self.residuals**2))


def aicc_penalty(counts: Indices, own: Vector, shared: int) -> float:
    """For regimes of `counts` rows, with their `own` parameters and a variance each, and `shared` ones besides.

    Each regime is corrected by itself, or a small one could be fitted exactly at little cost.
    """
    parameters = own + shared * counts / counts.sum() + 1
    spare = counts - parameters - 1
    return float(np.sum(2 * counts * parameters / spare)) if spare.min() > 0 else np.inf


def tour_of(columns: Columns, rows: Indices, *, keep: bool = False) -> BlockTraversal:
    return BlockTraversal(columns.setting.surroundings, columns.setting.sample.coordinates[rows], keep=keep)


def try_bandwidths(
    columns: Columns,
    bandwidths: Sequence[float],
    rows: Indices,
    progress: Progress,
    *,
    leave_out: bool = False,
    tour: BlockTraversal | None = None,
) -> list[BandwidthFit]:
    """Fits at `rows` with each bandwidth, in one pass. With `leave_out`, no row takes part in its own fit."""
    setting, count = columns.setting, columns.count
    shared = len(setting.global_terms)

    def work(blocks: Sequence[Block]) -> Matrix:
        own = np.concatenate([rows[block.places] for block in blocks])
        fits = columns.fit(blocks, without=rows if leave_out else None)
        table, regimes = (
            np.tile(columns.table[own].T, len(bandwidths)),
            np.tile(setting.regimes.of_row[own], len(bandwidths)),
        )
        answer: Matrix = np.zeros((3 + shared, table.shape[1]))
        rho = np.nan_to_num(fits.rho)
        for regime, swept in enumerate(fits.swept):
            partial_residuals = table[count:] - np.einsum("kb,krb->rb", table[:count], swept.coefficients)
            leverage = np.einsum("jb,jb->b", np.einsum("jkb,kb->jb", swept.inverse, table[:count]), table[:count])
            if setting.lag:
                partial_residuals[-1] -= rho * partial_residuals[-2]
                squares = np.maximum(swept.remainder[-2, -2], np.maximum(partial_residuals[-2] ** 2, 1e-300))
                leverage += fits.shares[regime] * partial_residuals[-2] ** 2 / squares
            answer = np.where(
                regimes == regime,
                np.vstack([partial_residuals[-1], np.minimum(leverage, 1), rho, partial_residuals[:shared]]),
                answer,
            )
        return answer.reshape(3 + shared, len(bandwidths), -1)

    answers = np.empty((3 + shared, len(bandwidths), len(rows)))
    for positions, answer in (tour or tour_of(columns, rows)).visit(bandwidths, work, columns.load, progress):
        answers[:, :, positions] = answer
    return [_trial(columns, rows, answers[:, at]) for at in range(len(bandwidths))]


def _trial(columns: Columns, rows: Indices, answer: Matrix) -> BandwidthFit:
    """The global terms are fitted to what the local ones leave of them and of the price."""
    residuals, partial_residuals, step = answer[0], answer[3:].T, np.zeros(0)
    if partial_residuals.size:
        scales = columns.table[:, columns.count : columns.count + partial_residuals.shape[1]].std(axis=0)
        step = np.linalg.lstsq(partial_residuals / scales, residuals, rcond=None)[0] / scales
        residuals = residuals - partial_residuals @ step
    return BandwidthFit(columns, rows, residuals, answer[1], answer[2], partial_residuals, step)


def global_influence(trial: BandwidthFit, bandwidth: float, tour: BlockTraversal, progress: Progress) -> Matrix:
    """How each price moves the global terms' coefficients: (I - S)'R (R'R)⁻¹, for a trial at all rows.

    S is the local smoother, and R what it leaves of those terms.
    """
    columns, partial_residuals = trial.columns, trial.global_residuals
    if partial_residuals.size == 0:
        return partial_residuals
    setting, local = columns.setting, columns.table[:, : columns.count]

    def spread(block: Block) -> Iterator[tuple[Indices, Matrix]]:
        for regime, swept in enumerate(columns.fit([block]).swept):
            own = partial_residuals[block.places] * (setting.regimes.of_row[block.places] == regime)[:, None]
            passed = np.einsum("jkb,bk,bg->bjg", swept.inverse, local[block.places], own)
            for sites, squares in columns.members(block, regime):
                weights = setting.surroundings.kernel.weights(squares, block.squared_bandwidths.T)
                summed = dense.product(weights.T, passed.reshape(len(passed), -1)).reshape(-1, *passed.shape[1:])
                yield sites, np.einsum("sj,sjg->sg", local[sites], summed)

    def work(blocks: Sequence[Block]) -> list[tuple[Indices, Matrix]]:
        return [piece for block in blocks for piece in spread(block)]

    influence = partial_residuals.copy()
    for _, parts in tour.visit([bandwidth], work, partial_residuals.size, progress):
        for sites, smoothed in parts:
            influence[sites] -= smoothed
    return influence @ np.linalg.inv(partial_residuals.T @ partial_residuals)
