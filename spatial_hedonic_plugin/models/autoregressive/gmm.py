"""Estimates that do not assume normal errors: OLS, 2SLS, GM (Kelejian & Prucha 1999) and GS2SLS (1998).

Generalised spatial two-stage least squares (GS2SLS) has three steps:

1. 2SLS with lambda = 0 gives consistent disturbances u. A model without lambda stops here.
2. The generalised-moments (GM) estimator finds lambda from u.
3. 2SLS is repeated on the variables filtered by I - lambda W.

Without Wy, 2SLS is least squares, and the three steps are the GM error model. The robust forms allow any variance for
each row (White 1980; Kelejian & Prucha 2010; Arraiz et al. 2010).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...arrays import Matrix
from ...solvers import dense
from ...solvers.least_squares import normal_log_likelihood
from ..result import information_criteria
from .moment_conditions import MomentConditions
from .problem import SpatialProblem
from .solution import Solution, scaled_inverse
from .specification import Specification
from .two_stage import TwoStageFit, two_stage_least_squares

EQUAL_WEIGHTING = np.eye(2)  # of the two moment conditions


def generalised_moments(problem: SpatialProblem, specification: Specification, robust: bool) -> Solution:
    """With neither a lag nor a spatial error, this is least squares."""
    initial = two_stage_least_squares(problem, specification, 0.0)
    fit = initial
    lambda_ = 0.0
    if specification.error:
        estimator = _robust_gs2sls if robust else _gs2sls
        fit, lambda_, lambda_variance = estimator(problem, specification, initial)

    n = len(problem.sample)
    df = n - len(fit.estimates)
    errors = problem.filtered(fit.disturbances, lambda_)
    error_variance = errors @ errors / df
    if specification.error and not specification.lag:
        # As in spatialreg, the GM error model takes the variance from the residuals of step 1, and divides by n.
        error_variance = np.mean(problem.filtered(initial.disturbances, lambda_) ** 2)
    # Var(delta) = P'ΣP, where Σ is diag(e²) (White) or σ² I. Its covariance with lambda is taken as 0.
    sigma = np.abs(errors)[:, None] if robust else np.sqrt(error_variance)
    covariance = dense.gram(sigma * fit.influence)
    if specification.error:
        covariance = linalg.block_diag(covariance, lambda_variance)

    statistics = {"sigma": float(np.sqrt(error_variance))}
    if not specification.autoregressive:
        log_likelihood = normal_log_likelihood(n, np.mean(errors**2))
        statistics.update(information_criteria(log_likelihood, len(covariance) + 1, n))
    return Solution(
        specification,
        problem.regressors(specification),
        beta=fit.estimates[:-1] if specification.lag else fit.estimates,
        rho=float(fit.estimates[-1]) if specification.lag else 0.0,
        lambda_=lambda_,
        covariance=covariance,
        statistics=statistics,
        df=np.inf if specification.autoregressive else df,
    )


def _gs2sls(
    problem: SpatialProblem, specification: Specification, initial: TwoStageFit
) -> tuple[TwoStageFit, float, float]:
    """Steps 2 and 3, for errors with equal variances. Gives the last fit, lambda, and the variance of lambda."""
    conditions = MomentConditions(problem, robust=False)
    lambda_ = conditions.estimate_lambda(initial.disturbances, EQUAL_WEIGHTING)
    errors = problem.filtered(initial.disturbances, lambda_)
    influence = None
    if specification.lag:  # step 1 was not filtered, so its sampling error is P'u = P'(I - lambda W)⁻¹ e
        influence = problem.determinant.factors(lambda_).solve(initial.influence, transposed=True)
    variances = np.full(len(errors), np.mean(errors**2))
    regressors = problem.filtered(initial.filtered_regressors, lambda_)
    covariance = conditions.covariance(errors, variances, regressors, influence)
    lambda_variance = conditions.lambda_variance(initial.disturbances, lambda_, EQUAL_WEIGHTING, covariance)
    return two_stage_least_squares(problem, specification, lambda_), lambda_, lambda_variance


def _robust_gs2sls(
    problem: SpatialProblem, specification: Specification, initial: TwoStageFit
) -> tuple[TwoStageFit, float, float]:
    """As `_gs2sls`, for any variances. lambda is then estimated again, with the efficient weighting Ψ⁻¹."""
    conditions = MomentConditions(problem, robust=True)

    def moment_covariance(fit: TwoStageFit, lambda_: float) -> Matrix:
        errors = problem.filtered(fit.disturbances, lambda_)
        influence = fit.influence if specification.lag else None
        return conditions.covariance(errors, errors**2, fit.filtered_regressors, influence)

    first_lambda = conditions.estimate_lambda(initial.disturbances, EQUAL_WEIGHTING)
    fit = two_stage_least_squares(problem, specification, first_lambda)
    lambda_ = conditions.estimate_lambda(fit.disturbances, scaled_inverse(moment_covariance(fit, first_lambda)))
    # The coefficients stay as they are, but their covariance is evaluated at the new lambda.
    refit = two_stage_least_squares(problem, specification, lambda_)
    fit = replace(fit, influence=refit.influence, filtered_regressors=refit.filtered_regressors)
    covariance = moment_covariance(fit, lambda_)
    return fit, lambda_, conditions.lambda_variance(fit.disturbances, lambda_, scaled_inverse(covariance), covariance)
