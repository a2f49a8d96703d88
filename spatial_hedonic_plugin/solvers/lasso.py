"""The lasso's exact path from cross-products, by the homotopy method (Osborne, Presnell & Turlach 2000).

    minimise  b'Gb / 2 - c'b + λ Σ_j |b_j|,   with G = X'X and c = X'y

The correlations r = c - Gb equal λ sign(b_j) for the active columns A, and are at most λ in size for the others. When λ
falls by t, b moves by t d, with d_A = G_AA⁻¹ sign(r_A), and r moves by -t Gd. So the path is linear between the events
at which a column enters or leaves A. This is also known as least angle regression (LARS) with the lasso modification.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Indices, Matrix, Vector
from ..progress import Progress, silent
from . import dense

TIE_TOLERANCE = 1e-12  # as a share of λ: events that are closer than this happen together
MIN_APPROACH_RATE = 1e-12  # a correlation that approaches ±λ more slowly never reaches it
COLLINEAR_R_SQUARED = 1 - 1e-9  # a column that the active ones explain this well cannot enter


def lasso_path(gram: Matrix, cross: Vector, penalties: Vector, progress: Progress = silent) -> Matrix:
    """b at each of the decreasing `penalties`, with shape (penalties, columns). `gram` is G, and `cross` is c.

    Where events tie, a column may have to leave as soon as it has entered. Taking the first column among the tied ones
    (Bland's rule) prevents cycling.
    """
    p = len(cross)
    path = np.zeros((len(penalties), p))
    coefficients = np.zeros(p)
    penalty = float(np.abs(cross).max())  # λ: from here upwards, b = 0
    is_active = np.zeros(p, dtype=bool)
    is_active[np.abs(cross).argmax()] = True
    is_collinear = np.zeros(p, dtype=bool)
    done = int(np.sum(penalties >= penalty))  # rows of `path`
    while done < len(penalties):
        progress(done / len(penalties))
        correlations = cross - dense.apply(gram, coefficients)
        active = np.flatnonzero(is_active)
        factor = linalg.cho_factor(gram[np.ix_(active, active)])
        direction = np.zeros(p)
        direction[active] = linalg.cho_solve(factor, np.sign(correlations[active]))

        steps = _steps_to_events(gram, penalty, coefficients, correlations, direction, active)
        steps[is_collinear] = np.inf
        column = int(steps.argmin())
        step = min(steps[column], penalty - penalties[-1])
        reached = len(penalties) if step < steps[column] else int(np.sum(penalties >= penalty - step))
        path[done:reached] = coefficients + np.outer(penalty - penalties[done:reached], direction)
        done = max(reached, done)
        coefficients = coefficients + step * direction
        penalty -= step

        if is_active[column]:
            is_active[column] = False
            coefficients[column] = 0.0
            is_collinear[:] = False
            continue
        explained_squares = gram[column, active] @ linalg.cho_solve(factor, gram[active, column])  # G_jA G_AA⁻¹ G_Aj
        if explained_squares > COLLINEAR_R_SQUARED * gram[column, column]:
            is_collinear[column] = True
        else:
            is_active[column] = True
    return path


def _steps_to_events(
    gram: Matrix, penalty: float, coefficients: Vector, correlations: Vector, direction: Vector, active: Indices
) -> Vector:
    """For each column, the fall t in λ at which it enters or leaves. Infinity means never.

    It enters when r_j - t (Gd)_j = ±(λ - t), and leaves when b_j + t d_j = 0.
    """
    drift = dense.apply(gram, direction)  # Gd
    gaps = np.array([penalty - correlations, penalty + correlations])  # to +λ and to -λ, (2, p)
    rates = np.array([1 - drift, 1 + drift])  # at which the gaps close, (2, p)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.where(rates > MIN_APPROACH_RATE, np.maximum(gaps / rates, 0), np.inf).min(axis=0)
        is_shrinking = correlations * direction < 0
        steps[active] = np.where(is_shrinking, -coefficients / direction, np.inf)[active]
    steps[steps < TIE_TOLERANCE * penalty] = 0.0
    return steps
