"""Newton's method, which comes near a quantile regression's solution in a few passes over the rows.

Over many rows the check loss is nearly smooth, and its curvature is the density of the residuals at zero. The simplex
method finishes the work, so nothing here enters an estimate.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..arrays import Indices, Matrix, Vector
from . import dense

SWEEPS = 8
CLOSE = 1e-6  # residuals below this count as equally small


def lasso_step(curvature: Matrix, pull: Vector, bounds: Vector, start: Vector) -> Vector:
    """Roughly, the step that minimises a quadratic plus `bounds` × |coefficients|, by guessing their signs in turn."""
    found, signs = start, None
    target = pull + dense.apply(curvature, start)
    for _ in range(SWEEPS):
        alone = target - dense.apply(curvature, found) + curvature.diagonal() * found
        before, signs = signs, np.sign(alone) * (np.abs(alone) > bounds)
        if before is not None and np.array_equal(before * bounds, signs * bounds):
            break
        kept, found = np.flatnonzero(signs), np.zeros(len(start))
        if len(kept):
            found[kept] = lapack.dposv(curvature[kept][:, kept], (target - signs * bounds)[kept])[1]
    return found - start


def nearest_basis(design: Matrix, residuals: Vector) -> Indices:
    """As many independent rows as there are columns, with small residuals: those on which elimination pivots."""
    swaps = lapack.dgetrf(design / (np.abs(residuals) + CLOSE)[:, None])[1]
    order = np.arange(len(design))
    for at, other in enumerate(swaps):
        order[at], order[other] = order[other], order[at]
    return order[: len(swaps)]
