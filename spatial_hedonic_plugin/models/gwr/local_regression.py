"""The weighted regressions of a block of places, in every regime.

Each regresses the responses (the global terms, Wy and y) on the local terms. Predictors are standardised, and responses
have their global fit taken off, so a term that cannot be estimated at a place keeps its global coefficient there.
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
from .lag import LocalLag
from .neighbour_blocks import Block, Surroundings

FAINT = 1e-6  # a regime whose weights sum to less is out of a place's reach


@dataclass(frozen=True, eq=False)
class GwrProblem:
    """What no bandwidth changes."""

    sample: Sample
    surroundings: Surroundings
    regimes: Regimes
    local_terms: list[int]
    global_terms: list[int]
    weights: Weights | None = None
    lag: LocalLag | None = None

    def lagged_response(self) -> list[Vector]:
        return [self.weights.matrix @ self.sample.response] if self.weights else []


@dataclass(frozen=True, eq=False)
class LocalFits:
    """The last axis of each array runs over bandwidths, and within those over the blocks' places."""

    swept: list[SweepResult]  # by regime
    sums: Matrix  # of weights, by regime
    sizes: Matrix  # effective numbers of rows, by regime; only with a lag, or in a surface
    rho: Vector  # 0 without a lag; NaN where it cannot be estimated
    rho_variance: Vector
    shares: Matrix  # of each regime in rho


class Pairs:
    """The products of each two of `count` columns."""

    def __init__(self, count: int) -> None:
        self._first, self._second = np.triu_indices(count)
        self._unpack = np.zeros((count, count), dtype=int)
        self._unpack[self._first, self._second] = self._unpack[self._second, self._first] = range(len(self))

    def __len__(self) -> int:
        return len(self._first)

    def __call__(self, rows: Matrix) -> Matrix:
        columns = np.ascontiguousarray(rows.T)
        return (columns[self._first] * columns[self._second]).T

    def unpacked(self, sums: Matrix) -> Matrix:
        """Sums of them as symmetric matrices, with the places last."""
        return np.ascontiguousarray(sums.reshape(-1, len(self)).T)[self._unpack]


