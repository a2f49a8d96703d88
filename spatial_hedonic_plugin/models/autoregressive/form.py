"""The family y = rho Wy + Xb + WXt + u, u = lambda Wu + e: which parts a model has, and its columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...data.rank import independent_columns
from ...data.regimes import Regimes
from ...data.sample import SPARE_ROWS, Sample
from ...errors import InputError
from ...language import joined, tr
from ...parallel import run_cancellable
from ...solvers import dense
from ...solvers.log_determinant import LogDeterminant
from ...space.weights import Weights


@dataclass(frozen=True)
class Form:
    name: str
    lag: bool = False
    error: bool = False
    lagged_predictors: bool = False
    lagged_intercept: bool = False  # even if the weights are standardised


FORMS = {
    form.name: form
    for form in (
        Form("ols"),
        Form("lag", lag=True),
        Form("error", error=True),
        Form("durbin", lag=True, lagged_predictors=True),
        Form("lag+error", lag=True, error=True),
        Form("slx", lagged_predictors=True),
        Form("durbin_error", error=True, lagged_predictors=True),
    )
}


@dataclass(frozen=True, eq=False)
class Regressors:
    """X, and then WX."""

    matrix: Matrix
    names: tuple[str, ...]
    lagged: tuple[int, ...] = ()  # for each column of WX, its column of X
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SpatialProblem:
    """What all the models of one sample share."""

    sample: Sample
    weights: Weights
    regimes: Regimes
    determinant: LogDeterminant

    def lag(self, values: Matrix) -> Matrix:
        return self.weights.matrix @ values

    def filtered(self, values: Matrix, coefficient: float) -> Matrix:
        return values - coefficient * self.lag(values) if coefficient else values

    def regressors(self, form: Form) -> Regressors:
        if not form.lagged_predictors:
            return self._plain
        return self._with_all_lags if form.lagged_intercept or not self.weights.standardised else self._with_lags

    def check_names(self) -> None:
        names = self._plain.names
        taken = sorted(set(names) & {"rho", "lambda", *(f"W*{name}" for name in names)})
        if taken:
            raise InputError(
                tr('The predictor "{name}" has the name of one of the model\'s own terms. Rename it.', name=taken[0])
            )

    @property
    def has_islands(self) -> bool:
        return bool(self.weights.statistics["islands"])

    @property
    def nesting_durbin(self) -> Form:
        """The Durbin model that contains the error model. With islands, the lag of the intercept is no constant."""
        return replace(FORMS["durbin"], lagged_intercept=self.has_islands)

    @cached_property
    def own_order(self) -> Indices:
        return run_cancellable(lambda: self.sample.own_order, self.determinant.check_cancelled)

    @cached_property
    def _plain(self) -> Regressors:
        names = tuple(self.regimes.tag(self.sample.names[term], regime) for term, regime in self.regimes.columns)
        return Regressors(self.regimes.design, names)

    @cached_property
    def _with_lags(self) -> Regressors:
        """Without the lag of the intercept, as other packages have it for standardised weights."""
        return self._lags_from(1)

    @cached_property
    def _with_all_lags(self) -> Regressors:
        return self._lags_from(0)

    def _lags_from(self, first: int) -> Regressors:
        plain, count = self._plain, len(self._plain.names)
        sources = np.arange(first, count)
        columns = np.hstack([plain.matrix, self.lag(plain.matrix[:, sources])])
        self.determinant.check_cancelled()
        kept = [at for at in independent_columns(columns) if at >= count]
        lagged = tuple(sources[np.array(kept, dtype=int) - count].tolist())
        self.determinant.check_cancelled()
        if not lagged:
            raise InputError(tr("This model needs a predictor whose average over the neighbours differs from itself."))
        if len(self.sample) < count + len(lagged) + SPARE_ROWS:
            raise InputError(
                tr(
                    "With the predictors' lags this model has {terms} terms, which is too many for {rows} rows. "
                    "Remove predictors, or choose a model without lags.",
                    terms=count + len(lagged),
                    rows=len(self.sample),
                )
            )
        lost = [f"W*{plain.names[at]}" for at in sources if at not in lagged and self.regimes.columns[at][0]]
        warnings = (
            (tr("These lags follow from other terms, and are left out: {terms}.", terms=joined(lost)),) if lost else ()
        )
        names = (*plain.names, *(f"W*{plain.names[at]}" for at in lagged))
        return Regressors(columns[:, [*range(count), *kept]], names, lagged, warnings)


@dataclass(frozen=True, eq=False)
class Solution:
    """One fitted model. `covariance` is of `beta`, then of rho and lambda if the form has them."""

    form: Form
    regressors: Regressors
    beta: Vector
    rho: float
    lambda_: float
    covariance: Matrix
    statistics: Mapping[str, float] = field(default_factory=dict)
    df: float = np.inf

    @property
    def names(self) -> list[str]:
        return [*self.regressors.names, *["rho"] * self.form.lag, *["lambda"] * self.form.error]

    @property
    def estimates(self) -> Vector:
        return np.array([*self.beta, *[self.rho] * self.form.lag, *[self.lambda_] * self.form.error])


def scaled_inverse(matrix: Matrix) -> Matrix:
    """The pseudo-inverse of a covariance or information matrix. What it counts as zero does not depend on units."""
    sizes = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    scales = np.outer(sizes, sizes)
    return np.linalg.pinv(matrix / scales, 1e-12, hermitian=True) / scales


def disturbances(problem: SpatialProblem, regressors: Regressors, beta: Vector, rho: float) -> Vector:
    """u."""
    return problem.filtered(problem.sample.response, rho) - dense.apply(regressors.matrix, beta)
