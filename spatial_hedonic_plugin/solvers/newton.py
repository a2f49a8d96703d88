"""A trust-region Newton search within bounds, for a function with an exact gradient and an approximate Hessian.

scipy's bounded methods either ignore the Hessian (L-BFGS-B needs about four times the steps here, and its first ones
jump to the bounds) or stay off the bounds, where a variance of zero lies.
"""

from __future__ import annotations

from typing import Callable, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import linalg, optimize

from ..arrays import Matrix, Vector

MAX_ITERATIONS = 200
NEAR_OPTIMUM = 2.0  # only steps that lower the deviance by less than this are used to correct the Hessian
BFGS_MEMORY = 8  # the number of such steps that are kept
ROUNDING = 1e-13  # a decrease below this share of the deviance is lost in rounding
LOOSE_TOLERANCE = 1e-3  # a search that rounding ends still counts as converged within this


class Evaluation(Protocol):
    """The function at one point."""

    @property
    def parameters(self) -> Vector: ...

    @property
    def deviance(self) -> float: ...

    @property
    def gradient(self) -> Vector: ...

    @property
    def hessian(self) -> Matrix:
        """A positive semi-definite approximation."""

    @property
    def max_steps(self) -> Vector:
        """The longest step that the search may take in each parameter."""


class _SecantPair(NamedTuple):
    step: Vector
    gradient_change: Vector


P = TypeVar("P", bound=Evaluation)


def minimise(
    evaluate: Callable[[Vector], P], start: Vector, lower: Vector, upper: Vector, *, tolerance: float
) -> tuple[P, bool]:
    """The last point of the search, and whether it converged: the predicted decrease fell below `tolerance`.

    The trust region is the box of ± radius × `max_steps`, with a radius of at most 1. `evaluate` may raise
    `LinAlgError` anywhere but at the start.
    """
    point = evaluate(np.clip(start, lower, upper))
    radius = 1.0
    free = np.flatnonzero(lower < upper)
    secants: list[_SecantPair] = []
    for _ in range(MAX_ITERATIONS):
        current = point.parameters[free]
        gradient = point.gradient[free]
        max_steps = point.max_steps[free]
        hessian = _damped_bfgs(point.hessian[np.ix_(free, free)], secants)
        low = np.maximum(lower[free] - current, -radius * max_steps)
        high = np.minimum(upper[free] - current, radius * max_steps)
        step = _minimise_quadratic(gradient, hessian, low, high)
        predicted_decrease = -(gradient @ step + step @ hessian @ step / 2)
        if predicted_decrease < tolerance * radius or predicted_decrease < ROUNDING * abs(point.deviance):
            return point, predicted_decrease < max(tolerance, LOOSE_TOLERANCE) * radius

        parameters = point.parameters.copy()
        parameters[free] += step
        try:
            trial = evaluate(np.clip(parameters, lower, upper))
        except np.linalg.LinAlgError:
            trial = point
        decrease = point.deviance - trial.deviance
        if decrease <= 0:  # reject the step, and shrink the region to a third of it
            radius = float(np.abs(step / max_steps).max()) / 3
            secants = []
            continue
        if decrease < NEAR_OPTIMUM:
            secants = [*secants[1 - BFGS_MEMORY :], _SecantPair(step, trial.gradient[free] - gradient)]
        else:
            secants = []
        point = trial
        radius = min(1.0, 2 * radius if decrease > predicted_decrease / 2 else radius)
    return point, False


def _damped_bfgs(hessian: Matrix, secants: list[_SecantPair]) -> Matrix:
    """The Hessian B after a BFGS update for each step s and change of gradient y.

    Powell's damping keeps it positive definite: y is moved towards Bs until s'y is at least 0.2 s'Bs.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    smallest = 1e-7 + 1e-12 * eigenvalues[-1]  # makes a semi-definite matrix definite
    hessian = eigenvectors * np.maximum(eigenvalues, smallest) @ eigenvectors.T
    for s, y in secants:
        b_s = hessian @ s
        s_y = s @ y
        s_b_s = s @ b_s
        if s_y < 0.2 * s_b_s:
            y = b_s + 0.8 * s_b_s / (s_b_s - s_y) * (y - b_s)
        hessian = hessian + np.outer(y, y) / (s @ y) - np.outer(b_s, b_s) / s_b_s
    return hessian


def _minimise_quadratic(gradient: Vector, hessian: Matrix, low: Vector, high: Vector) -> Vector:
    """The step s between `low` and `high` that minimises g's + s'Bs / 2.

    With B = R'R, that is the bounded least-squares problem |R s + R'⁻¹ g|². B is first scaled to a unit diagonal.
    """
    scale = hessian.diagonal() ** -0.5
    ridge = 1e-10 * np.eye(len(scale))  # so that rounding cannot make the factorisation fail
    root = linalg.cholesky(hessian * np.outer(scale, scale) + ridge)
    target = -linalg.solve_triangular(root, gradient * scale, trans="T")
    return scale * optimize.lsq_linear(root, target, (low / scale, high / scale), method="bvls", tol=1e-14).x
