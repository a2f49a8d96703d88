"""The likelihood (ML or REML) of a linear mixed model at given variances, from cross-products alone.

    y = Z u + W v + X b + e,    u_j ~ N(0, σ² θ_j),    v_j ~ N(0, σ² φ_j),    e ~ N(0, σ² I)

    Z  (n, q)  columns with random coefficients
    W  (n, g)  the "groups": many sparse columns with random coefficients, such as a field's indicators
    X  (n, k)  columns with fixed coefficients
    A  (n, p)  [Z, X, y], so p = q + k + 1

v is absorbed (eliminated from the equations) first, so many groups cost little; see `absorption`. What remains of
Henderson's mixed-model equations, with y as a last row and column, is

    M = S (A'A - A'W H W'A) S + diag(1 for the columns of Z, else 0) = L L'

where S = diag(√θ for the columns of Z, else 1) and H = (diag(1 / φ) + W'W)⁻¹. Everything follows from the Cholesky
factor L. σ² is profiled out: it is always at its maximum for the given θ and φ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..arrays import Indices, Matrix, Vector
from . import dense
from .absorption import absorb


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """Cross-products of A = [Z, X, y] and W."""

    rows: int  # n
    fixed: int  # k, the number of columns of X
    gram: Matrix  # A'A, (p, p)
    group_cross: Matrix  # W'A, (g, p)
    group_gram: Vector | sparse.csr_matrix  # W'W, (g, g); or its diagonal, (g,), if no two groups share a row

    @classmethod
    def without_groups(cls, rows: int, fixed: int, gram: Matrix) -> CrossProducts:
        return cls(rows, fixed, gram, group_cross=np.zeros((0, len(gram))), group_gram=np.zeros(0))

    def with_columns(self, columns: Indices) -> CrossProducts:
        """Those of the model with only these columns of A, which must include X and y."""
        return replace(self, gram=self.gram[np.ix_(columns, columns)], group_cross=self.group_cross[:, columns])

    @property
    def random(self) -> int:
        """q, the number of columns of Z."""
        return len(self.gram) - self.fixed - 1


class WorkingVariates(NamedTuple):
    """Cross-products of J, (n, d), whose columns are the derivatives of the fitted values in d parameters."""

    cross: Matrix  # A'J, (p, d)
    group_cross: Matrix  # W'J, (g, d)
    gram: Matrix  # J'J, (d, d)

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
        self._group_variances = variances[products.random :]  # φ, (g,)
        self.absorption = absorb(products.group_gram, products.group_cross, self._group_variances)

        system = products.gram  # becomes M
        if len(self._group_variances):
            system = system - self.absorption.explained()
        system = system * self._scale
        system *= self._scale[:, None]
        system[np.diag_indices(products.random)] += 1
        check_cancelled()
        self._factor = dense.cholesky(system)  # L, (p, p)

        # The square of the last pivot is the penalised residual sum of squares.
        pivots = self._factor.diagonal()
        self.error_variance = float(pivots[-1] ** 2 / self._df)
        # deviance = log|M₁| + log|I + diag(φ) W'W| + df (1 + log 2πσ²)
        log_determinant = 2 * np.log(pivots[: self._n_integrated]).sum() + self.absorption.log_determinant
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

    @cached_property
    def group_effects(self) -> Vector:
        """The BLUP of v: H W'(y - Zu - Xb)."""
        group_sums = dense.apply(self.products.group_cross, self._scale * self._solution)
        return self.absorption.solve(group_sums[:, None])[:, 0]

    @property
    def residual_squares(self) -> float:
        """The sum of squares of y - Zu - Wv - Xb."""
        products = self.products
        weights = self._scale * self._solution
        v = self.group_effects
        # |A w - W v|² = w'A'A w + v'(W'W v - 2 W'A w)
        group_terms = v @ (
            self.absorption.times_gram(v[:, None])[:, 0] - 2 * dense.apply(products.group_cross, weights)
        )
        return float(weights @ dense.apply(products.gram, weights) + group_terms)

    @cached_property
    def covariance(self) -> Matrix:
        """The prediction error covariance of `coefficients`, (q + k, q + k), with the variances taken as known."""
        all_integrated = self._n_integrated == len(self._factor) - 1
        inverse = self._inverse if all_integrated else dense.cholesky_inverse(self._factor[:-1, :-1])
        return self.error_variance * inverse * np.outer(self._scale[:-1], self._scale[:-1])

    def variance_with_groups(self, weights: Matrix) -> Vector:
        """The prediction error variance of v_j + weights[j] @ `coefficients`, for each group j."""
        # Given u and b, v has the mean H W'(y - Zu - Xb) and the covariance σ² H.
        net_weights = weights - self.absorption.regression[:, :-1]  # (g, q + k)
        return dense.quadratic_forms(net_weights, self.covariance) + self.error_variance * self.absorption.diagonal()

    @cached_property
    def effective_df(self) -> Vector:
        """The share of a parameter that each coefficient of Z is worth: 1 - (M₁⁻¹)_jj, (q,)."""
        return 1 - dense.column_dots(self._inverse_factor, self._inverse_factor)[: self.products.random]

    @cached_property
    def variance_gradient(self) -> Vector:
        """The gradient of the deviance in log θ and log φ, (q + g,)."""
        q = self.products.random
        # ∂ deviance / ∂ log θ_j = 1 - (M₁⁻¹)_jj - r_j² / σ²
        in_log_theta = self.effective_df - self._solution[:q] ** 2 / self.error_variance
        if len(self._group_variances) == 0:
            return in_log_theta
        # ∂ deviance / ∂ log φ_j = 1 - H_jj / φ_j - (T G T')_jj / φ_j, where T = H W'A
        quadratic_forms = dense.row_dots(self._regression_times_gradient, self.absorption.regression)
        in_log_phi = self.absorption.leverages() - quadratic_forms / self._group_variances
        return np.append(in_log_theta, in_log_phi)

    def average_information(self, log_variance_jacobian: Matrix, design: WorkingVariates) -> Matrix:
        """The average information (Gilmour, Thompson & Cullis 1995), which approximates the deviance's Hessian.

        There are m parameters of the variances, with `log_variance_jacobian` = ∂(log θ, log φ)/∂parameters, (q + g, m).
        They are followed by the d parameters of the `design`. The result is J'PJ / σ², (m + d, m + d), where J holds
        the working variates, and P removes what the model and y explain.
        """
        products = self.products
        q = products.random
        # The working variates of the variance parameters are A a + W w.
        a = np.zeros((len(products.gram), log_variance_jacobian.shape[1]))  # (p, m)
        a[:q] = log_variance_jacobian[:q] * self.coefficients[:q, None]
        w = log_variance_jacobian[q:] * self.group_effects[:, None]  # (g, m)
        cross = dense.product(products.gram, a) + dense.product(products.group_cross.T, w)
        group_cross = dense.product(products.group_cross, a) + self.absorption.times_gram(w)

        # Those of the design are multiplied by √2, since the Gauss-Newton Hessian of a deviance is 2 J'PJ / σ².
        cross = np.hstack([cross, 2**0.5 * design.cross])  # A'J, (p, m + d)
        group_cross = np.hstack([group_cross, 2**0.5 * design.group_cross])  # W'J, (g, m + d)
        first_rows = a.T @ cross + w.T @ group_cross  # (m, m + d)
        gram = np.block([[first_rows], [first_rows[:, len(first_rows) :].T, 2 * design.gram]])  # J'J

        # J'PJ is J'J less what W explains, and less what A then explains.
        shrunk = self.absorption.solve(group_cross)
        cross = self._scale[:, None] * (cross - dense.product(products.group_cross.T, shrunk))
        explained = linalg.solve_triangular(self._factor, cross, lower=True, check_finite=False)
        return (gram - group_cross.T @ shrunk - explained.T @ explained) / self.error_variance

    @property
    def cross_product_gradient(self) -> CrossProductGradient:
        """The first link of the chain rule, for a design whose cross-products depend on parameters."""
        return CrossProductGradient(gram=self._gram_gradient, group_cross=-2 * self._regression_times_gradient)

    def group_gram_derivative(self, change: sparse.csr_matrix) -> float:
        """The derivative of the deviance when W'W changes by `change`. Its gradient in W'W is H + T G T'."""
        changed_regression = change @ self.absorption.regression
        return self.absorption.trace(change) + float(np.sum(changed_regression * self._regression_times_gradient))

    @cached_property
    def _gram_gradient(self) -> Matrix:
        """G = ∂ deviance / ∂ A'A = S (r r' / σ² + M₁⁻¹ padded with zeros) S, (p, p)."""
        gradient = np.outer(self._solution, self._solution / self.error_variance)
        gradient[: self._n_integrated, : self._n_integrated] += self._inverse
        gradient *= self._scale
        gradient *= self._scale[:, None]
        return gradient

    @cached_property
    def _regression_times_gradient(self) -> Matrix:
        """T G, (g, p)."""
        return dense.product(self.absorption.regression, self._gram_gradient)
