"""The profile likelihood of one parameter, and the interval that it gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats
from scipy.interpolate import PchipInterpolator

from ..arrays import Matrix, Vector
from .search import Objective, Optimum

FAR_ENOUGH = 10.0  # rise of the deviance at which a side ends
TOLERANCE = 0.02  # leaves an error of about 0.001 in the deviance


@dataclass(frozen=True, eq=False)
class Profile:
    values: Vector  # of the parameter, rising
    deviances: Vector  # above that of the optimum from which the profile set out
    best: Optimum  # that optimum, unless the profile met a better one

    def interval(self, confidence: float) -> tuple[float, float]:
        """The outermost values that a likelihood-ratio test accepts; NaN on a side where it accepts the bound."""
        roots, limit = np.sqrt(np.maximum(self.deviances, 0)), stats.norm.ppf(0.5 + confidence / 2)
        accepted = np.flatnonzero(roots < limit)
        signed = roots * np.sign(self.values - self.values[roots.argmin()])
        curve = PchipInterpolator(self.values, signed)

        def crossing(inner: int, outer: int) -> float:
            if not 0 <= outer < len(roots):
                return np.nan
            target = limit * (outer - inner)
            return float(optimize.brentq(lambda value: curve(value) - target, *self.values[[inner, outer]]))

        return crossing(accepted[0], accepted[0] - 1), crossing(accepted[-1], accepted[-1] + 1)


def profile(objective: Objective, optimum: Optimum, position: int, covariance: Matrix) -> Profile:
    """Walks out from `optimum` on both sides, refitting the other parameters at each value of one."""
    spread = np.sqrt(covariance[position, position])
    drift = covariance[position] / spread**2 if spread else np.eye(len(covariance))[position]
    points = [optimum]
    for side, bound in ((-1, objective.lower[position]), (1, objective.upper[position])):
        last, slope, stride = optimum, drift, float(np.clip(spread or 0.25, 0.005, 0.25))
        while side * (bound - last.parameters[position]) > 1e-9 and last.deviance < optimum.deviance + FAR_ENOUGH:
            move = side * min(stride, abs(bound - last.parameters[position]))
            following = objective.descend(last.parameters + move * slope, hold=[position], tolerance=TOLERANCE)
            rise = abs(_root(following, optimum) - _root(last, optimum))
            slope, last = (following.parameters - last.parameters) / move, following
            stride = min(stride * float(np.clip(1.1 / max(rise, 1e-9), 0.5, 2)), 1.0)
            points.append(following)
    points.sort(key=lambda point: point.parameters[position])
    return Profile(
        np.array([point.parameters[position] for point in points]),
        np.array([point.deviance - optimum.deviance for point in points]),
        min(points, key=lambda point: point.deviance),
    )


def _root(point: Optimum, optimum: Optimum) -> float:
    return float(np.sqrt(max(point.deviance - optimum.deviance, 0)))
