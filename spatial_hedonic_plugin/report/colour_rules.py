"""The rules for colouring a map that the report and the layers in QGIS share."""

from __future__ import annotations

import numpy as np

from ..arrays import Vector

TAIL = 0.005  # the share of the values that lie beyond each end of a colour ramp, so that outliers do not stretch it
# If the ramp's near end is beyond this share of the way from the centre to its far end, diverging colours would all
# look alike.
ONE_SIDED = 0.4


def single_side(values: Vector, *, low: float, high: float, centre: float) -> int:
    """Whether a map should use the shades of one hue in place of a diverging ramp.

    Returns 1 if `values` all lie far above `centre`, -1 if far below it, and otherwise 0. `low` and `high` are the
    ends of the ramp: the values' range without the tails. NaN is ignored.
    """
    near, far = sorted([low - centre, high - centre], key=abs)
    if far == 0 or near / far <= ONE_SIDED:
        return 0
    side = 1 if far > 0 else -1
    signs = np.sign(values[~np.isnan(values)] - centre)
    return side if (signs == side).all() else 0
