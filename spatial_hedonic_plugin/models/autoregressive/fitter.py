"""Fits each form of the global model, with its effects, its tests and its values at each row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Matrix, Vector
from ...errors import InputError
from ...language import tr
from ...progress import Progress, open_ended_progress, step
from ...solvers import dense
from ...solvers.multifrontal import LuFactors
from ..result import Fit, accuracy, coefficient_row, fitted_columns
from .diagnostics import SIGNIFICANCE, chi_squared, lag_warnings
from .form import FORMS, Form, Solution, SpatialProblem, disturbances
from .impacts import impacts, implicit_prices
from .likelihood import maximum_likelihood
from .moments import LARGEST_LAMBDA, by_moments

CANDIDATES = ("ols", "lag", "error", "durbin", "lag+error")
ROWS_PER_TICK = 1000  # roughly, in half a fit


@dataclass(frozen=True, eq=False)
class State:
    """A solution, with what it says of each row."""

    problem: SpatialProblem
    solution: Solution
    disturbances: Vector
    trend: Vector

    @property
    def errors(self) -> Vector:
        return self.problem.filtered(self.disturbances, self.solution.lambda_)

    @property
    def spillover(self) -> Vector:
        """rho y + X theta + lambda u: what each sale adds to its neighbours, before the weights."""
        solution = self.solution
        design = self.problem.regimes.design
        theta = solution.beta[design.shape[1] :]
        lagged = dense.apply(design[:, list(solution.regressors.lagged)], theta)
        return solution.rho * self.problem.sample.response + lagged + solution.lambda_ * self.disturbances

    @property
    def beta_by_regime(self) -> Matrix:
        """(regimes, terms), with NaN for a level that a regime lacks."""
        regimes = self.problem.regimes
        beta = np.full((len(regimes), len(self.problem.sample.terms)), np.nan)
        for (term, regime), estimate in zip(regimes.columns, self.solution.beta):
            beta[regime, term] = estimate
        return beta

    def columns(self) -> dict[str, Vector]:
        sample = self.problem.sample
        return {
            **fitted_columns(sample, sample.response - self.errors),
            "trend": self.trend,
            "raw_residual": sample.response - self.trend,
            "spatial": self.problem.lag(self.spillover),
        }

    def warnings(self, chosen: bool) -> Iterator[str]:
        solution, limit = self.solution, self.problem.determinant.limit
        for name, value in (("rho", solution.rho), ("lambda", solution.lambda_)):
            if abs(value) >= limit:
                yield tr(
                    "In the {model} model, {name} is {value:.4g}, beyond its limit of ±{limit:.4g}. That is "
                    "explosive, so it has no effects or trend.",
                    model=solution.form.name,
                    name=name,
                    value=value,
                    limit=limit,
                )
            elif abs(value) >= LARGEST_LAMBDA * limit:
                yield tr(
                    "In the {model} model, {name} is {value:.4g}, at its limit. Its standard errors and effects are "
                    "unreliable: try other neighbours.",
                    model=solution.form.name,
                    name=name,
                    value=value,
                )
        if chosen:
            yield from solution.regressors.warnings
        if chosen and solution.form.lag and 0 not in solution.regressors.lagged:
            yield from lag_warnings(self.problem.weights)
        if chosen and solution.statistics.get("lm_error_p", 1) < SIGNIFICANCE:
            yield tr("Neighbours still share the residuals of this model (LM test). Compare the lag+error model.")


@dataclass(frozen=True, eq=False)
class Fitter:
    problem: SpatialProblem
    method: str
    robust: bool
    seed: int

    def candidates(self, model: str, progress: Progress) -> tuple[dict[str, Fit], dict[str, State], list[str]]:
        """`model` and those that it is compared with; and a warning for each of the others that failed."""
        names = CANDIDATES if model == "auto" else dict.fromkeys(["ols", *["error"] * (model == "durbin"), model])
        forms = {**FORMS, "durbin": self.problem.nesting_durbin} if model == "auto" else FORMS
        fits, states, warnings = {}, {}, []
        halfway = 8 + len(self.problem.sample) // ROWS_PER_TICK
        for position, name in enumerate(names):
            self.problem.determinant.check_cancelled = open_ended_progress(
                step(progress, position, len(names)), halfway
            )
            try:
                fits[name], states[name] = self.fit(forms[name])
            except InputError as error:
                if name in (model, "ols"):
                    raise
                warnings.append(tr("The {name} model was not fitted. {error}", name=name, error=error))
            finally:
                self.problem.determinant.release()
        if {"error", "durbin"} <= set(fits):
            test = self.common_factor(states["error"].solution, states["durbin"].solution)
            fits["durbin"] = replace(fits["durbin"], statistics={**fits["durbin"].statistics, **test})
        return fits, states, warnings

    def fit(self, form: Form) -> tuple[Fit, State]:
        problem = self.problem
        needs_search = form.lag or form.error or (len(problem.regimes) > 1 and not self.robust)
        by_likelihood = self.method == "ml" and needs_search
        solution = (
            maximum_likelihood(problem, form, self.seed) if by_likelihood else by_moments(problem, form, self.robust)
        )
        stable = abs(solution.rho) < problem.determinant.limit
        factors = problem.determinant.factors(solution.rho) if form.lag and stable else None
        trend = dense.apply(solution.regressors.matrix, solution.beta)
        trend = factors.solve(trend) if factors else trend if stable else np.full(len(trend), np.nan)
        state = State(problem, solution, disturbances(problem, solution.regressors, solution.beta, solution.rho), trend)
        statistics = {
            **solution.statistics,
            **accuracy(problem.sample, np.sum(state.errors**2)),
            **self._chow(solution),
        }
        return Fit(form.name, self._coefficients(solution, factors, stable), statistics), state

    def _coefficients(self, solution: Solution, factors: LuFactors | None, stable: bool) -> dict[str, dict[str, float]]:
        problem, errors = self.problem, np.sqrt(np.maximum(solution.covariance.diagonal(), 0))
        rows = {
            name: coefficient_row(estimate, error, solution.df)
            for name, estimate, error in zip(solution.names, solution.estimates, errors)
        }
        for name, effects in impacts(problem, solution, factors, self.seed).items() if stable else ():
            rows[name].update(effects)
        for name, (term, regime) in zip(solution.names, problem.regimes.columns):
            if term:
                rows[name].update(implicit_prices(problem.sample, term, problem.regimes.of_row == regime, rows[name]))
        return rows

    def _chow(self, solution: Solution) -> dict[str, float]:
        """Wald's test that the regimes share their coefficients (Anselin 1990)."""
        columns, lagged = self.problem.regimes.columns, solution.regressors.lagged
        keys = [*(term for term, _ in columns), *(-columns[at][0] or None for at in lagged)]
        pairs = [(keys.index(key), at) for at, key in enumerate(keys) if key is not None and keys.index(key) < at]
        if not pairs:
            return {}
        identity = np.eye(len(solution.covariance))
        contrast = np.array([identity[first] - identity[other] for first, other in pairs])
        gaps = contrast @ solution.estimates
        statistic = gaps @ np.linalg.solve(contrast @ solution.covariance @ contrast.T, gaps)
        return {**chi_squared("chow", statistic, len(pairs)), "chow_df": len(pairs)}

    def common_factor(self, error: Solution, durbin: Solution) -> dict[str, float]:
        """The likelihood ratio of the Durbin model to the error model that it contains (Karato 2007, eq. 13)."""
        if self.method != "ml":
            error = maximum_likelihood(self.problem, error.form, self.seed)
        if self.method != "ml" or durbin.form != self.problem.nesting_durbin:
            durbin = maximum_likelihood(self.problem, self.problem.nesting_durbin, self.seed)
        ratio = 2 * (durbin.statistics["log_likelihood"] - error.statistics["log_likelihood"])
        df = len(durbin.regressors.lagged)
        return {**chi_squared("common_factor_lr", max(ratio, 0.0), df), "common_factor_lr_df": df}
