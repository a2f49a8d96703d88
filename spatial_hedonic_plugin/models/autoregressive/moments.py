"""Estimates that assume no normal errors: least squares, 2SLS, GM (Kelejian & Prucha 1999) and GS2SLS (1998).

The robust forms allow any variance for each row (White 1980; Kelejian & Prucha 2010; Arraiz et al. 2010).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import linalg, sparse

from ...arrays import Matrix, Vector
from ...data.rank import independent_columns
from ...errors import InputError
from ...language import tr
from ...parallel import run_cancellable
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ..result import information_criteria
from .form import Form, Solution, SpatialProblem, scaled_inverse

LARGEST_LAMBDA = 0.99  # of its limit


@dataclass(frozen=True, eq=False)
class _Stage:
    """A fit of the filtered model. The error of `estimates` is `influence`' times the filtered errors."""

    estimates: Vector
    influence: Matrix
    columns: Matrix  # X and Wy, filtered
    disturbances: Vector  # u, not filtered


def _regress(problem: SpatialProblem, form: Form, lambda_: float) -> _Stage:
    """Least squares, with Wy replaced by its fit on X, WX and W²X."""
    response, design, check_cancelled = (
        problem.sample.response,
        problem.regressors(form).matrix,
        problem.determinant.check_cancelled,
    )
    check_cancelled()
    raw = np.column_stack([design, problem.lag(response)]) if form.lag else design
    columns = projected = problem.filtered(raw, lambda_)
    if form.lag:
        once = problem.lag(design[:, int(problem.weights.standardised or form.error) :])
        instruments = np.hstack([columns[:, :-1], once, problem.lag(once)])
        check_cancelled()
        instruments = instruments[:, independent_columns(instruments)]
        check_cancelled()
        first = LeastSquares(instruments, columns[:, -1], may_be_exact=True)
        check_cancelled()
        projected = np.column_stack([columns[:, :-1], columns[:, -1] - first.residuals])
        if len(independent_columns(projected)) < raw.shape[1]:
            raise InputError(
                tr(
                    "By moments, a lag model needs a predictor that varies among neighbours, to stand in for their "
                    "prices. Add one, or use maximum likelihood."
                )
            )
    check_cancelled()
    second = LeastSquares(projected, problem.filtered(response, lambda_))
    check_cancelled()
    influence = dense.product(second.basis, second.to_terms.T)
    return _Stage(second.coefficients, influence, columns, response - dense.apply(raw, second.coefficients))


def _forms(matrix: sparse.csr_matrix, robust: bool) -> list[sparse.csr_matrix]:
    """The symmetric matrices A of the conditions."""
    transposed = matrix.T.tocsr()
    squared, symmetric = transposed @ matrix, (matrix + transposed) / 2
    if robust:
        return [squared - sparse.diags(squared.diagonal()), symmetric]
    # The three moments of 1999, with the error variance profiled out.
    mean = squared.diagonal().mean()
    return [(squared - mean * sparse.identity(matrix.shape[0])) / np.hypot(1, mean), symmetric]


class _Conditions:
    """Quadratic forms e'Ae of the filtered errors e = u - lambda Wu, whose expected values are zero."""

    def __init__(self, problem: SpatialProblem, robust: bool) -> None:
        self._problem = problem
        self._forms = run_cancellable(
            lambda: _forms(problem.weights.matrix, robust), problem.determinant.check_cancelled
        )

    def _quadratics(self, disturbances: Vector) -> Matrix:
        """Each condition's coefficients of 1, lambda and lambda²."""
        self._problem.determinant.check_cancelled()
        lagged = self._problem.lag(disturbances)
        return np.array(
            [
                [disturbances @ (form @ disturbances), -2 * lagged @ (form @ disturbances), lagged @ (form @ lagged)]
                for form in self._forms
            ]
        )

    def solve(self, disturbances: Vector, weighting: Matrix) -> float:
        """The objective is a quartic. Its second minimum usually lies beyond the limit."""
        quadratics, bound = self._quadratics(disturbances), LARGEST_LAMBDA * self._problem.determinant.limit
        objective = Polynomial(np.sum(list(map(np.convolve, quadratics, weighting @ quadratics)), axis=0))
        roots = [root.real for root in objective.deriv().roots().astype(complex) if abs(root.imag) < 1e-9 * bound]
        minima = [root for root in roots if abs(root) < bound and objective.deriv(2)(root) > 0]
        return float(min(minima or [-bound, bound], key=objective))

    def spread(self, errors: Vector, variances: Vector, columns: Matrix, influence: Matrix | None) -> Matrix:
        """The covariance of the conditions. With Wy among `columns`, the coefficients' errors add to it."""
        first, second = self._forms

        def entry(one: sparse.csr_matrix, other: sparse.csr_matrix) -> float:
            self._problem.determinant.check_cancelled()
            return 2 * variances @ (one.multiply(other) @ variances)

        mixed = entry(first, second)
        covariance = np.array([[entry(first, first), mixed], [mixed, entry(second, second)]])
        if influence is not None:
            linear = influence @ (columns.T @ np.column_stack([-2 * (form @ errors) for form in self._forms]))
            covariance += linear.T @ (variances[:, None] * linear)
        return covariance

    def variance(self, disturbances: Vector, lambda_: float, weighting: Matrix, spread: Matrix) -> float:
        slopes = self._quadratics(disturbances) @ [0, 1, 2 * lambda_]
        weighted = weighting @ slopes
        return float(weighted @ spread @ weighted / (weighted @ slopes) ** 2)


