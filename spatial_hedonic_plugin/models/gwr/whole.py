"""The global model that GWR is compared with: the same terms, regimes and lag, with nothing varying over space."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.rank import independent_columns
from ...data.regimes import SHARED, Regimes
from ...errors import InputError
from ...language import tr
from ...solvers import dense
from ...solvers.determinant import Determinant
from ...solvers.least_squares import LeastSquares
from ..autoregressive.form import FORMS, Problem
from ..autoregressive.likelihood import MOST_ROUNDS, maximum_likelihood, variances_settled
from ..linear import linear_fit
from ..result import Fit, accuracy, coefficient, information
from .local import Setting
from .score import aicc_penalty


def global_fit(setting: Setting, determinant: Determinant | None, seed: int) -> Fit:
    sample, regimes = setting.sample, _with_global_terms(setting)
    if setting.weights and determinant:
        whole = maximum_likelihood(Problem(sample, setting.weights, regimes, determinant), FORMS["lag"], seed)
        rows = zip(whole.names, whole.estimates, np.sqrt(whole.covariance.diagonal()))
        fit = Fit("lag", {name: coefficient(*row) for name, *row in rows}, whole.statistics)
    elif len(regimes) > 1:
        fit = _switching(setting, regimes)
    else:
        fit = linear_fit("ols", sample, LeastSquares(sample.design, sample.response))
    own = np.bincount([regime for _, regime in setting.regimes.columns])
    penalty = aicc_penalty(regimes.counts, own, len(setting.global_terms) + bool(setting.lag))
    return replace(fit, statistics={**fit.statistics, "aicc": penalty - 2 * fit.statistics["log_likelihood"]})


def _with_global_terms(setting: Setting) -> Regimes:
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


def _switching(setting: Setting, regimes: Regimes) -> Fit:
    """Least squares, weighted in turn by each regime's variance until these settle."""
    sample, variances = setting.sample, np.ones(len(regimes))
    for _ in range(MOST_ROUNDS):
        scales = variances[regimes.of_row] ** -0.5
        solution = LeastSquares(regimes.design * scales[:, None], sample.response * scales)
        residuals = sample.response - dense.apply(regimes.design, solution.coefficients)
        variances, earlier = np.bincount(regimes.of_row, residuals**2) / regimes.counts, variances
        if variances_settled(variances, earlier):
            break
    rows = zip(regimes.columns, solution.coefficients, np.sqrt(solution.covariance.diagonal()))
    coefficients = {
        regimes.tag(sample.names[term], regime): coefficient(estimate, error, solution.freedom)
        for (term, regime), estimate, error in rows
    }
    log_likelihood = -regimes.counts @ (1 + np.log(2 * np.pi * variances)) / 2
    statistics = {
        **information(log_likelihood, len(coefficients) + len(regimes), len(sample)),
        **accuracy(sample, float(np.sum(residuals**2))),
        **{regimes.tag("sigma", regime): float(np.sqrt(value)) for regime, value in enumerate(variances)},
    }
    return Fit("ols", coefficients, statistics)
