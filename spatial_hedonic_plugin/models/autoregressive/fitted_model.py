"""A fitted model's values at each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...solvers import dense
from ..result import fitted_columns
from .problem import SpatialProblem
from .solution import Solution


@dataclass(frozen=True, eq=False)
class FittedModel:
    problem: SpatialProblem
    solution: Solution
    disturbances: Vector  # u
    trend: Vector  # the reduced form, (I - rho W)⁻¹ (X beta + WX theta); NaN if rho is beyond its limit

    @property
    def errors(self) -> Vector:
        """e = (I - lambda W) u."""
        return self.problem.filtered(self.disturbances, self.solution.lambda_)

    @property
    def spillover(self) -> Vector:
        """rho y + X theta + lambda u: what each sale adds to its neighbours, before the weights."""
        solution = self.solution
        design = self.problem.regimes.design
        theta = solution.beta[design.shape[1] :]
        x_theta = dense.apply(design[:, list(solution.regressors.lagged)], theta)
        return solution.rho * self.problem.sample.response + x_theta + solution.lambda_ * self.disturbances

    @property
    def beta_by_regime(self) -> Matrix:
        """(R, terms), with NaN for a level that a regime lacks."""
        regimes = self.problem.regimes
        beta = np.full((len(regimes), len(self.problem.sample.terms)), np.nan)
        for (term, regime), estimate in zip(regimes.columns, self.solution.beta):
            beta[regime, term] = estimate
        return beta

    def columns(self) -> dict[str, Vector]:
        sample = self.problem.sample
        return {
            **fitted_columns(sample, sample.response - self.errors),
            "trend": self.trend,
            "raw_residual": sample.response - self.trend,
            "spatial": self.problem.lag(self.spillover),
        }
