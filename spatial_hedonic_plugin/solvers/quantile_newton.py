"""A starting point for the simplex method of quantile regression: a proximal Newton step, and a vertex near its end.

Over many rows the sum of check losses is nearly smooth, so a few Newton steps come close to its minimum. The simplex
method then finds the exact minimum. Nothing here needs to be exact.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..arrays import Indices, Matrix, Vector
from . import dense

MAX_SIGN_UPDATES = 8
RESIDUAL_FLOOR = 1e-6  # smaller residuals count as equally small


def proximal_newton_step(hessian: Matrix, score: Vector, penalties: Vector, start: Vector) -> Vector:
    """Approximately, the step d that minimises d'Hd / 2 - g'd + Σ_j λ_j |b_j + d_j|.

    `hessian` is H, `score` is g (minus the gradient), and `start` is b. This is an active-set method: it guesses the
    signs of b + d, solves for the coefficients that are not zero, and repeats until the penalised signs stay the same.
    """
    cross = score + dense.apply(hessian, start)  # c = g + Hb: with z = b + d, the quadratic is z'Hz / 2 - c'z
    coefficients = start  # z
    previous_signs = None
    for _ in range(MAX_SIGN_UPDATES):
        # c_j - Σ_{k≠j} H_jk z_k, which coordinate descent would soft-threshold at λ_j
        partial_scores = cross - dense.apply(hessian, coefficients) + hessian.diagonal() * coefficients
        signs = np.sign(partial_scores) * (np.abs(partial_scores) > penalties)
        if previous_signs is not None and np.array_equal(previous_signs * penalties, signs * penalties):
            break
        previous_signs = signs
        active = np.flatnonzero(signs)
        coefficients = np.zeros(len(start))
        if len(active):
            # z_A = H_AA⁻¹ (c - λ sign)_A
            coefficients[active] = lapack.dposv(hessian[active][:, active], (cross - signs * penalties)[active])[1]
    return coefficients - start


def nearest_basis(design: Matrix, residuals: Vector) -> Indices:
    """The positions of p linearly independent rows with small residuals, where p is the number of columns.

    They are the pivot rows of an LU factorisation, after each row is divided by the size of its residual.
    """
    pivots = lapack.dgetrf(design / (np.abs(residuals) + RESIDUAL_FLOOR)[:, None])[1]
    order = np.arange(len(design))
    for row, pivot in enumerate(pivots):
        order[row], order[pivot] = order[pivot], order[row]
    return order[: len(pivots)]
