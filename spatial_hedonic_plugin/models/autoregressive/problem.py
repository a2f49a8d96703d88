"""What all the models of one sample share: the weights W, the regimes, and the regressors X and WX."""

from __future__ import annotations

from dataclasses import dataclass, replace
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
from .specification import SPECIFICATIONS, Specification

INTERCEPT = 0  # its position among the sample's terms, and among the columns of X


@dataclass(frozen=True, eq=False)
class Regressors:
    """The columns of X, and then those of WX."""

    matrix: Matrix  # (n, k)
    names: tuple[str, ...]
    lagged: tuple[int, ...] = ()  # for each column of WX, its column of X
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SpatialProblem:
    """With regimes, X has a column for each term in each regime."""

    sample: Sample
    weights: Weights
    regimes: Regimes
    determinant: LogDeterminant

    def check_cancelled(self) -> None:
        self.determinant.check_cancelled()

    def lag(self, values: Matrix) -> Matrix:
        """The spatial lag, W `values`."""
        return self.weights.matrix @ values

    def filtered(self, values: Matrix, coefficient: float) -> Matrix:
        """(I - `coefficient` W) `values`: the spatial Cochrane-Orcutt transformation."""
        return values - coefficient * self.lag(values) if coefficient else values

    def disturbances(self, regressors: Regressors, beta: Vector, rho: float) -> Vector:
        """u = y - rho Wy - [X, WX] beta."""
        return self.filtered(self.sample.response, rho) - dense.apply(regressors.matrix, beta)

    def regressors(self, specification: Specification) -> Regressors:
        if not specification.lagged_predictors:
            return self._unlagged
        if specification.lagged_intercept or not self.weights.standardised:
            return self._with_all_lags
        return self._with_predictor_lags

    def check_names(self) -> None:
        names = self._unlagged.names
        reserved = {"rho", "lambda", *(f"W*{name}" for name in names)}
        clashes = sorted(reserved.intersection(names))
        if clashes:
            raise InputError(
                tr('The predictor "{name}" has the name of one of the model\'s own terms. Rename it.', name=clashes[0])
            )

    @property
    def nesting_durbin(self) -> Specification:
        """The Durbin model that contains the error model. With islands, the lag of the intercept is not constant."""
        has_islands = bool(self.weights.statistics["islands"])
        return replace(SPECIFICATIONS["durbin"], lagged_intercept=has_islands)

    @cached_property
    def canonical_order(self) -> Indices:
        """An order of the rows that does not depend on their order in the input."""
        return run_cancellable(lambda: self.sample.own_order, self.check_cancelled)

    @cached_property
    def _unlagged(self) -> Regressors:
        names = tuple(self.regimes.tag(self.sample.names[term], regime) for term, regime in self.regimes.columns)
        return Regressors(self.regimes.design, names)

    @cached_property
    def _with_predictor_lags(self) -> Regressors:
        """Without the lag of the intercept, as in other packages when the weights are standardised."""
        return self._with_lags_from(INTERCEPT + 1)

    @cached_property
    def _with_all_lags(self) -> Regressors:
        return self._with_lags_from(INTERCEPT)

    def _with_lags_from(self, first: int) -> Regressors:
        """X, and the lags of its columns from `first` on. A lag that is collinear with earlier columns is left out."""
        x = self._unlagged
        n_unlagged = len(x.names)
        candidates = np.arange(first, n_unlagged)
        columns = np.hstack([x.matrix, self.lag(x.matrix[:, candidates])])
        self.check_cancelled()
        kept = [column for column in independent_columns(columns) if column >= n_unlagged]
        lagged = tuple(int(candidates[column - n_unlagged]) for column in kept)
        self.check_cancelled()
        if not lagged:
            raise InputError(tr("This model needs a predictor whose average over the neighbours differs from itself."))
        if len(self.sample) < n_unlagged + len(lagged) + SPARE_ROWS:
            raise InputError(
                tr(
                    "With the predictors' lags this model has {terms} terms, which is too many for {rows} rows. "
                    "Remove predictors, or choose a model without lags.",
                    terms=n_unlagged + len(lagged),
                    rows=len(self.sample),
                )
            )
        terms = [term for term, _ in self.regimes.columns]
        dropped = [
            f"W*{x.names[column]}" for column in candidates if column not in lagged and terms[column] != INTERCEPT
        ]
        warnings = []
        if dropped:
            warnings.append(
                tr("These lags are collinear with other terms, and are left out: {terms}.", terms=joined(dropped))
            )
        names = (*x.names, *(f"W*{x.names[column]}" for column in lagged))
        return Regressors(columns[:, [*range(n_unlagged), *kept]], names, lagged, tuple(warnings))
