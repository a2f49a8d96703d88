"""A fitted model's coefficients and diagnostics at any place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...arrays import Indices, Matrix, Points, Vector
from ...data.terms import field_names
from ...progress import Progress, silent
from ...solvers import dense
from ...space.kernels import Block, Tour
from ..result import CONFIDENCE, Legend
from .local import FAINT, Columns, LocalFits
from .score import Trial

DROPPED, THIN, ON_BOUND = 1, 2, 4  # what `flag` adds up
ROWS_PER_TERM = 3  # effective rows, below which a place is thin
THIN_FOR_RHO = 30

DIAGNOSTICS = {
    "local_r2": Legend("Local R²", centre=None),
    "condition": Legend("Local condition number", centre=None),
    "effective_n": Legend("Effective number of rows", centre=None),
    "bandwidth": Legend("Bandwidth (metres)", centre=None),
    "flag": Legend("1: a term dropped; 2: few rows; 4: rho on its bound", centre=None),
}


@dataclass(frozen=True, eq=False)
class LocalSurface:
    """`trial` is the fit at all rows with `bandwidth`, and with the global terms settled."""

    trial: Trial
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
            legends[f"b_{name}"] = Legend(f"Coefficient of {term}", None if term == "intercept" else 0.0, None, visible)
            legends[f"se_{name}"] = Legend(f"Standard error of {term}", centre=None)
            legends[f"t_{name}"] = Legend(f"t value of {term}")
            legends[f"sig_{name}"] = Legend(f"1 where {term} is significant, after correction", centre=None)
        return {**legends, **DIAGNOSTICS}

    def __call__(
        self, points: Points, regimes: Indices | None = None, progress: Progress = silent
    ) -> dict[str, Vector]:
        """Each place takes the coefficients of its regime: that of the nearest site, unless `regimes` says."""
        setting, count = self.trial.columns.setting, len(self.terms)
        own = setting.regimes.of_row[setting.surroundings.tree.query(points)[1]] if regimes is None else regimes
        answers = np.empty((2 * count + len(DIAGNOSTICS), len(points)))
        blocks = Tour(setting.surroundings, points).visit(
            [self.bandwidth], lambda block: self._block(block, own), progress
        )
        for positions, answer in blocks:
            answers[:, positions] = answer
        columns, critical = {}, self.critical_t
        for name, estimates, errors in zip(field_names(self.terms).values(), answers, answers[count:]):
            t = estimates / np.where(errors > 0, errors, np.nan)
            significant = np.where(np.isnan(t), np.nan, np.abs(t) > critical)
            columns.update({f"b_{name}": estimates, f"se_{name}": errors, f"t_{name}": t, f"sig_{name}": significant})
        return {**columns, **dict(zip(DIAGNOSTICS, answers[2 * count :]))}

    def values(self, points: Points, design: Matrix, regimes: Indices) -> Matrix:
        """For new rows: the fit but for its lag, rho, and 1 where no row is in reach, so that the global fit serves."""
        columns, setting = self.trial.columns, self.trial.columns.setting
        local = dense.product(design[:, setting.local_terms], columns.to_terms)

        def work(block: Block) -> Matrix:
            fits, rows = columns.fit(block), np.arange(len(block.places))
            own, rho = regimes[block.places], np.nan_to_num(fits.rho)
            weights = np.array([swept.coefficients for swept in fits.swept])[own, :, :, rows] + columns.base[own]
            responses = np.einsum("bk,bkr->rb", local[block.places], weights)
            return np.array(
                [responses[-1] - (rho * responses[-2] if setting.lag else 0), rho, fits.sums[own, rows] <= FAINT]
            )

        found = np.empty((3, len(points)))
        for positions, answer in Tour(setting.surroundings, points).visit([self.bandwidth], work, silent):
            found[:, positions] = answer
        found[0] += dense.apply(design[:, setting.global_terms], columns.held)
        return found

    def _block(self, block: Block, regimes: Indices) -> Matrix:
        columns = self.trial.columns
        fits, kernel = columns.fit(block), columns.setting.surroundings.kernel
        answer = np.full((2 * len(self.terms) + len(DIAGNOSTICS), len(block.places)), np.nan)
        for regime, (sites, squares) in enumerate(columns.members(block)):
            here = regimes[block.places] == regime
            if here.any():
                weights = kernel.weights(squares, block.squared_bandwidths[0][:, None])
                answer[:, here] = self._regime(fits, regime, sites, weights, block)[:, here]
        return answer

    def _regime(self, fits: LocalFits, regime: int, sites: Indices, weights: Matrix, block: Block) -> Matrix:
        columns, lag = self.trial.columns, self.trial.columns.setting.lag
        swept, reached, local = fits.swept[regime], fits.sums[regime] > FAINT, slice(columns.count)
        squared = columns.unpacked(dense.product(weights**2, columns.pairs(columns.table[sites])))[local, local]
        size = fits.sums[regime] ** 2 / np.maximum(squared[0, 0], 1e-300)
        estimates, variances = self._estimates(fits, regime, squared)
        unknown = np.vstack([np.zeros(len(size), dtype=bool), swept.entangled[1:], np.isnan(fits.rho)]) | ~reached
        estimates, errors = (np.where(unknown, np.nan, rows)[: len(self.terms)] for rows in (estimates, variances**0.5))
        thin = size < max(ROWS_PER_TERM * len(self.terms), THIN_FOR_RHO if lag else 0)
        on_bound = np.abs(fits.rho) >= (1 - 1e-6) * lag.bound if lag else 0
        diagnostics = [
            np.where(reached, self._explained(sites, weights), np.nan),
            np.where(reached, _condition(columns, squared, swept.dropped), np.nan),
            size,
            np.sqrt(block.squared_bandwidths[0]),
            DROPPED * unknown.any(axis=0) + THIN * thin + ON_BOUND * on_bound,
        ]
        return np.vstack([estimates, errors, *diagnostics])

    def _estimates(self, fits: LocalFits, regime: int, squared: Matrix) -> tuple[Matrix, Matrix]:
        """The coefficients in the user's units, and then rho; and their variances."""
        columns, swept = self.trial.columns, fits.swept[regime]
        of_responses = np.einsum("jk,krb->jrb", columns.to_terms, swept.coefficients + columns.base[regime][:, :, None])
        inverse = np.einsum("jk,klb->jlb", columns.to_terms, swept.inverse)
        variances = self.variances[regime] * np.einsum(
            "jlb,jlb->jb", np.einsum("jkb,klb->jlb", inverse, squared), inverse
        )
        of_globals = of_responses[:, : len(self.global_covariance)]
        variances += np.einsum("jgb,gh,jhb->jb", of_globals, self.global_covariance, of_globals)
        estimates = of_responses[:, -1]
        if columns.setting.lag:
            estimates = estimates - fits.rho * of_responses[:, -2]
            variances += fits.rho_variance * of_responses[:, -2] ** 2
        return np.vstack([estimates, fits.rho]), np.maximum(np.vstack([variances, fits.rho_variance]), 0)

    def _explained(self, sites: Indices, weights: Matrix) -> Vector:
        response = self.trial.columns.setting.sample.response[sites]
        response = response - (response.mean() if len(sites) else 0)
        table = np.column_stack([np.ones(len(sites)), response, response**2, self.trial.residuals[sites] ** 2])
        total, first, second, missed = dense.product(weights, table).T
        spread = second - first**2 / np.maximum(total, 1e-300)
        return 1 - missed / np.where(spread > 1e-10 * second, spread, np.nan)


def _condition(columns: Columns, squared: Matrix, dropped: Matrix) -> Vector:
    """Of the weighted terms that are kept, scaled to unit length but not centred (Belsley 1991), as in mgwr."""
    back = np.linalg.inv(columns.to_terms)
    raw = np.einsum("jm,jlb->bml", back, np.einsum("jkb,kl->jlb", squared, back))
    scales = np.where(dropped.T, 0, np.maximum(np.einsum("bjj->bj", raw), 1e-300) ** -0.5)
    values = np.linalg.eigvalsh(raw * scales[:, None] * scales[:, :, None] + dropped.T[:, None] * np.eye(len(back)))
    return np.sqrt(values[:, -1] / np.maximum(values[:, 0], 1e-16))
