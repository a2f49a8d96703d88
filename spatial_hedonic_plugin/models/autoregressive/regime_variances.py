"""Groupwise heteroskedasticity: normal errors with one variance σ²_r for each regime r, which has n_r rows."""

from __future__ import annotations

import numpy as np

from ...arrays import Vector
from ...data.regimes import Regimes
from ...errors import InputError
from ...language import tr

MAX_ITERATIONS = 500  # of estimating the coefficients and the variances in turn
TOLERANCE = 1e-7  # of the relative change in the ratio of any two variances
MIN_VARIANCE_RATIO = 1e-12  # a regime whose variance is a smaller share of the largest is fitted exactly


def variances_converged(variances: Vector, previous: Vector) -> bool:
    """Whether the variances have kept their ratios since the last iteration. Only the ratios affect the estimates."""
    if variances.min() < MIN_VARIANCE_RATIO * variances.max():
        raise InputError(tr("The model fits one regime exactly. Merge that regime with another."))
    return bool(np.ptp(np.log(variances / previous)) < TOLERANCE)


def sigma_statistics(regimes: Regimes, variances: Vector) -> dict[str, float]:
    """The errors' standard deviation: `sigma`, or one for each regime, such as `sigma[centre]`."""
    return {regimes.tag("sigma", regime): float(np.sqrt(variance)) for regime, variance in enumerate(variances)}
