"""A fitted model's coefficients and diagnostics at any place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...arrays import Indices, Matrix, Points, Vector
from ...data.terms import field_names
from ...language import tr
from ...progress import Progress, silent
from ...solvers import dense
from ..result import CONFIDENCE, Legend
from .local_regression import FAINT, Columns, LocalFits, Pairs
from .neighbour_blocks import Block, BlockTraversal
from .score import BandwidthFit

DROPPED, THIN, ON_BOUND = 1, 2, 4  # what `flag` adds up
ROWS_PER_TERM = 3  # effective rows, below which a place is thin
THIN_FOR_RHO = 30
RESOLVED = 1e-11  # the share of its terms' size below which a variance is mostly their rounding

DIAGNOSTICS = {
    "local_r2": Legend(tr("Local R²"), centre=None),
    "condition": Legend(tr("Local condition number"), centre=None),
    "effective_n": Legend(tr("Effective number of rows"), centre=None),
    "bandwidth": Legend(tr("Bandwidth (metres)"), centre=None),
    "flag": Legend(tr("Flags (1 = term dropped, 2 = few rows, 4 = rho on its bound)"), centre=None),
}


@dataclass(frozen=True, eq=False)
class LocalSurface:
    """`trial` is the fit at all rows with `bandwidth`, and with the global terms settled."""

    trial: BandwidthFit
    bandwidth: float
    variances: Vector  # of the errors, by regime
    global_covariance: Matrix

    @property
    def terms(self) -> list[str]:
        setting = self.trial.columns.setting
        return [*(setting.sample.names[at] for at in setting.local_terms), *["rho"] * bool(setting.lag)]

    @property
    def critical_t(self) -> float:
        """Corrected for the effective number of separate tests (da Silva & Fotheringham 2016)."""
        level = (1 - CONFIDENCE) * min(len(self.terms) / self.trial.trace, 1)
        return float(stats.t.isf(level / 2, len(self.trial.rows) - 1))

    @property
    def legends(self) -> dict[str, Legend]:
        legends = {}
        for term, name in field_names(self.terms).items():
            visible = term == self.terms[-1 if self.trial.columns.setting.lag else min(1, len(self.terms) - 1)]
            legends[f"b_{name}"] = Legend(
                tr("Coefficient of {term}", term=term), None if term == "intercept" else 0.0, None, visible
            )
            legends[f"se_{name}"] = Legend(tr("Standard error of {term}", term=term), centre=None)
            legends[f"t_{name}"] = Legend(tr("t value of {term}", term=term))
            legends[f"sig_{name}"] = Legend(
                tr("Significance of {term}, corrected (1 = significant)", term=term), centre=None
            )
        return {**legends, **DIAGNOSTICS}

    def __call__(
        self, points: Points, regimes: Indices | None = None, progress: Progress = silent
    ) -> dict[str, Vector]:
        """Each place takes the coefficients of its regime: that of the nearest site, unless `regimes` says."""
        setting = self.trial.columns.setting
        if regimes is None and len(setting.regimes) > 1:
            regimes = setting.regimes.of_row[setting.surroundings.tree.query(points)[1]]
        own = np.zeros(len(points), dtype=int) if regimes is None else regimes
        return self.along(BlockTraversal(setting.surroundings, points), own, progress)

    def along(self, tour: BlockTraversal, regimes: Indices, progress: Progress) -> dict[str, Vector]:
        count, load = len(self.terms), self.trial.columns.load
        answers = np.empty((2 * count + len(DIAGNOSTICS), len(regimes)))
        for positions, answer in tour.visit([self.bandwidth], lambda blocks: self._at(blocks, regimes), load, progress):
            answers[:, positions] = answer
        columns, critical = {}, self.critical_t
        for name, estimates, errors in zip(field_names(self.terms).values(), answers, answers[count:]):
            t = estimates / np.where(errors > 0, errors, np.nan)
            significant = np.where(np.isnan(t), np.nan, np.abs(t) > critical)
            columns.update({f"b_{name}": estimates, f"se_{name}": errors, f"t_{name}": t, f"sig_{name}": significant})
        return {**columns, **dict(zip(DIAGNOSTICS, answers[2 * count :]))}

    def values(self, points: Points, design: Matrix, regimes: Indices, progress: Progress = silent) -> Matrix:
        """For new rows: the fit but for its lag, rho, and 1 where no row is in reach, so that the global fit serves."""
        columns, setting = self.trial.columns, self.trial.columns.setting
        local = dense.product(design[:, setting.local_terms], columns.to_terms)

        def work(blocks: Sequence[Block]) -> Matrix:
            fits, places = columns.fit(blocks), np.concatenate([block.places for block in blocks])
            own, rows, rho = regimes[places], np.arange(len(places)), np.nan_to_num(fits.rho)
            weights = np.array([swept.coefficients for swept in fits.swept])[own, :, :, rows] + columns.base[own]
            responses = np.einsum("bk,bkr->rb", local[places], weights)
            return np.array(
                [responses[-1] - (rho * responses[-2] if setting.lag else 0), rho, fits.sums[own, rows] <= FAINT]
            )

        found = np.empty((3, len(points)))
        for positions, answer in BlockTraversal(setting.surroundings, points).visit(
            [self.bandwidth], work, columns.load, progress
        ):
            found[:, positions] = answer
        found[0] += dense.apply(design[:, setting.global_terms], columns.held)
        return found

    def _at(self, blocks: Sequence[Block], regimes: Indices) -> Matrix:
        columns, local = self.trial.columns, Pairs(self.trial.columns.count)
        own = np.concatenate([regimes[block.places] for block in blocks])
        moments, squared, explained = [], [], []
        for regime in range(len(columns.setting.regimes)):
            first, second, prices = map(np.vstack, zip(*(self._sums(block, regime, local) for block in blocks)))
            moments.append((columns.pairs.unpacked(first), second[:, 0]))
            squared.append(local.unpacked(second))
            explained.append(_explained(first[:, 0], *prices.T))
        fits, metres = columns.solve(moments), np.sqrt(np.hstack([block.squared_bandwidths[0] for block in blocks]))
        answer = np.full((2 * len(self.terms) + len(DIAGNOSTICS), len(own)), np.nan)
        for regime in np.unique(own):
            answer = np.where(
                own == regime, self._regime(fits, regime, squared[regime], explained[regime], metres), answer
            )
        return answer

    def _sums(self, block: Block, regime: int, local: Pairs) -> tuple[Matrix, Matrix, Matrix]:
        """Weighted: all cross-products; those of the local terms, by squared weights; and what `_explained` takes."""
        columns, response = self.trial.columns, self.trial.columns.setting.sample.response
        first, second = (np.zeros((len(block.places), width)) for width in (len(columns.pairs) + 3, len(local)))
        usual = None
        for sites, squares in columns.members(block, regime):
            weights = columns.setting.surroundings.kernel.weights(squares, block.squared_bandwidths.T)
            usual = response[sites].mean() if usual is None else usual
            rows, prices = columns.table[sites], response[sites] - usual
            values = np.vstack([columns.pairs(rows).T, prices, prices**2, self.trial.residuals[sites] ** 2])
            first += dense.product(weights, values.T)
            second += dense.product(np.square(weights, out=weights), local(rows))
        return first[:, :-3], second, first[:, -3:]

    def _regime(self, fits: LocalFits, regime: int, squared: Matrix, explained: Vector, metres: Vector) -> Matrix:
        columns, lag = self.trial.columns, self.trial.columns.setting.lag
        swept, reached, size = fits.swept[regime], fits.sums[regime] > FAINT, fits.sizes[regime]
        estimates, variances = self._estimates(fits, regime, squared)
        unknown = np.vstack([np.zeros(len(size), dtype=bool), swept.entangled[1:], np.isnan(fits.rho)]) | ~reached
        estimates, errors = (np.where(unknown, np.nan, rows)[: len(self.terms)] for rows in (estimates, variances**0.5))
        blurred = _blurred(columns, swept.inverse, squared)
        errors[: columns.count][blurred] = np.nan
        thin = size < max(ROWS_PER_TERM * len(self.terms), THIN_FOR_RHO if lag else 0)
        on_bound = np.abs(fits.rho) >= (1 - 1e-6) * lag.bound if lag else 0
        diagnostics = [
            np.where(reached, explained, np.nan),
            np.where(reached & ~blurred.any(axis=0), _condition(columns, squared, swept.dropped), np.nan),
            size,
            metres,
            DROPPED * (unknown.any(axis=0) | blurred.any(axis=0)) + THIN * thin + ON_BOUND * on_bound,
        ]
        return np.vstack([estimates, errors, *diagnostics])

    def _estimates(self, fits: LocalFits, regime: int, squared: Matrix) -> tuple[Matrix, Matrix]:
        """The coefficients in the user's units, and then rho; and their variances."""
        columns, swept = self.trial.columns, fits.swept[regime]
        of_responses = np.einsum("jk,krb->jrb", columns.to_terms, swept.coefficients + columns.base[regime][:, :, None])
        inverse = np.einsum("jk,klb->jlb", columns.to_terms, swept.inverse)
        variances = self.variances[regime] * _sandwich(inverse, squared)
        of_globals = of_responses[:, : len(self.global_covariance)]
        variances += np.einsum("jgb,gh,jhb->jb", of_globals, self.global_covariance, of_globals)
        estimates = of_responses[:, -1]
        if columns.setting.lag:
            estimates = estimates - fits.rho * of_responses[:, -2]
            variances += fits.rho_variance * of_responses[:, -2] ** 2
        return np.vstack([estimates, fits.rho]), np.maximum(np.vstack([variances, fits.rho_variance]), 0)


