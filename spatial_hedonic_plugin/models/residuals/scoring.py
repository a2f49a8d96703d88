"""Fits a whitened mixed model with Student's t innovations, by Fisher scoring.

With the whitened fitted values f and the innovations e = By - f, each step replaces By by the working response

    f + ψ(e) / mean ψ'(e),    ψ(e) = e (df + 1) / (df + e² / scale²)

and solves the normal mixed model again (Huber 1981, "pseudo-observations"). At convergence this is the estimate of
iteratively reweighted least squares. But the weights of the other columns never change, so their cross-products are
summed only once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, cast

import numpy as np

from ...arrays import Vector
from ...solvers.mixed_model import Likelihood
from ...solvers.variance_search import Design, Evaluation, Objective
from .whitened import WhitenedColumns, WorkingResponse

MAX_ROUNDS = 20  # of scoring, each followed by a search for the variances and ranges
WHOLE_ROUNDS = 3  # later ones move the parameters only halfway, since a small sample can swing between two fits
MAX_STEPS = 30  # of scoring in one round
STEP_LENGTH = 0.85  # a whole step can overshoot where one row decides a coefficient
SETTLED_FIT = 1e-3  # scoring ends when a step moves the fitted values by less: their sum of squares over σ²
SETTLED_DEVIANCE = 1e-2  # the rounds end when the search gains less


class RobustDesign(Design, Protocol):
    """A design of whitened columns, whose response can be replaced."""

    def with_response(self, response: WorkingResponse) -> RobustDesign: ...

    def fitted(self, parameters: Vector, likelihood: Likelihood) -> Vector:
        """The fitted values at the sample's rows, not whitened."""


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The end of the scoring. `objective` and `optimum` are those of the normal model for `response`."""

    whitened: WhitenedColumns
    response: WorkingResponse
    objective: Objective
    optimum: Evaluation
    converged: bool

    def residuals_at(self, likelihood: Likelihood) -> Vector:
        """u = y - fitted, not whitened, at the optimum's ranges and the variances of `likelihood`: (n,)."""
        design_parameters = self.optimum.parameters[self.objective.variance_count :]
        fitted = cast(RobustDesign, self.objective.design).fitted(design_parameters, likelihood)
        return self.whitened.structure.linear.residuals - fitted

    @cached_property
    def deviance_correction(self) -> float:
        """What turns the normal model's deviance into that of the prices, by Laplace's approximation.

        The normal density of the working residuals is taken out. Student's density of the innovations is put in, with
        the determinant of the whitening.
        """
        likelihood = self.optimum.likelihood
        variance = likelihood.error_variance
        innovations = self.whitened.whitener @ self.residuals_at(likelihood)
        errors = self.response.errors.rescaled(innovations, _residual_df(likelihood))
        normal = len(innovations) * np.log(2 * np.pi * variance) + likelihood.residual_squares / variance
        return float(errors.deviances(innovations).sum() - normal + self.whitened.residuals.whitener.log_determinant)


def fit_robustly(
    whitened: WhitenedColumns, response: WorkingResponse, objective: Objective, optimum: Evaluation
) -> RobustFit:
    """Starts from the `optimum` of an `objective` whose design is a `RobustDesign` with that `response`."""
    converged = np.isinf(response.errors.df)  # then the working response is By itself
    for round_number in range(0 if converged else MAX_ROUNDS):
        response, objective, scored = _score(whitened, response, objective, optimum)
        optimum = objective.minimise(scored.parameters, gain=SETTLED_DEVIANCE / 10)
        converged = scored.deviance - optimum.deviance < SETTLED_DEVIANCE
        if converged:
            break
        if round_number >= WHOLE_ROUNDS:
            optimum = objective.at((scored.parameters + optimum.parameters) / 2)
    optimum = objective.minimise(optimum.parameters)
    return RobustFit(whitened, response, objective, optimum, bool(converged))


def _score(
    whitened: WhitenedColumns, response: WorkingResponse, objective: Objective, point: Evaluation
) -> tuple[WorkingResponse, Objective, Evaluation]:
    """Steps of Fisher scoring at fixed variances and ranges."""
    previous = np.inf
    for _ in range(MAX_STEPS):
        fitted = whitened.whitener @ _fitted(objective, point)
        if np.sum(np.square(fitted - previous)) < SETTLED_FIT * point.likelihood.error_variance:
            break
        previous = fitted
        innovations = whitened.observed - fitted
        errors = response.errors.rescaled(innovations, _residual_df(point.likelihood))
        target = fitted + errors.working_residuals(innovations)
        response = whitened.working_response(response.values + STEP_LENGTH * (target - response.values), errors)
        objective = objective.with_design(cast(RobustDesign, objective.design).with_response(response))
        point = objective.at(point.parameters)
    return response, objective, point


def _fitted(objective: Objective, point: Evaluation) -> Vector:
    return cast(RobustDesign, objective.design).fitted(point.parameters[objective.variance_count :], point.likelihood)


def _residual_df(likelihood: Likelihood) -> float:
    """n less the effective number of random coefficients, which is RSS / σ² at the optimum."""
    return likelihood.residual_squares / likelihood.error_variance
