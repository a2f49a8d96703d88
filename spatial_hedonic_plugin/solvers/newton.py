"""A trust-region Newton search within bounds, for a function whose curvature is known only roughly.

scipy's bounded methods either ignore curvature (L-BFGS-B needs about four times the steps here, and its first ones
leap to the bounds) or stay off the bounds, where a variance of zero lies.
"""

from __future__ import annotations

from typing import Callable, Protocol, TypeVar

import numpy as np
from scipy import linalg, optimize

from ..arrays import Matrix, Vector

MAX_STEPS = 200
NEAR = 2.0  # a step that gains less than this tells the true curvature, and corrects the rough one
MEMORY = 8


class Evaluation(Protocol):
    @property
    def parameters(self) -> Vector: ...

    @property
    def deviance(self) -> float: ...

    @property
    def gradient(self) -> Vector: ...

    @property
    def curvature(self) -> Matrix:
        """Positive semi-definite."""

    @property
    def strides(self) -> Vector:
        """The longest sensible step in each parameter."""


P = TypeVar("P", bound=Evaluation)


def descend(
    evaluate: Callable[[Vector], P], start: Vector, lower: Vector, upper: Vector, gain: float
) -> tuple[P, bool]:
    """The point from which a step promises less than `gain`, and whether one was reached.

    `evaluate` may raise `LinAlgError` anywhere but at the start.
    """
    point, trust = evaluate(np.clip(start, lower, upper)), 1.0
    free = np.flatnonzero(lower < upper)
    secants: list[tuple[Vector, Vector]] = []
    for _ in range(MAX_STEPS):
        here, slopes, strides = point.parameters[free], point.gradient[free], point.strides[free]
        curvature = _corrected(point.curvature[np.ix_(free, free)], secants)
        low, high = np.maximum(lower[free] - here, -trust * strides), np.minimum(upper[free] - here, trust * strides)
        move = _best_move(slopes, curvature, low, high)
        promise = -(slopes @ move + move @ curvature @ move / 2)
        if promise < gain * trust or promise < 1e-13 * abs(point.deviance):
            return point, promise < max(gain, 1e-3) * trust
        parameters = point.parameters.copy()
        parameters[free] += move
        try:
            trial = evaluate(np.clip(parameters, lower, upper))
        except np.linalg.LinAlgError:
            trial = point
        gained = point.deviance - trial.deviance
        if gained <= 0:
            trust, secants = float(np.abs(move / strides).max()) / 3, []
            continue
        secants = [*secants[1 - MEMORY :], (move, trial.gradient[free] - slopes)] if gained < NEAR else []
        point, trust = trial, min(1.0, 2 * trust if gained > promise / 2 else trust)
    return point, False


def _corrected(curvature: Matrix, secants: list[tuple[Vector, Vector]]) -> Matrix:
    """BFGS updates, damped as Powell does so that the result stays positive definite."""
    values, axes = np.linalg.eigh(curvature)
    curvature = axes * np.maximum(values, 1e-7 + 1e-12 * values[-1]) @ axes.T
    for move, change in secants:
        expected = curvature @ move
        bend, expected_bend = move @ change, move @ expected
        if bend < 0.2 * expected_bend:
            change = expected + 0.8 * expected_bend / (expected_bend - bend) * (change - expected)
        curvature = (
            curvature + np.outer(change, change) / (move @ change) - np.outer(expected, expected) / expected_bend
        )
    return curvature


def _best_move(slopes: Vector, curvature: Matrix, low: Vector, high: Vector) -> Vector:
    """The minimum of the quadratic model within a box."""
    scale = curvature.diagonal() ** -0.5
    root = linalg.cholesky(curvature * np.outer(scale, scale) + 1e-10 * np.eye(len(scale)))
    target = -linalg.solve_triangular(root, slopes * scale, trans="T")
    return scale * optimize.lsq_linear(root, target, (low / scale, high / scale), method="bvls", tol=1e-14).x