class Columns:
    """The table [local terms, global terms, Wy, y - global terms @ `held`]."""

    def __init__(self, setting: GwrProblem, held: Vector) -> None:
        sample, self.setting, self.held = setting.sample, setting, held
        local, shared = sample.design[:, setting.local_terms], sample.design[:, setting.global_terms]
        self.count = local.shape[1]
        means, deviations = np.append(0, local[:, 1:].mean(axis=0)), np.append(1, local[:, 1:].std(axis=0))
        self.to_terms = np.diag(1 / deviations)
        self.to_terms[0] -= means / deviations
        local = (local - means) / deviations
        responses = np.column_stack([shared, *setting.lagged_response(), sample.response - dense.apply(shared, held)])
        self.base = np.zeros((len(setting.regimes), self.count, responses.shape[1]))
        for regime, base in enumerate(self.base):
            rows = setting.regimes.of_row == regime
            base[:] = np.linalg.lstsq(local[rows], responses[rows], rcond=1e-10)[0]
            responses[rows] -= dense.product(local[rows], base)
        self.table = np.hstack([local, responses])
        self.pairs, self._spread = Pairs(self.table.shape[1]), self.table[:, -1].var()
        self._referrers = setting.weights.matrix.T.tocsr() if setting.weights else None
        self.load = len(setting.regimes) * self.table.shape[1] ** 2  # numbers in the fit at one place

    def members(self, block: Block, regime: int) -> Iterator[tuple[Indices, Matrix]]:
        """A regime's sites in the block, a few at a time, and their squared distances."""
        return block.pieces(block.sites[self.setting.regimes.of_row[block.sites] == regime])

    def fit(self, blocks: Sequence[Block], *, without: Indices | None = None) -> LocalFits:
        """`without` names, for each place of the tour, a row to leave out: the one at that place."""
        moments = []
        for regime in range(len(self.setting.regimes)):
            products, squares = zip(*(self._sums(block, regime, without) for block in blocks))
            matrices = self.pairs.unpacked(np.concatenate(products, axis=1))
            if without is not None:
                self._take_out_of_lags(matrices, blocks, without, regime)
            moments.append((matrices, np.concatenate(squares, axis=1).ravel()))
        return self.solve(moments)

    def _sums(self, block: Block, regime: int, without: Indices | None) -> tuple[Matrix, Matrix]:
        kernel, limits = self.setting.surroundings.kernel, block.squared_bandwidths
        products, weight_squares = np.zeros((*limits.shape, len(self.pairs))), np.zeros(limits.shape)
        for sites, squares in self.members(block, regime):
            if without is not None:
                squares[without[block.places, None] == sites] = np.inf
            sums = kernel.sums(squares, limits, self.pairs(self.table[sites]), squared=bool(self.setting.lag))
            products += sums[0]
            weight_squares += sums[1]
        return products, weight_squares

    def solve(self, moments: Sequence[tuple[Matrix, Vector]]) -> LocalFits:
        """From each regime's weighted cross-products, which are overwritten, and its sums of squared weights."""
        sums, squares = np.array([(matrices[0, 0], squares) for matrices, squares in moments]).swapaxes(0, 1)
        sizes = np.divide(sums**2, squares, out=np.zeros(sums.shape), where=squares > 0)
        swept = [sweep(matrices, self.count) for matrices, _ in moments]
        return LocalFits(swept, sums, sizes, *self._rho(swept, sums, sizes))

    def _rho(self, swept: Sequence[SweepResult], sums: Matrix, sizes: Matrix) -> tuple[Vector, Vector, Matrix]:
        """A regime counts where it has enough rows that its residuals cannot all vanish at some rho."""
        if self.setting.lag is None:
            return np.zeros(sums.shape[1]), np.zeros(sums.shape[1]), np.zeros(sums.shape)
        remainders = np.array([each.remainder[-2:, -2:] for each in swept])
        varies = np.minimum(remainders[:, 0, 0], remainders[:, 1, 1]) > 1e-12 * sums * self._spread
        counted = (sizes >= self.count + SPARE_ROWS) & (sums > FAINT) & varies
        rho, curvature, shares = self.setting.lag.solve(remainders, counted)
        spread = np.sum(shares**2 / np.maximum(sizes - self.count, 1), axis=0)
        return rho, spread / np.where(curvature > 0, curvature, np.nan), shares

    def _take_out_of_lags(self, matrices: Matrix, blocks: Sequence[Block], without: Indices, regime: int) -> None:
        """Corrects the cross-products for each left-out price's absence from its neighbours' lags."""
        setting, weights = self.setting, self.setting.weights
        if weights is None or self._referrers is None:
            return
        rows = np.concatenate([without[block.places] for block in blocks])
        limits = np.hstack([block.squared_bandwidths for block in blocks])
        links, sample = self._referrers[rows].tocoo(), setting.sample
        mine = setting.regimes.of_row[links.col] == regime
        place, site, weight = links.row[mine], links.col[mine], links.data[mine]
        change = -weight * sample.response[rows[place]]
        if weights.standardised:
            lag, rest = weights.matrix[site] @ sample.response, 1 - weight
            change = np.divide(lag + change, rest, out=np.zeros(len(rest)), where=rest > 1e-9) - lag
        moves = self.table[site] * change[:, None]
        moves[:, -2] += change**2 / 2
        squares = np.square(sample.coordinates[site] - sample.coordinates[rows[place]]).sum(axis=1)
        weighting = setting.surroundings.kernel.weights(squares, limits[:, place])
        slots = (place + len(rows) * np.arange(len(weighting))[:, None]).ravel()
        corrections = np.array([np.bincount(slots, (weighting * move).ravel(), matrices.shape[-1]) for move in moves.T])
        matrices[-2] += corrections
        matrices[:, -2] += corrections


def starting_globals(setting: GwrProblem) -> Vector:
    """The global terms' coefficients if no term varied."""
    sample = setting.sample
    design = np.column_stack([sample.design, *setting.lagged_response()])
    return LeastSquares(design, sample.response).coefficients[setting.global_terms]
