"""Maximum likelihood (ML) for the spatial lag, error and Durbin models (Páez, Uchida & Miyamoto, eqs. 28-30).

With the errors e = (I - lambda W)(y - rho Wy - X beta), where X includes any WX, and a variance for each regime r,

    log L = log|I - rho W| + log|I - lambda W| - ½ Σ_r (n_r log(2π σ²_r) + e_r'e_r / σ²_r).

For given ratios of the variances, beta and the variances' common scale are concentrated out. But for a constant,

    deviance = -2 log L = n log SSR(rho, lambda) - 2 log|I - rho W| - 2 log|I - lambda W|.

It is minimised over rho inside a search over lambda. That alternates with new variances, until they converge.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import linalg, optimize

from ...arrays import Matrix, Vector, chunks
from ...solvers import dense
from ...solvers.least_squares import normal_log_likelihood
from ...solvers.log_determinant import MAX_LOGIT
from ..result import information_criteria
from .information import asymptotic_inference
from .problem import Regressors, SpatialProblem
from .regime_variances import MAX_ITERATIONS, sigma_statistics, variances_converged
from .solution import Solution
from .specification import Specification

GRID = np.linspace(-MAX_LOGIT, MAX_LOGIT, 37)  # in steps of ½ on the logit scale; it brackets the minimum
TOLERANCE = 1e-10  # of rho and lambda, as a share of their limit

# Positions among the columns [X, Wy, y].
WY = -2
Y = -1


def maximum_likelihood(problem: SpatialProblem, specification: Specification, seed: int) -> Solution:
    regressors = problem.regressors(specification)
    counts = problem.regimes.counts
    beta, rho, lambda_, variances = _ConcentratedLikelihood(problem, specification, regressors).maximise()
    jacobian = problem.determinant(rho) + problem.determinant(lambda_)
    log_likelihood = jacobian + normal_log_likelihood(counts, variances)
    covariance, tests = asymptotic_inference(problem, specification, beta, rho, lambda_, variances, seed)
    statistics = {
        **information_criteria(log_likelihood, len(covariance) + len(counts), len(problem.sample)),
        **sigma_statistics(problem.regimes, variances),
        **tests,
    }
    return Solution(specification, regressors, beta, rho, lambda_, covariance, statistics)


class _ConcentratedLikelihood:
    """The likelihood as a function of rho and lambda.

    Each regime's rows of Z = [X, Wy, y], or with a spatial error of [Z, WZ], are replaced by their QR triangle. It has
    the same cross-products, so the cost of a step does not depend on n.
    """

    def __init__(self, problem: SpatialProblem, specification: Specification, regressors: Regressors) -> None:
        self._specification = specification
        self._determinant = problem.determinant
        self._counts = problem.regimes.counts
        self._variances = np.ones(len(self._counts))
        response = problem.sample.response
        z = np.ascontiguousarray(np.column_stack([regressors.matrix, problem.lag(response), response]))  # (n, k + 2)
        n_columns = 2 * z.shape[1] if specification.error else z.shape[1]
        self._triangles = [np.empty((0, n_columns)) for _ in self._counts]
        for rows in chunks(len(z), lambda _: problem.check_cancelled()):
            chunk = np.hstack([z[rows], problem.weights.matrix[rows] @ z]) if specification.error else z[rows]
            regime_of_row = problem.regimes.of_row[rows]
            for regime in np.unique(regime_of_row):
                stacked = np.vstack([self._triangles[regime], chunk[regime_of_row == regime]])
                self._triangles[regime] = dense.qr_triangle(stacked)

    def maximise(self) -> tuple[Vector, float, float, Vector]:
        """beta, rho, lambda, and the regimes' variances."""
        for _ in range(MAX_ITERATIONS):
            self._determinant.check_cancelled()
            found = self._determinant.refine_search(self._search)
            rho = found[0] if self._specification.lag else 0.0
            lambda_ = found[-1] if self._specification.error else 0.0
            r = self._weighted_triangle(lambda_)
            beta = linalg.solve_triangular(r[:WY, :WY], r[:WY, Y] - rho * r[:WY, WY])
            to_errors = np.append(-beta, [-rho, 1])  # e is the filtered Z times this
            ssr = np.array([np.square(z @ to_errors).sum() for z in self._filtered(lambda_)])  # (R,)
            previous = self._variances
            self._variances = ssr / self._counts
            if variances_converged(self._variances, previous):
                break
        return beta, rho, lambda_, self._variances

    def _search(self) -> list[float]:
        """The best values of those of rho and lambda that the model has, at the present variances."""

        def deviance(lambda_: float) -> float:
            return self._profile(lambda_)[0]

        lambda_ = self._minimise(deviance, np.vectorize(deviance)) if self._specification.error else 0.0
        _, rho = self._profile(lambda_)
        return list(self._specification.spatial_parameters(rho, lambda_).values())

    def _profile(self, lambda_: float) -> tuple[float, float]:
        """The deviance at this lambda and the best rho; and that rho."""
        r = self._weighted_triangle(lambda_)

        def deviance(rho: Vector) -> Vector:
            # The last two rows of the triangle hold what X leaves unexplained of Wy and y.
            ssr = (r[WY, Y] - rho * r[WY, WY]) ** 2 + r[Y, Y] ** 2
            return self._counts.sum() * np.log(ssr) - 2 * self._determinant(rho)

        rho = self._minimise(deviance, deviance) if self._specification.lag else 0.0
        return float(deviance(np.array(rho)) - 2 * self._determinant(lambda_)), rho

    def _minimise(self, function: Callable[..., Vector | float], vectorised: Callable[[Vector], Vector]) -> float:
        """A grid search, and then Brent's method between the neighbours of the best point."""
        best = int(np.argmin(vectorised(self._determinant.from_logit(GRID))))
        bounds = self._determinant.from_logit(GRID[[max(best - 1, 0), min(best + 1, len(GRID) - 1)]])
        options = {"xatol": TOLERANCE * self._determinant.limit}
        return float(optimize.minimize_scalar(function, bounds=bounds, method="bounded", options=options).x)

    def _filtered(self, lambda_: float) -> list[Matrix]:
        """For each regime, a small matrix with the cross-products of Z - lambda WZ."""
        if not self._specification.error:
            return self._triangles
        return [z - lambda_ * wz for z, wz in (np.hsplit(triangle, 2) for triangle in self._triangles)]

    def _weighted_triangle(self, lambda_: float) -> Matrix:
        """The QR triangle, (k + 2, k + 2), of the filtered Z with each row divided by its σ."""
        weighted = [z / sigma for z, sigma in zip(self._filtered(lambda_), np.sqrt(self._variances))]
        return dense.qr_triangle(np.vstack(weighted))
