"""The likelihood (ML or REML) of a linear mixed model at given variances, from cross-products alone.

    y = Z u + W v + X b + e,    u_j ~ N(0, σ² θ_j),    v_j ~ N(0, σ² φ_j),    e ~ N(0, σ² I)

    Z  (n, q)  columns with random coefficients
    W  (n, g)  the "groups": columns with random coefficients, of which no two are non-zero in the same row
    X  (n, k)  columns with fixed coefficients
    A  (n, p)  [Z, X, y], so p = q + k + 1

W'W is diagonal, so v is absorbed (eliminated from the equations) first, and many groups cost little. What remains of
Henderson's mixed-model equations, with y as a last row and column, is

    M = S (A'A - A'W diag(h) W'A) S + diag(1 for the columns of Z, else 0) = L L'

where S = diag(√θ for the columns of Z, else 1) and h_j = φ_j / (1 + φ_j (W'W)_jj). Everything follows from the Cholesky
factor L. σ² is profiled out: it is always at its maximum for the given θ and φ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector
from . import dense


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """Cross-products of A = [Z, X, y] and W."""

    rows: int  # n
    fixed: int  # k, the number of columns of X
    gram: Matrix  # A'A, (p, p)
    group_cross: Matrix  # W'A, (g, p)
    group_squares: Vector  # the diagonal of W'W, (g,)

    @classmethod
    def without_groups(cls, rows: int, fixed: int, gram: Matrix) -> CrossProducts:
        return cls(rows, fixed, gram, group_cross=np.zeros((0, len(gram))), group_squares=np.zeros(0))

    @property
    def random(self) -> int:
        """q, the number of columns of Z."""
        return len(self.gram) - self.fixed - 1


class WorkingVariates(NamedTuple):
    """Cross-products of H, (n, d), whose columns are the derivatives of the fitted values in d parameters."""

    cross: Matrix  # A'H, (p, d)
    group_cross: Matrix  # W'H, (g, d)
    gram: Matrix  # H'H, (d, d)

    @classmethod
    def zeros(cls, products: CrossProducts, count: int) -> WorkingVariates:
        return cls(
            cross=np.zeros((len(products.gram), count)),
            group_cross=np.zeros((len(products.group_cross), count)),
            gram=np.zeros((count, count)),
        )


class CrossProductGradient(NamedTuple):
    """The derivatives of the deviance in each entry of the `CrossProducts` fields of the same names."""

    gram: Matrix  # (p, p)
    group_cross: Matrix  # (g, p)
    group_squares: Vector  # (g,)


class Likelihood:
    """The model at `variances`: θ and then φ, which are relative to σ².

    `deviance` is -2 times the log-likelihood. If `restricted`, that is the REML log-likelihood without its log|X'X|.
    `check_cancelled` is called between the long steps, and may cancel.
    """

    def __init__(
        self,
        products: CrossProducts,
        variances: Vector,
        *,
        restricted: bool,
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        self.products = products
        self._check_cancelled = check_cancelled
        # ML integrates u out of the likelihood, and REML b too. M₁ is the leading block of M for those columns.
        self._n_integrated = products.random + (products.fixed if restricted else 0)
        self._df = products.rows - (products.fixed if restricted else 0)
        self._scale = np.append(np.sqrt(variances[: products.random]), np.ones(products.fixed + 1))  # diag S, (p,)
        group_variances = variances[products.random :]  # φ, (g,)
        group_pivots = 1 + group_variances * products.group_squares
        self._shrinkage = group_variances / group_pivots  # h, (g,)

        system = products.gram  # becomes M
        if len(group_pivots):
            system = system - dense.gram(np.sqrt(self._shrinkage)[:, None] * products.group_cross)
        system = system * self._scale
        system *= self._scale[:, None]
        system[np.diag_indices(products.random)] += 1
        check_cancelled()
        self._factor = dense.cholesky(system)  # L, (p, p)

        # The square of the last pivot is the penalised residual sum of squares.
        pivots = self._factor.diagonal()
        self.error_variance = float(pivots[-1] ** 2 / self._df)
        # deviance = log|M₁| + Σ log(1 + φ_j (W'W)_jj) + df (1 + log 2πσ²)
        log_determinant = 2 * np.log(pivots[: self._n_integrated]).sum() + np.log(group_pivots).sum()
        self.deviance = float(log_determinant + self._df * (1 + np.log(2 * np.pi * self.error_variance)))

    @cached_property
    def _solution(self) -> Vector:
        """r, (p,), the solution of the mixed-model equations: S r = (-u, -b, 1), so A S r = y - Zu - Xb."""
        last = np.zeros(len(self._factor))
        last[-1] = self._factor[-1, -1]
        return linalg.solve_triangular(self._factor, last, lower=True, trans="T", check_finite=False)

    @cached_property
    def _inverse_factor(self) -> Matrix:
        """The inverse of the Cholesky factor of M₁."""
        self._check_cancelled()
        return dense.triangle_inverse(self._factor[: self._n_integrated, : self._n_integrated])

    @cached_property
    def _inverse(self) -> Matrix:
        """M₁⁻¹."""
        factor = self._inverse_factor
        self._check_cancelled()
        return dense.triangle_gram(factor)

    @property
    def coefficients(self) -> Vector:
        """The best linear unbiased predictor (BLUP) of u, then the generalised least-squares estimate of b."""
        return -(self._scale * self._solution)[:-1]

    @property
    def group_effects(self) -> Vector:
        """The BLUP of v: diag(h) W'(y - Zu - Xb)."""
        return self._shrinkage * dense.apply(self.products.group_cross, self._scale * self._solution)

    @property
    def residual_squares(self) -> float:
        """The sum of squares of y - Zu - Wv - Xb."""
        products = self.products
        weights = self._scale * self._solution
        v = self.group_effects
        # |A w - W v|² = w'A'A w + v'(W'W v - 2 W'A w)
        group_terms = v @ (products.group_squares * v - 2 * dense.apply(products.group_cross, weights))
        return float(weights @ dense.apply(products.gram, weights) + group_terms)

    @cached_property
    def covariance(self) -> Matrix:
        """The prediction error covariance of `coefficients`, (q + k, q + k), with the variances taken as known."""
        all_integrated = self._n_integrated == len(self._factor) - 1
        inverse = self._inverse if all_integrated else dense.cholesky_inverse(self._factor[:-1, :-1])
        return self.error_variance * inverse * np.outer(self._scale[:-1], self._scale[:-1])

    def variance_with_groups(self, weights: Matrix) -> Vector:
        """The prediction error variance of v_j + weights[j] @ `coefficients`, for each group j."""
        # Given u and b, v_j has the mean h_j W_j'(y - Zu - Xb) and the variance σ² h_j.
        net_weights = weights - self._shrinkage[:, None] * self.products.group_cross[:, :-1]  # (g, q + k)
        return dense.quadratic_forms(net_weights, self.covariance) + self.error_variance * self._shrinkage

    @cached_property
    def variance_gradient(self) -> Vector:
        """The gradient of the deviance in log θ and log φ, (q + g,)."""
        q = self.products.random
        # ∂ deviance / ∂ log θ_j = 1 - (M₁⁻¹)_jj - r_j² / σ²
        inverse_diagonal = dense.column_dots(self._inverse_factor, self._inverse_factor)
        in_log_theta = 1 - inverse_diagonal[:q] - self._solution[:q] ** 2 / self.error_variance
        if len(self._shrinkage) == 0:
            return in_log_theta
        # ∂ deviance / ∂ log φ_j = s_j - c_j' G c_j h_j (1 - s_j), where s_j = h_j (W'W)_jj
        reliability = self._shrinkage * self.products.group_squares  # s, (g,)
        in_log_phi = reliability - self._group_quadratic_forms * self._shrinkage * (1 - reliability)
        return np.append(in_log_theta, in_log_phi)

    def average_information(self, log_variance_jacobian: Matrix, design: WorkingVariates) -> Matrix:
        """The average information (Gilmour, Thompson & Cullis 1995), which approximates the deviance's Hessian.

        There are m parameters of the variances, with `log_variance_jacobian` = ∂(log θ, log φ)/∂parameters, (q + g, m).
        They are followed by the d parameters of the `design`. The result is H'PH / σ², (m + d, m + d), where H holds
        the working variates, and P removes what the model and y explain.
        """
        products = self.products
        q = products.random
        # The working variates of the variance parameters are A a + W w.
        a = np.zeros((len(products.gram), log_variance_jacobian.shape[1]))  # (p, m)
        a[:q] = log_variance_jacobian[:q] * self.coefficients[:q, None]
        w = log_variance_jacobian[q:] * self.group_effects[:, None]  # (g, m)
        cross = dense.product(products.gram, a) + dense.product(products.group_cross.T, w)
        group_cross = dense.product(products.group_cross, a) + products.group_squares[:, None] * w

        # Those of the design are multiplied by √2, since the Gauss-Newton Hessian of a deviance is 2 H'PH / σ².
        cross = np.hstack([cross, 2**0.5 * design.cross])  # A'H, (p, m + d)
        group_cross = np.hstack([group_cross, 2**0.5 * design.group_cross])  # W'H, (g, m + d)
        first_rows = a.T @ cross + w.T @ group_cross  # (m, m + d)
        gram = np.block([[first_rows], [first_rows[:, len(first_rows) :].T, 2 * design.gram]])  # H'H

        # H'PH is H'H less what W explains, and less what A then explains.
        shrunk = self._shrinkage[:, None] * group_cross
        cross = self._scale[:, None] * (cross - dense.product(products.group_cross.T, shrunk))
        explained = linalg.solve_triangular(self._factor, cross, lower=True, check_finite=False)
        return (gram - group_cross.T @ shrunk - explained.T @ explained) / self.error_variance

    @property
    def cross_product_gradient(self) -> CrossProductGradient:
        """The first link of the chain rule, for a design whose cross-products depend on parameters."""
        return CrossProductGradient(
            gram=self._gram_gradient,
            group_cross=-2 * self._shrinkage[:, None] * self._group_cross_times_gradient,
            group_squares=self._shrinkage + self._group_quadratic_forms * self._shrinkage**2,
        )

    @cached_property
    def _gram_gradient(self) -> Matrix:
        """G = ∂ deviance / ∂ A'A = S (r r' / σ² + M₁⁻¹ padded with zeros) S, (p, p)."""
        gradient = np.outer(self._solution, self._solution / self.error_variance)
        gradient[: self._n_integrated, : self._n_integrated] += self._inverse
        gradient *= self._scale
        gradient *= self._scale[:, None]
        return gradient

    @cached_property
    def _group_cross_times_gradient(self) -> Matrix:
        """W'A G, (g, p)."""
        return dense.product(self.products.group_cross, self._gram_gradient)

    @cached_property
    def _group_quadratic_forms(self) -> Vector:
        """c_j' G c_j for each row c_j of W'A, (g,)."""
        return dense.row_dots(self._group_cross_times_gradient, self.products.group_cross)
