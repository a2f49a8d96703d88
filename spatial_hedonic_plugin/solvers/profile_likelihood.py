"""The profile likelihood of one parameter, and the interval that it gives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats
from scipy.interpolate import PchipInterpolator

from ..arrays import Matrix, Vector
from .variance_search import Evaluation, Objective

FAR_ENOUGH = 10.0  # rise of the deviance at which a side ends
GAIN = 0.002  # the error left in each deviance


@dataclass(frozen=True, eq=False)
class Profile:
    values: Vector  # of the parameter, rising
    deviances: Vector  # above that of the optimum from which the profile set out
    interval: tuple[float, float]  # the outermost values that a likelihood-ratio test accepts; NaN if that is a bound
    best: Evaluation  # that optimum, unless the profile met a better one


def profile(objective: Objective, optimum: Evaluation, position: int, covariance: Matrix, confidence: float) -> Profile:
    """Walks out from `optimum` on both sides, refitting the other parameters at each value of one."""
    points = [optimum, *(point for side in (-1, 1) for point in _walk(objective, optimum, position, covariance, side))]
    limit = stats.norm.ppf(0.5 + confidence / 2)
    first = _through(points, optimum, position, limit)
    for end in filter(np.isfinite, first.interval):
        if np.abs(first.values - end).min() > 1e-6:
            path = np.array(sorted((point.parameters for point in points), key=lambda row: row[position]))
            start = np.array([np.interp(end, path[:, position], column) for column in path.T])
            points.append(objective.descend(start, hold=[position], gain=GAIN))
    return _through(points, optimum, position, limit)


def _walk(
    objective: Objective, optimum: Evaluation, position: int, covariance: Matrix, side: int
) -> Iterator[Evaluation]:
    """Steps of about one standard error, each started where the last two point."""
    bound = (objective.upper if side > 0 else objective.lower)[position]
    spread = np.sqrt(covariance[position, position])
    drift = covariance[position] / spread**2 if spread else np.eye(len(covariance))[position]
    last, stride = optimum, float(np.clip(spread or 0.25, 0.005, 0.25))
    while side * (bound - last.parameters[position]) > 1e-9 and last.deviance < optimum.deviance + FAR_ENOUGH:
        move = side * min(stride, abs(bound - last.parameters[position]))
        following = objective.descend(last.parameters + move * drift, hold=[position], gain=GAIN)
        rise = abs(_root(following, optimum) - _root(last, optimum))
        drift, last = (following.parameters - last.parameters) / move, following
        stride = min(stride * float(np.clip(1.1 / max(rise, 1e-9), 0.5, 2)), 1.0)
        yield following


def _through(points: list[Evaluation], optimum: Evaluation, position: int, limit: float) -> Profile:
    """Interpolates the signed root of the deviance, which is nearly straight."""
    points = sorted(points, key=lambda point: point.parameters[position])
    values = np.array([point.parameters[position] for point in points])
    roots = np.array([_root(point, optimum) for point in points])
    curve = PchipInterpolator(values, roots * np.sign(values - optimum.parameters[position]))

    def crossing(inner: int, side: int) -> float:
        if not 0 <= inner + side < len(values):
            return np.nan
        return float(optimize.brentq(lambda value: curve(value) - side * limit, values[inner], values[inner + side]))

    accepted = np.flatnonzero(roots < limit)
    deviances = np.array([point.deviance - optimum.deviance for point in points])
    interval = crossing(accepted[0], -1), crossing(accepted[-1], 1)
    return Profile(values, deviances, interval, points[int(deviances.argmin())])


def _root(point: Evaluation, optimum: Evaluation) -> float:
    return float(np.sqrt(max(point.deviance - optimum.deviance, 0)))
