"""Spatial two-stage least squares (2SLS), in which X, WX and W²X are the instruments for Wy.

The model is y = Z delta + u, with Z = [X, Wy] and delta = (beta, rho). Both sides are first filtered by I - lambda W,
and so is the instrument X; WX and W²X are not. Without Wy, this is ordinary least squares if lambda is 0, and feasible
generalised least squares otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...data.rank import independent_columns
from ...errors import InputError
from ...language import tr
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from .problem import SpatialProblem
from .specification import Specification


@dataclass(frozen=True, eq=False)
class TwoStageFit:
    """With the filtered errors e, the sampling error of the estimates is P'e."""

    estimates: Vector  # delta
    influence: Matrix  # P = Ẑ (Ẑ'Ẑ)⁻¹, where Ẑ is the projection of the filtered Z on the instruments; shaped as Z
    filtered_regressors: Matrix  # (I - lambda W) Z
    disturbances: Vector  # u = y - Z delta, not filtered


def two_stage_least_squares(problem: SpatialProblem, specification: Specification, lambda_: float) -> TwoStageFit:
    response = problem.sample.response
    x = problem.regressors(specification).matrix
    problem.check_cancelled()
    z = np.column_stack([x, problem.lag(response)]) if specification.lag else x
    filtered = problem.filtered(z, lambda_)
    projected = _first_stage(problem, specification, x, filtered) if specification.lag else filtered
    problem.check_cancelled()
    second_stage = LeastSquares(projected, problem.filtered(response, lambda_))
    problem.check_cancelled()
    influence = dense.product(second_stage.basis, second_stage.to_terms.T)
    disturbances = response - dense.apply(z, second_stage.coefficients)
    return TwoStageFit(second_stage.coefficients, influence, filtered, disturbances)


def _first_stage(problem: SpatialProblem, specification: Specification, x: Matrix, filtered: Matrix) -> Matrix:
    """Ẑ: the `filtered` Z, with its last column, Wy, replaced by its fit on the instruments."""
    exogenous = filtered[:, :-1]
    endogenous = filtered[:, -1]
    # As in spatialreg, the intercept is lagged only in 2SLS with unstandardised weights.
    skip_intercept = problem.weights.standardised or specification.error
    wx = problem.lag(x[:, 1:] if skip_intercept else x)
    instruments = np.hstack([exogenous, wx, problem.lag(wx)])
    problem.check_cancelled()
    instruments = instruments[:, independent_columns(instruments)]
    problem.check_cancelled()
    residuals = LeastSquares(instruments, endogenous, may_be_exact=True).residuals
    problem.check_cancelled()
    projected = np.column_stack([exogenous, endogenous - residuals])
    if len(independent_columns(projected)) < projected.shape[1]:
        raise InputError(
            tr(
                "By moments, a lag model needs a predictor that varies among neighbours, as an instrument for their "
                "prices. Add one, or use maximum likelihood."
            )
        )
    return projected
