"""The covariance of the maximum-likelihood estimates: the inverse of the expected (Fisher) information.

Let X be filtered and divided by σ. Let m, treated alike, be W (I - rho W)⁻¹ X beta: the expected value of Wy. Then

    I(beta, beta) = X'X,     I(beta, rho) = X'm,     I(rho, rho) = m'm + a trace.

The entries for lambda and the variances are only traces, from `traces.trace_information`. The matrix is inverted by
blocks. If m has the coefficients c and the residual sum of squares SSR on X, removing beta replaces m'm by SSR, and

    Cov(beta, rho) = -c Var(rho),     Var(beta) = (X'X)⁻¹ + c Var(rho) c'.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Matrix, Vector
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from .diagnostics import chi_squared
from .problem import SpatialProblem
from .solution import scaled_inverse
from .specification import Specification
from .traces import trace_information


def asymptotic_inference(
    problem: SpatialProblem,
    specification: Specification,
    beta: Vector,
    rho: float,
    lambda_: float,
    variances: Vector,
    seed: int,
) -> tuple[Matrix, dict[str, float]]:
    """The covariance; and in a lag or Durbin model, the LM test for a remaining spatial error (Anselin 1988)."""
    regressors = problem.regressors(specification)
    sigma = np.sqrt(variances)[problem.regimes.of_row]  # (n,)
    estimated = list(specification.spatial_parameters(rho, lambda_).values())
    tests_lambda = specification.lag and not specification.error
    parameters = [rho, 0.0] if tests_lambda else estimated  # the LM test needs the information at lambda = 0
    information = trace_information(problem, parameters, sigma, seed)  # of `parameters`, and then of each log σ_r

    expected_lag = np.zeros(len(sigma))
    if specification.lag:
        trend = problem.determinant.factors(rho).solve(dense.apply(regressors.matrix, beta))
        expected_lag = problem.filtered(problem.lag(trend), lambda_)
    problem.check_cancelled()
    x = problem.filtered(regressors.matrix, lambda_) / sigma[:, None]
    problem.check_cancelled()
    m_on_x = LeastSquares(x, expected_lag / sigma, may_be_exact=True)
    problem.check_cancelled()
    information[0, 0] += m_on_x.squares  # 0 without a lag

    p = len(estimated)
    in_model = [*range(p), *range(len(parameters), len(information))]
    spatial_covariance = scaled_inverse(information[np.ix_(in_model, in_model)])[:p, :p]
    is_rho = np.arange(p) == 0
    jacobian = np.vstack([np.outer(-m_on_x.coefficients, is_rho), np.eye(p)])  # (k + p, p)
    covariance = jacobian @ spatial_covariance @ jacobian.T
    covariance[: len(beta), : len(beta)] += m_on_x.to_terms @ m_on_x.to_terms.T
    if not tests_lambda:
        return covariance, {}

    # LM = score² times the entry for lambda in the inverse information, where the score is e'We / σ².
    errors = problem.disturbances(regressors, beta, rho)
    score = (errors / sigma**2) @ problem.lag(errors)
    return covariance, chi_squared("lm_error", float(score**2 * scaled_inverse(information)[1, 1]))
