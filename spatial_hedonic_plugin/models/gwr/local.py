"""The weighted regressions of a block of places, in every regime.

Each regresses the responses (the global terms, Wy and y) on the local terms. Predictors are standardised, and responses
have their global fit taken off, so a term that cannot be estimated at a place keeps its global coefficient there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...data.regimes import Regimes
from ...data.sample import SPARE_ROWS, Sample
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ...solvers.sweep import Swept, sweep
from ...space.kernels import Block, Surroundings
from ...space.weights import Weights
from .lag import LocalLag

FAINT = 1e-6  # a regime whose weights sum to less is out of a place's reach


@dataclass(frozen=True, eq=False)
class Setting:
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
    """The last axis of each array runs over bandwidths, and within those over the block's places."""

    swept: list[Swept]  # by regime
    sums: Matrix  # of weights, by regime
    sizes: Matrix  # effective numbers of rows, by regime; only with a lag, or if asked for
    rho: Vector  # 0 without a lag; NaN where it cannot be estimated
    rho_variance: Vector
    shares: Matrix  # of each regime in rho


class Columns:
    """The table [local terms, global terms, Wy, y - global terms @ `held`]."""

    def __init__(self, setting: Setting, held: Vector) -> None:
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
        self._first, self._second = np.triu_indices(self.table.shape[1])
        self._unpack = np.zeros((self.table.shape[1],) * 2, dtype=int)
        self._unpack[self._first, self._second] = self._unpack[self._second, self._first] = range(len(self._first))
        self._referrers = setting.weights.matrix.T.tocsr() if setting.weights else None

    def pairs(self, rows: Matrix) -> Matrix:
        """The product of each two columns."""
        return rows[:, self._first] * rows[:, self._second]

    def unpacked(self, sums: Matrix) -> Matrix:
        """Sums of `pairs` as symmetric matrices, with the places last."""
        return np.ascontiguousarray(sums.T)[self._unpack]

    def members(self, block: Block) -> list[tuple[Indices, Matrix]]:
        """For each regime: its sites in the block, and their squared distances."""
        regimes = self.setting.regimes
        if len(regimes) == 1:
            return [(block.sites, block.squared_distances)]
        masks = (regimes.of_row[block.sites] == regime for regime in range(len(regimes)))
        return [(block.sites[mask], block.squared_distances.compress(mask, axis=1)) for mask in masks]

    def fit(self, block: Block, *, without: Indices | None = None) -> LocalFits:
        """`without` names, for each place, a row to leave out: the one at that place."""
        setting, kernel = self.setting, self.setting.surroundings.kernel
        swept, sums, sizes = [], [], []
        for regime, (sites, squares) in enumerate(self.members(block)):
            pairs, products, weight_squares = self.pairs(self.table[sites]), [], []
            own = None if without is None else _positions(sites, without)
            for limits in block.squared_bandwidths:
                weights = kernel.weights(squares, limits[:, None])
                if own is not None:
                    weights[own] = 0
                products.append(dense.product(weights, pairs))
                weight_squares.append(np.einsum("ij,ij->i", weights, weights) if setting.lag else np.ones(len(limits)))
            matrices = self.unpacked(np.vstack(products))
            if without is not None and setting.weights:
                self._take_out_of_lags(matrices, block, without, regime)
            sums.append(matrices[0, 0].copy())
            sizes.append(sums[-1] ** 2 / np.maximum(np.concatenate(weight_squares), 1e-300))
            swept.append(sweep(matrices, self.count))
        return LocalFits(swept, np.array(sums), np.array(sizes), *self._rho(swept, np.array(sums), np.array(sizes)))

    def _rho(self, swept: Sequence[Swept], sums: Matrix, sizes: Matrix) -> tuple[Vector, Vector, Matrix]:
        """A regime counts where it has enough rows that its residuals cannot all vanish at some rho."""
        if self.setting.lag is None:
            return np.zeros(sums.shape[1]), np.zeros(sums.shape[1]), np.zeros(sums.shape)
        remainders = np.array([each.remainder[-2:, -2:] for each in swept])
        varies = np.minimum(remainders[:, 0, 0], remainders[:, 1, 1]) > 1e-12 * sums * self.table[:, -1].var()
        counted = (sizes >= self.count + SPARE_ROWS) & (sums > FAINT) & varies
        rho, curvature, shares = self.setting.lag.solve(remainders, counted)
        spread = np.sum(shares**2 / np.maximum(sizes - self.count, 1), axis=0)
        return rho, spread / np.where(curvature > 0, curvature, np.nan), shares

    def _take_out_of_lags(self, matrices: Matrix, block: Block, rows: Indices, regime: int) -> None:
        """Corrects the cross-products for each left-out price's absence from its neighbours' lags."""
        setting, weights = self.setting, self.setting.weights
        if weights is None or self._referrers is None:
            return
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
        weighting = setting.surroundings.kernel.weights(squares, block.squared_bandwidths[:, place])
        slots = (place + len(rows) * np.arange(len(weighting))[:, None]).ravel()
        corrections = np.array([np.bincount(slots, (weighting * move).ravel(), matrices.shape[-1]) for move in moves.T])
        matrices[-2] += corrections
        matrices[:, -2] += corrections


def _positions(sites: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """Where in a block's weights each place meets its own row, if that is among `sites`."""
    places = np.flatnonzero(np.isin(rows, sites))
    return places, np.searchsorted(sites, rows[places])


def starting_globals(setting: Setting) -> Vector:
    """The global terms' coefficients if no term varied."""
    sample = setting.sample
    design = np.column_stack([sample.design, *setting.lagged_response()])
    return LeastSquares(design, sample.response).coefficients[setting.global_terms]
