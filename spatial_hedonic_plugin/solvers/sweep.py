"""Very many small regressions at once, by the sweep operator on their cross-products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix

TOLERANCE = 1e-10  # the share of a column's squares below which it follows from the earlier ones


@dataclass(frozen=True, eq=False)
class SweepResult:
    """The last axis of each array runs over the regressions. A dropped predictor has the coefficient 0."""

    inverse: Matrix  # of the predictors' cross-products
    coefficients: Matrix  # predictors by responses
    remainder: Matrix  # the cross-products of the responses' residuals
    dropped: Matrix  # predictors that follow from earlier ones
    entangled: Matrix  # those, and the earlier ones that they follow from


def sweep(products: Matrix, predictors: int) -> SweepResult:
    """Regresses the later columns on the first `predictors`. `products` is overwritten."""
    floors = TOLERANCE * np.einsum("iib->ib", products)[:predictors]
    dropped = np.zeros(floors.shape, dtype=bool)
    entangled = dropped.copy()
    for at in range(predictors):
        pivot, row = products[at, at], products[at].copy()
        dropped[at] = ~(pivot > floors[at])
        if dropped[at].any():
            entangled[:at] |= dropped[at] & (np.abs(row[:at]) > 1e-4)
        reciprocal = np.divide(1, pivot, out=np.zeros(len(pivot)), where=~dropped[at])
        scaled = row * reciprocal
        products -= row[:, None] * scaled
        products[at], products[:, at], products[at, at] = scaled, scaled, -reciprocal
    own, rest = slice(predictors), slice(predictors, None)
    return SweepResult(-products[own, own], products[own, rest], products[rest, rest], dropped, entangled | dropped)
