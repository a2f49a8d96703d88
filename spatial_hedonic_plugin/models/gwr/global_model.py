"""The global model that GWR is compared with: the same terms, regimes and lag, with nothing varying over space."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.rank import independent_columns
from ...data.regimes import SHARED, Regimes
from ...errors import InputError
from ...language import tr
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ...solvers.log_determinant import LogDeterminant
from ..autoregressive.form import FORMS, SpatialProblem
from ..autoregressive.likelihood import MAX_ROUNDS, maximum_likelihood, variances_converged
from ..linear import linear_fit
from ..result import Fit, accuracy, coefficient_row, information_criteria
from .local_regression import GwrProblem
from .score import aicc_penalty


def global_fit(setting: GwrProblem, determinant: LogDeterminant | None, seed: int) -> Fit:
    sample, regimes = setting.sample, _with_global_terms(setting)
    if setting.weights and determinant:
        whole = maximum_likelihood(SpatialProblem(sample, setting.weights, regimes, determinant), FORMS["lag"], seed)
        rows = zip(whole.names, whole.estimates, np.sqrt(whole.covariance.diagonal()))
        fit = Fit("lag", {name: coefficient_row(*row) for name, *row in rows}, whole.statistics)
    elif len(regimes) > 1:
        fit = _switching(setting, regimes)
    else:
        fit = linear_fit("ols", sample, LeastSquares(sample.design, sample.response))
    own = np.bincount([regime for _, regime in setting.regimes.columns])
    penalty = aicc_penalty(regimes.counts, own, len(setting.global_terms) + bool(setting.lag))
    return replace(fit, statistics={**fit.statistics, "aicc": penalty - 2 * fit.statistics["log_likelihood"]})


def _with_global_terms(setting: GwrProblem) -> Regimes:
    sample, regimes = setting.sample, setting.regimes
    if len(regimes) == 1:
        return Regimes.of(sample, None)
    design = np.hstack([regimes.design, sample.design[:, setting.global_terms]])
    kept = independent_columns(design)
    for column, term in enumerate(setting.global_terms, len(regimes.columns)):
        if column not in kept:
            raise InputError(
                tr(
                    '"{term}" follows from the regimes and the other terms, so its effect cannot be told from theirs. '
                    "Remove it, or use regimes that cut across it.",
                    term=sample.names[term],
                )
            )
    own = [(setting.local_terms[term], regime) for term, regime in regimes.columns]
    return replace(regimes, design=design, columns=(*own, *((term, SHARED) for term in setting.global_terms)))


def _switching(setting: GwrProblem, regimes: Regimes) -> Fit:
    """Least squares, weighted in turn by each regime's variance until these settle."""
    sample, variances = setting.sample, np.ones(len(regimes))
    for _ in range(MAX_ROUNDS):
        scales = variances[regimes.of_row] ** -0.5
        solution = LeastSquares(regimes.design * scales[:, None], sample.response * scales)
        residuals = sample.response - dense.apply(regimes.design, solution.coefficients)
        variances, earlier = np.bincount(regimes.of_row, residuals**2) / regimes.counts, variances
        if variances_converged(variances, earlier):
            break
    rows = zip(regimes.columns, solution.coefficients, np.sqrt(solution.covariance.diagonal()))
    coefficients = {
        regimes.tag(sample.names[term], regime): coefficient_row(estimate, error, solution.df)
        for (term, regime), estimate, error in rows
    }
    log_likelihood = -regimes.counts @ (1 + np.log(2 * np.pi * variances)) / 2
    statistics = {
        **information_criteria(log_likelihood, len(coefficients) + len(regimes), len(sample)),
        **accuracy(sample, float(np.sum(residuals**2))),
        **{regimes.tag("sigma", regime): float(np.sqrt(value)) for regime, value in enumerate(variances)},
    }
    return Fit("ols", coefficients, statistics)
