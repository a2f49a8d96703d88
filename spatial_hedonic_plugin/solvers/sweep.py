"""Very many small regressions at once, by the sweep operator on their cross-products.

With k predictors X and r responses Y, sweeping on the first k pivots turns

    [X'X  X'Y]          [-(X'X)⁻¹  B          ]
    [Y'X  Y'Y]   into   [B'        Y'Y - Y'X B],   where B = (X'X)⁻¹ X'Y.

The last axis of every array, of length b, runs over the regressions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix
from . import batched

# A predictor is collinear with the earlier ones if they leave less than this share of its sum of squares.
TOLERANCE = 1e-10
# An earlier predictor takes part in that collinearity if its coefficient in it is larger than this.
MIN_ALIAS_COEFFICIENT = 1e-4


@dataclass(frozen=True, eq=False)
class SweepResult:
    """b least-squares fits. A dropped predictor has the coefficient 0."""

    inverse_gram: Matrix  # (k, k, b): (X'X)⁻¹
    coefficients: Matrix  # (k, r, b): B
    residual_products: Matrix  # (r, r, b): E'E, for the residuals E = Y - X B
    dropped: Matrix  # (k, b): the predictors that are collinear with earlier ones
    aliased: Matrix  # (k, b): those and the earlier ones involved, whose coefficients are not identified


def sweep(products: Matrix, n_predictors: int) -> SweepResult:
    """Regresses the later columns on the first `n_predictors`. `products`, (k + r, k + r, b), is overwritten."""
    min_pivots = TOLERANCE * batched.diagonal(products)[:n_predictors]
    dropped = np.zeros(min_pivots.shape, dtype=bool)
    aliased = dropped.copy()
    for j in range(n_predictors):
        # The pivot is the residual sum of squares of predictor j on the earlier ones; row[:j] holds that regression.
        pivot = products[j, j]
        row = products[j].copy()
        dropped[j] = ~(pivot > min_pivots[j])
        if dropped[j].any():
            aliased[:j] |= dropped[j] & (np.abs(row[:j]) > MIN_ALIAS_COEFFICIENT)
        reciprocal = np.divide(1, pivot, out=np.zeros(len(pivot)), where=~dropped[j])
        scaled = row * reciprocal
        products -= row[:, None] * scaled
        products[j] = scaled
        products[:, j] = scaled
        products[j, j] = -reciprocal
    x = slice(n_predictors)
    y = slice(n_predictors, None)
    return SweepResult(
        inverse_gram=-products[x, x],
        coefficients=products[x, y],
        residual_products=products[y, y],
        dropped=dropped,
        aliased=aliased | dropped,
    )