def _explained(total: Vector, first: Vector, second: Vector, missed: Vector) -> Vector:
    """The local R², from weighted sums of 1, a price less some constant, its square, and the squared residual."""
    spread = second - first**2 / np.maximum(total, 1e-300)
    return 1 - missed / np.where(spread > 1e-10 * second, spread, np.nan)


def _blurred(columns: Columns, inverse: Matrix, squared: Matrix) -> Matrix:
    """The terms that vary only among rows so faint that their squared weights are lost beside the others'."""
    inverse = np.einsum("jk,klb->jlb", columns.to_terms, inverse)
    sizes = np.einsum("jkb,kb->jb", np.abs(inverse), np.einsum("kkb->kb", squared) ** 0.5) ** 2
    return _sandwich(inverse, squared) < RESOLVED * sizes


def _sandwich(bread: Matrix, filling: Matrix) -> Matrix:
    return np.einsum("jlb,jlb->jb", np.einsum("jkb,klb->jlb", bread, filling), bread)


def _condition(columns: Columns, squared: Matrix, dropped: Matrix) -> Vector:
    """Of the weighted terms that are kept, scaled to unit length but not centred (Belsley 1991), as in mgwr."""
    back = np.linalg.inv(columns.to_terms)
    raw = np.einsum("jm,jlb->bml", back, np.einsum("jkb,kl->jlb", squared, back))
    scales = np.where(dropped.T, 0, np.maximum(np.einsum("bjj->bj", raw), 1e-300) ** -0.5)
    values = np.linalg.eigvalsh(raw * scales[:, None] * scales[:, :, None] + dropped.T[:, None] * np.eye(len(back)))
    return np.sqrt(values[:, -1] / np.maximum(values[:, 0], 1e-16))
