"""Fits the candidate models by the chosen method, each with its impacts and its tests."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...language import tr
from ...progress import Progress, open_ended_progress, step
from ...solvers import dense
from ...solvers.multifrontal import LuFactors
from ..result import Fit, accuracy, coefficient_row
from .fitted_model import FittedModel
from .gmm import generalised_moments
from .impacts import impacts
from .implicit_prices import implicit_prices
from .likelihood import maximum_likelihood
from .problem import INTERCEPT, SpatialProblem
from .restriction_tests import chow_test, common_factor_test
from .solution import Solution
from .specification import SPECIFICATIONS, Specification

AUTOMATIC_CANDIDATES = ("ols", "lag", "error", "durbin", "lag+error")

# For the progress bar: half a fit checks for cancellation about this often, and once more for so many rows.
HALFWAY_CHECKS = 8
ROWS_PER_CHECK = 1000


@dataclass(frozen=True, eq=False)
class Fitter:
    problem: SpatialProblem
    method: str  # "ml" or "moments"
    robust: bool
    seed: int

    def fit_candidates(
        self, model: str, progress: Progress
    ) -> tuple[dict[str, Fit], dict[str, FittedModel], list[str]]:
        """`model` and those that it is compared with, by name; and a warning for each of the others that failed."""
        determinant = self.problem.determinant
        candidates = self._candidates(model)
        halfway = HALFWAY_CHECKS + len(self.problem.sample) // ROWS_PER_CHECK
        fits = {}
        fitted = {}
        warnings = []
        for position, (name, specification) in enumerate(candidates.items()):
            determinant.check_cancelled = open_ended_progress(step(progress, position, len(candidates)), halfway)
            try:
                fits[name], fitted[name] = self._fit(specification)
            except InputError as error:
                if name in (model, "ols"):
                    raise
                warnings.append(tr("The {name} model was not fitted. {error}", name=name, error=error))
            finally:
                determinant.release()
        if "error" in fits and "durbin" in fits:
            test = self._common_factor_test(fitted["error"].solution, fitted["durbin"].solution)
            fits["durbin"] = replace(fits["durbin"], statistics={**fits["durbin"].statistics, **test})
        return fits, fitted, warnings

    def _candidates(self, model: str) -> dict[str, Specification]:
        if model == "auto":
            return {
                **{name: SPECIFICATIONS[name] for name in AUTOMATIC_CANDIDATES},
                "durbin": self.problem.nesting_durbin,
            }
        names = ("ols", "error", "durbin") if model == "durbin" else ("ols", model)  # for the common-factor test
        return {name: SPECIFICATIONS[name] for name in names}

    def _estimate(self, specification: Specification) -> Solution:
        has_regime_variances = len(self.problem.regimes) > 1 and not self.robust
        if self.method == "ml" and (specification.autoregressive or has_regime_variances):
            return maximum_likelihood(self.problem, specification, self.seed)
        return generalised_moments(self.problem, specification, self.robust)

    def _fit(self, specification: Specification) -> tuple[Fit, FittedModel]:
        problem = self.problem
        solution = self._estimate(specification)
        stationary = abs(solution.rho) < problem.determinant.limit  # by moments, it may not be
        factors = None
        trend = dense.apply(solution.regressors.matrix, solution.beta)
        if not stationary:
            trend = np.full(len(trend), np.nan)
        elif specification.lag:
            factors = problem.determinant.factors(solution.rho)
            trend = factors.solve(trend)
        disturbances = problem.disturbances(solution.regressors, solution.beta, solution.rho)
        fitted = FittedModel(problem, solution, disturbances, trend)
        statistics = {
            **solution.statistics,
            **accuracy(problem.sample, np.sum(fitted.errors**2)),
            **chow_test(solution, problem.regimes),
        }
        return Fit(specification.name, self._coefficients(solution, factors, stationary), statistics), fitted

    def _coefficients(
        self, solution: Solution, factors: LuFactors | None, stationary: bool
    ) -> dict[str, dict[str, float]]:
        problem = self.problem
        std_errors = np.sqrt(np.maximum(solution.covariance.diagonal(), 0))
        rows = {
            name: coefficient_row(estimate, std_error, solution.df)
            for name, estimate, std_error in zip(solution.names, solution.estimates, std_errors)
        }
        if stationary:
            for name, effects in impacts(problem, solution, factors, self.seed).items():
                rows[name].update(effects)
        for name, (term, regime) in zip(solution.names, problem.regimes.columns):
            if term != INTERCEPT:
                rows[name].update(implicit_prices(problem.sample, term, problem.regimes.of_row == regime, rows[name]))
        return rows

    def _common_factor_test(self, error: Solution, durbin: Solution) -> dict[str, float]:
        """The test needs nested models and their likelihoods, so either model may have to be fitted again."""
        if self.method != "ml":
            error = maximum_likelihood(self.problem, error.specification, self.seed)
        if self.method != "ml" or durbin.specification != self.problem.nesting_durbin:
            durbin = maximum_likelihood(self.problem, self.problem.nesting_durbin, self.seed)
        return common_factor_test(error, durbin)
