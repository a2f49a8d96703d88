"""The profile likelihood of one parameter, and its likelihood-ratio confidence interval.

The profile deviance D(x) is the lowest deviance with the parameter fixed at x. Its signed root,
±√(D(x) - D(estimate)), is nearly linear in x and about standard normal. The interval ends where that root equals the
normal quantile.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats
from scipy.interpolate import PchipInterpolator

from ..arrays import Matrix, Vector
from .variance_search import Evaluation, Objective

MAX_RISE = 10.0  # each side of the profile ends once the deviance has risen by this much
TOLERANCE = 0.002  # in each profile deviance
MIN_FIRST_STEP = 0.005  # the first step is one standard error, within these limits
MAX_FIRST_STEP = 0.25
MAX_STEP = 1.0
ROOT_PER_STEP = 1.1  # later steps aim to change the root of the deviance by this much


@dataclass(frozen=True, eq=False)
class Profile:
    values: Vector  # of the parameter, in rising order
    deviances: Vector  # less that of the optimum from which the profile started
    interval: tuple[float, float]  # the outermost values that a likelihood-ratio test accepts; NaN if that is a bound
    best: Evaluation  # that optimum, unless the profile found a better one


def profile(objective: Objective, optimum: Evaluation, position: int, covariance: Matrix, confidence: float) -> Profile:
    """The profile of the parameter at `position`. `covariance` is that of all parameters at the `optimum`."""
    points = [optimum]
    for side in (-1, 1):
        points += _profile_one_side(objective, optimum, position, covariance, side)
    critical_root = stats.norm.ppf(0.5 + confidence / 2)
    first_pass = _interpolate(points, optimum, position, critical_root)

    # One more fit at each end of the interval makes that end more exact.
    for end in filter(np.isfinite, first_pass.interval):
        already_fitted = np.abs(first_pass.values - end).min() <= 1e-6
        if not already_fitted:
            path = np.array(sorted((point.parameters for point in points), key=lambda row: row[position]))
            start = np.array([np.interp(end, path[:, position], column) for column in path.T])
            points.append(objective.descend(start, hold=[position], gain=TOLERANCE))
    return _interpolate(points, optimum, position, critical_root)


def _profile_one_side(
    objective: Objective, optimum: Evaluation, position: int, covariance: Matrix, side: int
) -> Iterator[Evaluation]:
    """Fits at steps of about one standard error, below the estimate (`side` -1) or above it (1).

    Each fit starts from a linear extrapolation of the last two.
    """
    bound = (objective.upper if side > 0 else objective.lower)[position]
    std_error = np.sqrt(covariance[position, position])  # 0 for an estimate on a bound
    # How all parameters move with this one; at first, their regression on it.
    direction = covariance[position] / std_error**2 if std_error else np.eye(len(covariance))[position]
    step_length = float(np.clip(std_error or MAX_FIRST_STEP, MIN_FIRST_STEP, MAX_FIRST_STEP))
    last = optimum
    while side * (bound - last.parameters[position]) > 1e-9 and last.deviance < optimum.deviance + MAX_RISE:
        step = side * min(step_length, abs(bound - last.parameters[position]))
        point = objective.descend(last.parameters + step * direction, hold=[position], gain=TOLERANCE)
        root_change = abs(_root_deviance(point, optimum) - _root_deviance(last, optimum))
        growth = float(np.clip(ROOT_PER_STEP / max(root_change, 1e-9), 0.5, 2))
        step_length = min(step_length * growth, MAX_STEP)
        direction = (point.parameters - last.parameters) / step
        last = point
        yield point


def _interpolate(points: list[Evaluation], optimum: Evaluation, position: int, critical_root: float) -> Profile:
    """The profile through `points`, by monotone cubic interpolation of the signed root."""
    points = sorted(points, key=lambda point: point.parameters[position])
    values = np.array([point.parameters[position] for point in points])
    roots = np.array([_root_deviance(point, optimum) for point in points])
    signed_root = PchipInterpolator(values, roots * np.sign(values - optimum.parameters[position]))

    def interval_end(last_accepted: int, side: int) -> float:
        first_rejected = last_accepted + side
        if not 0 <= first_rejected < len(values):
            return np.nan
        target = side * critical_root
        return float(optimize.brentq(lambda x: signed_root(x) - target, values[last_accepted], values[first_rejected]))

    accepted = np.flatnonzero(roots < critical_root)
    deviances = np.array([point.deviance - optimum.deviance for point in points])
    interval = (interval_end(accepted[0], -1), interval_end(accepted[-1], 1))
    return Profile(values, deviances, interval, best=points[int(deviances.argmin())])


def _root_deviance(point: Evaluation, optimum: Evaluation) -> float:
    return float(np.sqrt(max(point.deviance - optimum.deviance, 0)))
