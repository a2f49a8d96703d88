"""Fits the global spatial models to one sample, chooses among them, and gives the result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Points, Vector
from ...data.regimes import Regimes
from ...data.sample import Sample
from ...errors import InputError, check_choice
from ...progress import Progress, creeping, part, silent, step
from ...solvers import dense
from ...solvers.determinant import Determinant, Factors
from ...solvers.least_squares import LeastSquares
from ...space.neighbours import Neighbours
from ...space.weights import Weights
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Fit, Legend, Result, accuracy, coefficient, fitted_columns
from .diagnostics import (
    SIGNIFICANCE,
    chi_squared,
    lag_warnings,
    recommend,
    residual_tests,
    robust_warnings,
    spatial_tests,
)
from .form import FORMS, Form, Problem, Solution, disturbances
from .impacts import impacts, implicit_prices
from .likelihood import maximum_likelihood
from .moments import LARGEST_LAMBDA, by_moments

CANDIDATES = ("ols", "lag", "error", "durbin", "lag+error")
LEGENDS = {
    **FITTED_LEGENDS,
    "fitted": Legend("Fitted, given the neighbours' prices", centre=None),
    "residual": Legend("Filtered residual", visible=True),
    "trend": Legend("Fitted from the predictors alone", centre=None),
    "raw_residual": Legend("Raw residual, against the trend"),
    "spatial": Legend("What the neighbours add", centre=None, visible=True),
}


@recorded
def fit_spatial_regression(
    sample: Sample,
    neighbours: Neighbours,
    *,
    model: str = "auto",
    method: str = "ml",
    robust: bool = False,
    regime: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """A global spatial model beside ordinary least squares.

    `model` is "ols", "lag", "error", "durbin", "lag+error", "slx" or "durbin_error"; "auto" fits the first five and
    chooses by Karato's (2007) tests. `method` is "ml" or "moments". `robust` allows unequal error variances, and needs
    moments for a lag or an error. `regime` names one of the sample's `labels`, whose values each get their own
    coefficients and variance.
    """
    check_choice("model", model, ("auto", *FORMS))
    check_choice("method", method, ("ml", "moments"))
    if robust and method == "ml" and model not in ("ols", "slx"):
        raise InputError(
            "With unequal error variances, maximum likelihood misjudges a spatial lag or error, whatever its standard "
            "errors. For the robust option, estimate by moments."
        )
    regimes = Regimes.of(sample, regime)
    weights = neighbours.weights(sample.coordinates, sample.rows, progress=part(progress, 0, 0.1))
    problem = Problem(sample, weights, regimes, Determinant(weights.matrix))
    problem.check_names()
    linear = LeastSquares(regimes.design, sample.response)
    tests = {**spatial_tests(linear, sample.response, weights.matrix), **residual_tests(linear)}
    fitter = _Fitter(problem, method, robust or (method == "moments" and len(regimes) > 1), seed)

    names = CANDIDATES if model == "auto" else dict.fromkeys(["ols", *["error"] * (model == "durbin"), model])
    forms = {**FORMS, "durbin": problem.nesting_durbin} if model == "auto" else FORMS
    fits, states, warnings = {}, {}, [*weights.warnings, *regimes.warnings]
    for position, name in enumerate(names):
        problem.determinant.tick = creeping(step(part(progress, 0.1, 1), position, len(names)))
        try:
            fits[name], states[name] = fitter.fit(forms[name])
        except InputError as error:
            if name in (model, "ols"):
                raise
            warnings.append(f"The {name} model was not fitted. {error}")
    fits["ols"] = replace(fits["ols"], statistics={**fits["ols"].statistics, **tests})
    if {"error", "durbin"} <= set(fits):
        test = fitter.common_factor(states["error"].solution, states["durbin"].solution)
        fits["durbin"] = replace(fits["durbin"], statistics={**fits["durbin"].statistics, **test})
    chosen, reason = _choose(tests, fits) if model == "auto" else (model, "")
    for name, state in states.items():
        warnings += state.warnings(name == chosen)
    if model == "auto":
        warnings += lag_warnings(weights)
    if fitter.robust:
        warnings += robust_warnings(linear)
    elif len(regimes) == 1 and tests["breusch_pagan_p"] < 0.001:
        warnings.append(
            "The errors' variance changes with the predictors (Breusch-Pagan test), so the standard errors are rough. "
            "Compare the robust option."
        )
    fits[chosen] = replace(fits[chosen], chosen=True)
    details: dict[str, Any] = {
        "method": method,
        "robust": fitter.robust,
        "reason": reason,
        "weights": describe(weights),
        "regimes": dict(zip(regimes.names, regimes.counts.tolist())) if regime else {},
    }
    values, surface = states[chosen].columns()
    progress(1.0)
    distinct, kept = tuple(dict.fromkeys(warnings)), {"regimes": regimes, "surface": surface}
    return Result(
        "spatialregression", sample, tuple(fits.values()), values, LEGENDS, surface, {}, distinct, details, kept
    )


def describe(weights: Weights) -> dict[str, Any]:
    return {"label": weights.label, "standardised": weights.standardised, **weights.statistics}


def _choose(tests: dict[str, float], fits: dict[str, Fit]) -> tuple[str, str]:
    name, reason = recommend(tests)
    if name not in fits:
        other = "error" if "error" in fits else "ols"
        return other, f"{reason} That model could not be fitted, so the {other} model takes its place."
    if name != "error" or "durbin" not in fits:
        return name, reason
    if fits["durbin"].statistics["common_factor_lr_p"] < SIGNIFICANCE:
        return "durbin", f"{reason} The common-factor test then rejects the error model in favour of the Durbin model."
    return name, f"{reason} The common-factor test finds no need for the wider Durbin model."


@dataclass(frozen=True, eq=False)
class NeighbourSurface:
    """What the neighbouring sales add at any place: their weighted sum of `passed_on`. NaN where there are none."""

    weights: Weights
    passed_on: Vector

    def __call__(self, points: Points) -> dict[str, Vector]:
        matrix = self.weights.towards(points)
        return {"spatial": np.where(matrix.getnnz(axis=1) > 0, matrix @ self.passed_on, np.nan)}


@dataclass(frozen=True, eq=False)
class _State:
    """A solution, with what it says of each row."""

    problem: Problem
    solution: Solution
    disturbances: Vector
    trend: Vector

    @property
    def errors(self) -> Vector:
        return self.problem.filtered(self.disturbances, self.solution.lambda_)

    def columns(self) -> tuple[dict[str, Vector], NeighbourSurface]:
        sample, solution, design = self.problem.sample, self.solution, self.problem.regimes.design
        lagged = dense.apply(design[:, list(solution.regressors.lagged)], solution.beta[design.shape[1] :])
        passed_on = solution.rho * sample.response + lagged + solution.lambda_ * self.disturbances
        return {
            **fitted_columns(sample, sample.response - self.errors),
            "trend": self.trend,
            "raw_residual": sample.response - self.trend,
            "spatial": self.problem.lag(passed_on),
        }, NeighbourSurface(self.problem.weights, passed_on)

    def warnings(self, chosen: bool) -> Iterator[str]:
        solution, limit = self.solution, self.problem.determinant.limit
        for name, value in (("rho", solution.rho), ("lambda", solution.lambda_)):
            where = f"In the {solution.form.name} model, {name} is {value:.4g}"
            if abs(value) >= limit:
                yield f"{where}, beyond its limit of ±{limit:.4g}. That is explosive, so it has no effects or trend."
            elif abs(value) >= LARGEST_LAMBDA * limit:
                yield f"{where}, at its limit. Its standard errors and effects are unreliable: try other neighbours."
        if chosen:
            yield from solution.regressors.warnings
        if chosen and solution.form.lag and 0 not in solution.regressors.lagged:
            yield from lag_warnings(self.problem.weights)
        if chosen and solution.statistics.get("lm_error_p", 1) < SIGNIFICANCE:
            yield "Neighbours still share the residuals of this model (LM test). Compare the lag+error model."


@dataclass(frozen=True, eq=False)
class _Fitter:
    problem: Problem
    method: str
    robust: bool
    seed: int

    def fit(self, form: Form) -> tuple[Fit, _State]:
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
        state = _State(
            problem, solution, disturbances(problem, solution.regressors, solution.beta, solution.rho), trend
        )
        statistics = {
            **solution.statistics,
            **accuracy(problem.sample, np.sum(state.errors**2)),
            **self._chow(solution),
        }
        return Fit(form.name, self._coefficients(solution, factors, stable), statistics), state

    def _coefficients(self, solution: Solution, factors: Factors | None, stable: bool) -> dict[str, dict[str, float]]:
        problem, errors = self.problem, np.sqrt(np.maximum(solution.covariance.diagonal(), 0))
        rows = {
            name: coefficient(estimate, error, solution.freedom)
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
        freedom = len(durbin.regressors.lagged)
        return {**chi_squared("common_factor_lr", max(ratio, 0.0), freedom), "common_factor_lr_df": freedom}
