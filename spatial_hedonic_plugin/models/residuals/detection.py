"""Whether the residuals of a mixed model with independent errors show that they are not independent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...language import tr
from ...progress import Progress, silent
from ...space.correlation import NEIGHBOURS, neighbour_correlation, null_sd
from ..result import Result

RESIDUALS = ("automatic", "independent", "correlated")  # the choices of the option
CRITICAL_Z = 2.5  # one-sided; `null_sd` is an upper bound, so well under 1% of independent samples pass it
LEAST_MORAN = 0.01  # in a very large sample, a smaller excess is significant but harmless
ENOUGH_ROWS = 50_000  # give Moran's I to within 0.002
TAIL_SHARE = 0.01  # of the residuals at each end are pulled in, since a few mistyped prices would hide any correlation


def shows_correlation(result: Result, progress: Progress = silent) -> bool:
    """Whether Moran's I of the winsorised residuals is clearly above what independent errors would give."""
    residuals = result.values["residual"]
    n = len(residuals)
    winsorised = np.clip(residuals, *np.quantile(residuals, [TAIL_SHARE, 1 - TAIL_SHARE]))
    # Among sales on one spot, the order decides which are the nearest. This one is random, but the same for any input.
    order = result.sample.own_order[np.random.default_rng(0).permutation(n)]
    points = result.sample.coordinates[order]
    moran = neighbour_correlation(points, winsorised[order], progress, stride=max(n // ENOUGH_ROWS, 1))
    return moran - _expected_moran(result) > max(CRITICAL_Z * null_sd(n), LEAST_MORAN)


def _expected_moran(result: Result) -> float:
    """With independent errors it is below 0, because the fit has taken smooth patterns out of the residuals.

    For the hat matrix H and the weights W, it is about -tr(WH) / (n - tr H). Only the effects that are smooth over
    space count in tr(WH), and they are worth m patterns. By Weyl's law the j-th smoothest pattern of n places has a
    Moran's I of about 1 - k j / 2n among k neighbours. Shrinkage spreads the m patterns over j up to about 4m / 3.
    """
    n = len(result.sample)
    m = result.statistics.get("spatial_df", 0.0)  # the linear model has none
    smoothness = max(1 - NEIGHBOURS * m / (3 * n), 0.0)
    return -smoothness * m / (n - m)


def as_fallback(independent: Result) -> Result:
    """For the automatic choice, where correlated residuals were called for but could not be fitted."""
    warning = tr(
        "Correlated residuals could not be fitted, so they are taken as independent. To see the cause, set Residuals "
        "to correlated."
    )
    return replace(independent, warnings=(*independent.warnings, warning))
