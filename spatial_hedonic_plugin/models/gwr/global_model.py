"""The global model that GWR is compared with: the same terms, regimes and lag, with nothing varying over space."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.rank import independent_columns
from ...data.regimes import SHARED, Regimes
from ...errors import InputError
from ...language import tr
from ...solvers import dense
from ...solvers.least_squares import LeastSquares, normal_log_likelihood
from ...solvers.log_determinant import LogDeterminant
from ..autoregressive.likelihood import maximum_likelihood
from ..autoregressive.problem import SpatialProblem
from ..autoregressive.regime_variances import MAX_ITERATIONS, sigma_statistics, variances_converged
from ..autoregressive.specification import SPECIFICATIONS
from ..linear import linear_fit
from ..result import Fit, accuracy, coefficient_row, information_criteria
from .bandwidth_fit import aicc_penalty
from .local_regression import GwrProblem


def global_fit(problem: GwrProblem, determinant: LogDeterminant | None, seed: int) -> Fit:
    """A lag model or least squares, with an AICc that is comparable to GWR's."""
    sample = problem.sample
    regimes = _with_global_terms(problem)
    if problem.weights and determinant:
        lag_problem = SpatialProblem(sample, problem.weights, regimes, determinant)
        solution = maximum_likelihood(lag_problem, SPECIFICATIONS["lag"], seed)
        rows = zip(solution.names, solution.estimates, np.sqrt(solution.covariance.diagonal()))
        coefficients = {name: coefficient_row(estimate, std_error) for name, estimate, std_error in rows}
        fit = Fit("lag", coefficients, solution.statistics)
    elif len(regimes) > 1:
        fit = _switching_regression(problem, regimes)
    else:
        fit = linear_fit("ols", sample, LeastSquares(sample.design, sample.response))
    terms_by_regime = np.bincount([regime for _, regime in problem.regimes.columns])
    penalty = aicc_penalty(regimes.counts, terms_by_regime, len(problem.global_terms) + bool(problem.lag))
    return replace(fit, statistics={**fit.statistics, "aicc": penalty - 2 * fit.statistics["log_likelihood"]})


def _with_global_terms(problem: GwrProblem) -> Regimes:
    """The regimes' design, with one more column for each global term."""
    sample = problem.sample
    regimes = problem.regimes
    if len(regimes) == 1:
        return Regimes.of(sample, None)
    design = np.hstack([regimes.design, sample.design[:, problem.global_terms]])
    kept = independent_columns(design)
    for column, term in enumerate(problem.global_terms, len(regimes.columns)):
        if column not in kept:
            raise InputError(
                tr(
                    '"{term}" is collinear with the regimes and the other terms, so its effect cannot be separated '
                    "from theirs. Remove it, or use regimes within which it varies.",
                    term=sample.names[term],
                )
            )
    local_columns = [(problem.local_terms[term], regime) for term, regime in regimes.columns]
    global_columns = [(term, SHARED) for term in problem.global_terms]
    return replace(regimes, design=design, columns=(*local_columns, *global_columns))


def _switching_regression(problem: GwrProblem, regimes: Regimes) -> Fit:
    """Iterated feasible GLS: least squares weighted by the regimes' variances, until these converge."""
    sample = problem.sample
    variances = np.ones(len(regimes))
    for _ in range(MAX_ITERATIONS):
        scales = variances[regimes.of_row] ** -0.5
        solution = LeastSquares(regimes.design * scales[:, None], sample.response * scales)
        residuals = sample.response - dense.apply(regimes.design, solution.coefficients)
        previous = variances
        variances = np.bincount(regimes.of_row, residuals**2) / regimes.counts
        if variances_converged(variances, previous):
            break
    rows = zip(regimes.columns, solution.coefficients, np.sqrt(solution.covariance.diagonal()))
    coefficients = {
        regimes.tag(sample.names[term], regime): coefficient_row(estimate, error, solution.df)
        for (term, regime), estimate, error in rows
    }
    log_likelihood = normal_log_likelihood(regimes.counts, variances)
    statistics = {
        **information_criteria(log_likelihood, len(coefficients) + len(regimes), len(sample)),
        **accuracy(sample, float(np.sum(residuals**2))),
        **sigma_statistics(regimes, variances),
    }
    return Fit("ols", coefficients, statistics)
