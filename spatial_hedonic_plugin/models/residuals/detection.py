"""Whether the residuals of a model with independent errors show that they are not independent."""

from __future__ import annotations

import numpy as np

from ...arrays import Points, Vector
from ...progress import Progress, silent
from ...space.correlation import is_notable, neighbour_correlation

RESIDUALS = ("automatic", "independent", "correlated")  # the choices of the option
LEAST_MORAN = 0.01  # in a very large sample, a smaller Moran's I is significant but harmless
ENOUGH_ROWS = 50_000  # give Moran's I to within 0.002
TAIL_SHARE = 0.01  # of the residuals at each end are pulled in, since a few mistyped prices would hide any correlation


def shows_correlation(points: Points, residuals: Vector, progress: Progress = silent) -> bool:
    """By Moran's I of the winsorised residuals."""
    winsorised = np.clip(residuals, *np.quantile(residuals, [TAIL_SHARE, 1 - TAIL_SHARE]))
    stride = max(len(points) // ENOUGH_ROWS, 1)
    return is_notable(neighbour_correlation(points, winsorised, progress, stride), len(points), least=LEAST_MORAN)
