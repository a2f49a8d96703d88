"""The generalised-moments (GM) estimator of lambda (Kelejian & Prucha 1999; robust form 2010).

There are two moment conditions, E[e'A_s e] = 0, in the errors e = u - lambda Wu. Their sample values m(lambda) are
quadratic in lambda, so the objective m'Υm, with a weighting matrix Υ, is a quartic.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from ...arrays import Matrix, Vector
from ...parallel import run_cancellable
from .problem import SpatialProblem

BOUND = 0.99  # the largest |lambda|, as a share of its limit
MAX_IMAGINARY = 1e-9  # as a share of the bound: a root with a smaller imaginary part is real


class MomentConditions:
    """With `robust`, the conditions hold whatever the variance of each row."""

    def __init__(self, problem: SpatialProblem, robust: bool) -> None:
        self._problem = problem
        self._matrices = run_cancellable(
            lambda: _moment_matrices(problem.weights.matrix, robust), problem.check_cancelled
        )

    def estimate_lambda(self, disturbances: Vector, weighting: Matrix) -> float:
        """The lowest minimum within the bounds, or else the better bound. A second minimum usually lies outside."""
        moments = self._polynomials(disturbances)
        bound = BOUND * self._problem.determinant.limit
        # Convolving coefficients multiplies their polynomials.
        objective = Polynomial(np.sum(list(map(np.convolve, moments, weighting @ moments)), axis=0))
        roots = objective.deriv().roots().astype(complex)
        stationary = [root.real for root in roots if abs(root.imag) < MAX_IMAGINARY * bound]
        minima = [point for point in stationary if abs(point) < bound and objective.deriv(2)(point) > 0]
        return float(min(minima or [-bound, bound], key=objective))

    def covariance(self, errors: Vector, variances: Vector, regressors: Matrix, influence: Matrix | None) -> Matrix:
        """Ψ, (2, 2), the covariance of the moments: Ψ_st = 2 tr(A_s Σ A_t Σ) + a_s'Σ a_t, with Σ = diag(`variances`).

        a_s = -2 P Z'A_s e carries the sampling error of the coefficients, for the filtered `regressors` Z and their
        `influence` P. It matters only if Z includes Wy; otherwise pass None.
        """
        first, second = self._matrices

        def trace_term(a: sparse.csr_matrix, b: sparse.csr_matrix) -> float:
            self._problem.check_cancelled()
            return 2 * variances @ (a.multiply(b) @ variances)

        mixed = trace_term(first, second)
        covariance = np.array([[trace_term(first, first), mixed], [mixed, trace_term(second, second)]])
        if influence is not None:
            gradients = np.column_stack([-2 * (matrix @ errors) for matrix in self._matrices])  # (n, 2)
            linear_terms = influence @ (regressors.T @ gradients)  # a_s, (n, 2)
            covariance += linear_terms.T @ (variances[:, None] * linear_terms)
        return covariance

    def lambda_variance(self, disturbances: Vector, lambda_: float, weighting: Matrix, covariance: Matrix) -> float:
        """The sandwich J'ΥΨΥJ / (J'ΥJ)², where J is the derivative of the moments in lambda."""
        jacobian = self._polynomials(disturbances) @ [0, 1, 2 * lambda_]
        weighted = weighting @ jacobian
        return float(weighted @ covariance @ weighted / (weighted @ jacobian) ** 2)

    def _polynomials(self, u: Vector) -> Matrix:
        """(2, 3): each moment's coefficients of 1, lambda and lambda²."""
        self._problem.check_cancelled()
        wu = self._problem.lag(u)
        return np.array([[u @ (a @ u), -2 * wu @ (a @ u), wu @ (a @ wu)] for a in self._matrices])


def _moment_matrices(w: sparse.csr_matrix, robust: bool) -> list[sparse.csr_matrix]:
    """A_1 is W'W with a zero diagonal if `robust`, and otherwise with a zero trace. A_2 = (W + W') / 2."""
    transposed = w.T.tocsr()
    gram = transposed @ w
    symmetric = (w + transposed) / 2
    if robust:
        return [gram - sparse.diags(gram.diagonal()), symmetric]
    # With this scale, the two conditions equal the three of 1999 with the error variance concentrated out.
    mean_diagonal = gram.diagonal().mean()
    return [(gram - mean_diagonal * sparse.identity(w.shape[0])) / np.hypot(1, mean_diagonal), symmetric]
