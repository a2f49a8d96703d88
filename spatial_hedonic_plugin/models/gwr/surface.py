"""A fitted GWR as a function of place: its fields, such as `b_age` and `local_r2`, and its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np
from scipy import stats

from ...arrays import Indices, Matrix, Points, Vector
from ...data.terms import field_names
from ...language import tr
from ...progress import Progress, silent
from ...solvers import batched, dense
from ..result import CONFIDENCE, Legend
from .bandwidth_fit import BandwidthFit
from .local_estimates import LocalEstimator
from .local_regression import MIN_WEIGHT_SUM, WY, GwrProblem, Y
from .neighbour_blocks import Block, BlockTraversal, places_of

# In the order in which `LocalEstimator` gives them.
DIAGNOSTICS = {
    "local_r2": Legend(tr("Local R²"), centre=None),
    "condition": Legend(tr("Local condition number"), centre=None),
    "effective_n": Legend(tr("Effective number of rows"), centre=None),
    "bandwidth": Legend(tr("Bandwidth (metres)"), centre=None),
    "flag": Legend(tr("Flags (1 = term dropped, 2 = few rows, 4 = rho on its bound)"), centre=None),
}


@dataclass(frozen=True, eq=False)
class LocalSurface:
    """The fitted model. Calling it with points runs a weighted regression at every one."""

    fit: BandwidthFit  # at all rows, with converged global coefficients
    bandwidth: float
    variances: Vector  # (R,): σ² of the errors
    global_covariance: Matrix  # (g, g)

    @property
    def problem(self) -> GwrProblem:
        return self.fit.regression.problem

    @property
    def terms(self) -> list[str]:
        """The names of the local terms, and "rho" if there is a lag."""
        names = [self.problem.sample.names[term] for term in self.problem.local_terms]
        return [*names, "rho"] if self.problem.lag else names

    @property
    def critical_t(self) -> float:
        """Corrected for multiple testing, by the effective number of tests (da Silva & Fotheringham 2016)."""
        level = (1 - CONFIDENCE) * min(len(self.terms) / self.fit.trace, 1)
        return float(stats.t.isf(level / 2, len(self.fit.rows) - 1))

    @property
    def legends(self) -> dict[str, Legend]:
        # The map shows rho at first, or else the first predictor, or else the intercept.
        shown = "rho" if self.problem.lag else self.terms[min(1, len(self.terms) - 1)]
        legends = {}
        for term, name in field_names(self.terms).items():
            legends[f"b_{name}"] = Legend(
                tr("Coefficient of {term}", term=term),
                centre=None if term == "intercept" else 0.0,
                visible=term == shown,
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
        """The fields at `points`. A place reports its own regime, which by default is that of the nearest site."""
        if regimes is None:
            regimes = self.nearest_regimes(points)
        return self.fields(BlockTraversal(self.problem.site_index, points), regimes, progress)

    def nearest_regimes(self, points: Points) -> Indices:
        """The regime of the site nearest to each point."""
        if len(self.problem.regimes) == 1:
            return np.zeros(len(points), dtype=int)
        return self.problem.regimes.of_row[self.problem.site_index.tree.query(points)[1]]

    def fields(self, traversal: BlockTraversal, regimes: Indices, progress: Progress) -> dict[str, Vector]:
        """The fields at the places of `traversal`, which are in `regimes`."""
        n_terms = len(self.terms)
        estimator = LocalEstimator(self.fit, self.variances, self.global_covariance)
        outputs = self._gather(
            traversal, 2 * n_terms + len(DIAGNOSTICS), partial(estimator.estimate, regimes=regimes), progress
        )
        estimates, std_errors, diagnostics = np.split(outputs, [n_terms, 2 * n_terms])
        critical_t = self.critical_t
        fields = {}
        for name, estimate, std_error in zip(field_names(self.terms).values(), estimates, std_errors):
            t = estimate / np.where(std_error > 0, std_error, np.nan)
            fields[f"b_{name}"] = estimate
            fields[f"se_{name}"] = std_error
            fields[f"t_{name}"] = t
            fields[f"sig_{name}"] = np.where(np.isnan(t), np.nan, np.abs(t) > critical_t)
        return {**fields, **dict(zip(DIAGNOSTICS, diagnostics))}

    def predict(self, points: Points, design: Matrix, regimes: Indices) -> tuple[Vector, Vector, Vector]:
        """For new rows: x'b + z'a; rho; and whether the kernel weights no row, so that the global fit is used."""
        regression = self.fit.regression
        problem = self.problem
        x = dense.product(design[:, problem.local_terms], regression.to_terms)  # standardised

        def predict_batch(blocks: Sequence[Block]) -> Matrix:
            fits = regression.fit(blocks)
            places = places_of(blocks)
            regime = regimes[places]  # (b,)
            position = np.arange(len(places))
            rho = np.nan_to_num(fits.rho)
            by_regime = np.array([solution.coefficients for solution in fits.solutions])  # (R, k, r, b)
            coefficients = by_regime[regime, :, :, position] + regression.baseline[regime]  # (b, k, r)
            fitted = batched.vector_times_matrix(x[places].T, coefficients.transpose(1, 2, 0))  # (r, b)
            local_part = fitted[Y] - (rho * fitted[WY] if problem.lag else 0)  # x'(b_o - rho b_L)
            return np.array([local_part, rho, fits.weight_sums[regime, position] <= MIN_WEIGHT_SUM])

        local_part, rho, no_rows = self._gather(BlockTraversal(problem.site_index, points), 3, predict_batch, silent)
        global_part = dense.apply(design[:, problem.global_terms], regression.global_coefficients)
        return local_part + global_part, rho, no_rows > 0

    def _gather(
        self, traversal: BlockTraversal, n_outputs: int, work: Callable[[Sequence[Block]], Matrix], progress: Progress
    ) -> Matrix:
        return traversal.gather((n_outputs,), [self.bandwidth], work, self.fit.regression.numbers_per_place, progress)
