"""Maximum likelihood, with one error variance for each regime (Páez, Uchida & Miyamoto, eqs. 28-30)."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import linalg, optimize

from ...arrays import Matrix, Vector, chunks
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ...solvers.log_determinant import FARTHEST
from ..result import information_criteria
from .diagnostics import chi_squared
from .form import Form, Regressors, Solution, SpatialProblem, disturbances, scaled_inverse
from .regime_variances import MAX_ITERATIONS, variances_converged
from .traces import score_products

GRID = np.linspace(-FARTHEST, FARTHEST, 37)


class _Concentrated:
    """The likelihood in rho and lambda. Each regime's rows are replaced by their QR triangle, which has the same
    cross-products, so no step depends on the number of rows."""

    def __init__(self, problem: SpatialProblem, form: Form, regressors: Regressors) -> None:
        self.form, self.determinant, self.counts = form, problem.determinant, problem.regimes.counts
        response = problem.sample.response
        columns = np.ascontiguousarray(np.column_stack([regressors.matrix, problem.lag(response), response]))
        self._width = columns.shape[1]
        self._triangles = [np.empty((0, self._width * (1 + form.error))) for _ in self.counts]
        for rows in chunks(len(columns), lambda _: self.determinant.check_cancelled()):
            some = np.hstack([columns[rows], problem.weights.matrix[rows] @ columns]) if form.error else columns[rows]
            of_row = problem.regimes.of_row[rows]
            for regime in np.unique(of_row):
                stacked = np.vstack([self._triangles[regime], some[of_row == regime]])
                self._triangles[regime] = dense.qr_triangle(stacked)
        self.variances = np.ones(len(self.counts))

    def _filtered(self, lambda_: float) -> list[Matrix]:
        if not self.form.error:
            return self._triangles
        return [triangle[:, : self._width] - lambda_ * triangle[:, self._width :] for triangle in self._triangles]

    def _reduced(self, lambda_: float) -> Matrix:
        """The triangle of the filtered and weighted X, Wy and y."""
        parts = [part / deviation for part, deviation in zip(self._filtered(lambda_), np.sqrt(self.variances))]
        return dense.qr_triangle(np.vstack(parts))

    def _at_lambda(self, lambda_: float) -> tuple[float, float]:
        """The deviance, but for a constant, at the best rho; and that rho."""
        (lagged, shared), (_, rest) = self._reduced(lambda_)[-2:, -2:]

        def deviance(rho: Vector) -> Vector:
            return self.counts.sum() * np.log((shared - rho * lagged) ** 2 + rest**2) - 2 * self.determinant(rho)

        rho = self._minimum(deviance, deviance) if self.form.lag else 0.0
        return float(deviance(np.array(rho)) - 2 * self.determinant(lambda_)), rho

    def _minimum(self, function: Callable[..., Vector | float], on_grid: Callable[[Vector], Vector]) -> float:
        best = int(np.argmin(on_grid(self.determinant.rho(GRID))))
        bounds = self.determinant.rho(GRID[[max(best - 1, 0), min(best + 1, len(GRID) - 1)]])
        options = {"xatol": 1e-10 * self.determinant.limit}
        return float(optimize.minimize_scalar(function, bounds=bounds, method="bounded", options=options).x)

    def _search(self) -> list[float]:
        """Those of rho and lambda that the form has, at the present variances."""
        if not self.form.error:
            return [self._at_lambda(0.0)[1]] * self.form.lag

        def deviance(lambda_: float) -> float:
            return self._at_lambda(lambda_)[0]

        lambda_ = self._minimum(deviance, np.vectorize(deviance))
        return [*[self._at_lambda(lambda_)[1]] * self.form.lag, lambda_]

    def maximise(self) -> tuple[Vector, float, float]:
        """beta, rho and lambda, found in turn with the variances until these settle."""
        for _ in range(MAX_ITERATIONS):
            self.determinant.check_cancelled()
            found = self.determinant.settle(self._search)
            rho, lambda_ = found[0] if self.form.lag else 0.0, found[-1] if self.form.error else 0.0
            reduced = self._reduced(lambda_)
            beta = linalg.solve_triangular(reduced[:-2, :-2], reduced[:-2, -1] - rho * reduced[:-2, -2])
            weights, earlier = np.append(-beta, [-rho, 1]), self.variances
            self.variances = (
                np.array([np.square(part @ weights).sum() for part in self._filtered(lambda_)]) / self.counts
            )
            if variances_converged(self.variances, earlier):
                break
        return beta, rho, lambda_


def maximum_likelihood(problem: SpatialProblem, form: Form, seed: int) -> Solution:
    regressors, counts = problem.regressors(form), problem.regimes.counts
    concentrated = _Concentrated(problem, form, regressors)
    beta, rho, lambda_ = concentrated.maximise()
    variances = concentrated.variances
    jacobian = problem.determinant(rho) + problem.determinant(lambda_)
    log_likelihood = jacobian - counts @ (1 + np.log(2 * np.pi * variances)) / 2
    covariance, tests = _inference(problem, form, regressors, beta, rho, lambda_, variances, seed)
    statistics = {
        **information_criteria(log_likelihood, len(covariance) + len(counts), len(problem.sample)),
        **{problem.regimes.tag("sigma", regime): float(np.sqrt(value)) for regime, value in enumerate(variances)},
        **tests,
    }
    return Solution(form, regressors, beta, rho, lambda_, covariance, statistics)


def _inference(
    problem: SpatialProblem,
    form: Form,
    regressors: Regressors,
    beta: Vector,
    rho: float,
    lambda_: float,
    variances: Vector,
    seed: int,
) -> tuple[Matrix, dict[str, float]]:
    """The inverse of the expected information; and for a lag model, the LM test of lambda = 0 (Anselin 1988)."""
    deviations = np.sqrt(variances)[problem.regimes.of_row]
    values = [rho, lambda_] if form.lag else [lambda_] * form.error
    products = score_products(problem, values, deviations, seed)
    moved = np.zeros(len(deviations))  # the fitted values' slope in rho
    if form.lag:
        trend = problem.determinant.factors(rho).solve(dense.apply(regressors.matrix, beta))
        moved = problem.filtered(problem.lag(trend), lambda_)
    problem.determinant.check_cancelled()
    design = problem.filtered(regressors.matrix, lambda_) / deviations[:, None]
    problem.determinant.check_cancelled()
    explained = LeastSquares(design, moved / deviations, may_be_exact=True)
    problem.determinant.check_cancelled()
    products[0, 0] += explained.squares

    count = form.lag + form.error
    estimated = [*range(count), *range(len(values), len(products))]
    spatial = scaled_inverse(products[np.ix_(estimated, estimated)])[:count, :count]
    slopes = np.vstack([np.outer(-explained.coefficients, np.arange(count) == 0), np.eye(count)])
    covariance = slopes @ spatial @ slopes.T
    covariance[: len(beta), : len(beta)] += explained.to_terms @ explained.to_terms.T
    if not form.lag or form.error:
        return covariance, {}
    errors = disturbances(problem, regressors, beta, rho)
    statistic = float(((errors / deviations**2) @ problem.lag(errors)) ** 2 * scaled_inverse(products)[1, 1])
    return covariance, chi_squared("lm_error", statistic)
