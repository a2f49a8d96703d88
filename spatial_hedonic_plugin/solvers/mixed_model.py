"""The likelihood of a linear mixed model at given variances, from cross-products alone.

The model is y = Zu + Wv + Xb + e, with independent random coefficients u and v. The columns of W ("groups") share no
row, so they are absorbed before the one Cholesky factorisation, and cost little however many they are.
Variances are relative to that of e, which is profiled out.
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

    rows: int
    fixed: int  # columns of X
    gram: Matrix  # A'A
    group_cross: Matrix  # W'A
    group_squares: Vector  # the diagonal of W'W

    @classmethod
    def without_groups(cls, rows: int, fixed: int, gram: Matrix) -> CrossProducts:
        return cls(rows, fixed, gram, np.zeros((0, len(gram))), np.zeros(0))

    @property
    def random(self) -> int:
        return len(self.gram) - self.fixed - 1


class WorkingVariates(NamedTuple):
    """Further columns H, known by their cross-products."""

    cross: Matrix  # A'H
    group_cross: Matrix  # W'H
    gram: Matrix  # H'H

    @classmethod
    def zeros(cls, products: CrossProducts, count: int) -> WorkingVariates:
        return cls(*(np.zeros((rows, count)) for rows in (len(products.gram), len(products.group_cross), count)))


class Likelihood:
    """The model at `variances`: one for each column of Z, then of W.

    `deviance` is -2 times the log-likelihood; if `restricted`, of the restricted one, without its log|X'X|.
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
        self.products, self._check_cancelled = products, check_cancelled
        self._integrated = products.random + (products.fixed if restricted else 0)
        self._df = products.rows - (products.fixed if restricted else 0)
        self._scale = np.append(np.sqrt(variances[: products.random]), np.ones(products.fixed + 1))
        self._group_variances = variances[products.random :]
        inflation = 1 + self._group_variances * products.group_squares
        self._shrinkage = self._group_variances / inflation

        system = products.gram
        if len(inflation):
            system = system - dense.gram(np.sqrt(self._shrinkage)[:, None] * products.group_cross)
        system = system * self._scale
        system *= self._scale[:, None]
        system[np.diag_indices(products.random)] += 1
        check_cancelled()
        self._factor = dense.cholesky(system)
        pivots = self._factor.diagonal()
        self.error_variance = float(pivots[-1] ** 2 / self._df)
        determinant = 2 * np.log(pivots[: self._integrated]).sum() + np.log(inflation).sum()
        self.deviance = float(determinant + self._df * (1 + np.log(2 * np.pi * self.error_variance)))

    @cached_property
    def _residual(self) -> Vector:
        """The weights r by which the scaled columns of A add up to y - Zu - Xb."""
        last = np.zeros(len(self._factor))
        last[-1] = self._factor[-1, -1]
        return linalg.solve_triangular(self._factor, last, lower=True, trans="T", check_finite=False)

    @cached_property
    def _inverse_factor(self) -> Matrix:
        self._check_cancelled()
        return dense.triangle_inverse(self._factor[: self._integrated, : self._integrated])

    @cached_property
    def _inverse(self) -> Matrix:
        factor = self._inverse_factor
        self._check_cancelled()
        return dense.triangle_gram(factor)

    @property
    def coefficients(self) -> Vector:
        """u, then b."""
        return -(self._scale * self._residual)[:-1]

    @property
    def group_effects(self) -> Vector:
        """v."""
        return self._shrinkage * dense.apply(self.products.group_cross, self._scale * self._residual)

    @property
    def residual_squares(self) -> float:
        """The sum of squares of y - Zu - Wv - Xb."""
        weights, effects, products = self._scale * self._residual, self.group_effects, self.products
        groups = effects @ (products.group_squares * effects - 2 * dense.apply(products.group_cross, weights))
        return float(weights @ dense.apply(products.gram, weights) + groups)

    @cached_property
    def covariance(self) -> Matrix:
        """Of the errors of `coefficients`, with the variances taken as known."""
        whole = self._integrated == len(self._factor) - 1
        inverse = self._inverse if whole else dense.cholesky_inverse(self._factor[:-1, :-1])
        return self.error_variance * inverse * np.outer(self._scale[:-1], self._scale[:-1])

    def variance_with_groups(self, weights: Matrix) -> Vector:
        """The error variance of each group's effect plus its own row of `weights` times `coefficients`."""
        net = weights - self._shrinkage[:, None] * self.products.group_cross[:, :-1]
        return dense.quadratic_forms(net, self.covariance) + self.error_variance * self._shrinkage

    @cached_property
    def variance_gradient(self) -> Vector:
        """The slope of the deviance in the logarithm of each variance."""
        random = self.products.random
        diagonal = np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)
        columns = 1 - diagonal[:random] - self._residual[:random] ** 2 / self.error_variance
        if len(self._shrinkage) == 0:
            return columns
        share = self._shrinkage * self.products.group_squares
        return np.append(columns, share - self._group_forms * self._shrinkage * (1 - share))

    def average_information(self, log_slopes: Matrix, design: WorkingVariates) -> Matrix:
        """About the deviance's second derivatives (Gilmour, Thompson & Cullis 1995).

        They are taken in parameters that move the variances' logarithms by `log_slopes`, and then in parameters that
        move the fitted values by the columns of `design`.
        """
        products, random = self.products, self.products.random
        own = np.zeros((len(products.gram), log_slopes.shape[1]))
        own[:random] = log_slopes[:random] * self.coefficients[:random, None]
        groups = log_slopes[random:] * self.group_effects[:, None]
        cross = dense.product(products.gram, own) + dense.product(products.group_cross.T, groups)
        group_cross = dense.product(products.group_cross, own) + products.group_squares[:, None] * groups
        cross, group_cross = (
            np.hstack([cross, 2**0.5 * design.cross]),
            np.hstack([group_cross, 2**0.5 * design.group_cross]),
        )
        upper = own.T @ cross + groups.T @ group_cross
        gram = np.block([[upper], [upper[:, len(upper) :].T, 2 * design.gram]])

        shrunk = self._shrinkage[:, None] * group_cross
        cross = self._scale[:, None] * (cross - dense.product(products.group_cross.T, shrunk))
        explained = linalg.solve_triangular(self._factor, cross, lower=True, check_finite=False)
        return (gram - group_cross.T @ shrunk - explained.T @ explained) / self.error_variance

    @property
    def product_gradient(self) -> tuple[Matrix, Matrix, Vector]:
        """The slopes of the deviance in `gram`, `group_cross` and `group_squares`, for designs that have parameters."""
        return (
            self._gram_gradient,
            -2 * self._shrinkage[:, None] * self._cross_times_gradient,
            self._shrinkage + self._group_forms * self._shrinkage**2,
        )

    @cached_property
    def _gram_gradient(self) -> Matrix:
        slopes = np.outer(self._residual, self._residual / self.error_variance)
        slopes[: self._integrated, : self._integrated] += self._inverse
        slopes *= self._scale
        slopes *= self._scale[:, None]
        return slopes

    @cached_property
    def _cross_times_gradient(self) -> Matrix:
        return dense.product(self.products.group_cross, self._gram_gradient)

    @cached_property
    def _group_forms(self) -> Vector:
        return np.einsum("ij,ij->i", self._cross_times_gradient, self.products.group_cross)