def by_moments(problem: SpatialProblem, form: Form, robust: bool) -> Solution:
    """With neither lag nor error, this is least squares."""
    first = stage = _regress(problem, form, 0.0)
    rows, lambda_, lambda_variance = len(problem.sample), 0.0, []
    df = rows - len(first.estimates)
    errors = first.disturbances
    if form.error:
        estimate = _robust_lambda if robust else _plain_lambda
        stage, lambda_, variance = estimate(problem, form, first)
        errors, lambda_variance = problem.filtered(stage.disturbances, lambda_), [[[variance]]]
    # spatialreg's conventions: the GM error model takes the variance of the first residuals, over n.
    error_variance = errors @ errors / df
    if form.error and not form.lag:
        error_variance = np.mean(problem.filtered(first.disturbances, lambda_) ** 2)
    weights = np.abs(errors)[:, None] if robust else np.sqrt(error_variance)
    covariance = linalg.block_diag(dense.gram(weights * stage.influence), *lambda_variance)
    statistics, linear = {"sigma": float(np.sqrt(error_variance))}, not (form.lag or form.error)
    if linear:
        log_likelihood = -rows / 2 * (1 + np.log(2 * np.pi * np.mean(errors**2)))
        statistics.update(information_criteria(log_likelihood, len(covariance) + 1, rows))
    beta, rho = (stage.estimates[:-1], float(stage.estimates[-1])) if form.lag else (stage.estimates, 0.0)
    regressors = problem.regressors(form)
    return Solution(form, regressors, beta, rho, lambda_, covariance, statistics, df if linear else np.inf)


def _plain_lambda(problem: SpatialProblem, form: Form, first: _Stage) -> tuple[_Stage, float, float]:
    """The last stage, lambda and its variance."""
    conditions = _Conditions(problem, robust=False)
    lambda_ = conditions.solve(first.disturbances, np.eye(2))
    errors = problem.filtered(first.disturbances, lambda_)
    influence = problem.determinant.factors(lambda_).solve(first.influence, transposed=True) if form.lag else None
    variances = np.full(len(errors), np.mean(errors**2))
    spread = conditions.spread(errors, variances, problem.filtered(first.columns, lambda_), influence)
    variance = conditions.variance(first.disturbances, lambda_, np.eye(2), spread)
    return _regress(problem, form, lambda_), lambda_, variance


def _robust_lambda(problem: SpatialProblem, form: Form, first: _Stage) -> tuple[_Stage, float, float]:
    """As `_plain_lambda`, with a second, efficiently weighted estimate of lambda."""
    conditions = _Conditions(problem, robust=True)

    def spread(stage: _Stage, disturbances: Vector, lambda_: float) -> Matrix:
        errors = problem.filtered(disturbances, lambda_)
        return conditions.spread(errors, errors**2, stage.columns, stage.influence if form.lag else None)

    rough = conditions.solve(first.disturbances, np.eye(2))
    second = _regress(problem, form, rough)
    lambda_ = conditions.solve(second.disturbances, scaled_inverse(spread(second, second.disturbances, rough)))
    last = _regress(problem, form, lambda_)
    final = spread(last, second.disturbances, lambda_)
    variance = conditions.variance(second.disturbances, lambda_, scaled_inverse(final), final)
    return _Stage(second.estimates, last.influence, last.columns, second.disturbances), lambda_, variance
