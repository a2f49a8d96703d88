"""The lasso's exact path, from cross-products (Osborne, Presnell & Turlach 2000)."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector
from ..progress import Progress, silent
from . import dense

TIED = 1e-12  # of the penalty: events this near happen together


def lasso_path(gram: Matrix, cross: Vector, penalties: Vector, progress: Progress = silent) -> Matrix:
    """A row for each of the falling `penalties`: the b that minimises b'Gb / 2 - c'b + penalty * sum(|b|).

    The path is straight between the penalties at which a column enters or leaves. Where several events tie, a
    column may have to leave as soon as it has entered. Taking them by position keeps that from going round in circles.
    """
    path, coefficients = np.zeros((len(penalties), len(cross))), np.zeros(len(cross))
    level = float(np.abs(cross).max())
    active, redundant = np.zeros(len(cross), dtype=bool), np.zeros(len(cross), dtype=bool)
    active[np.abs(cross).argmax()] = True
    done = int(np.sum(penalties >= level))
    while done < len(penalties):
        progress(done / len(penalties))
        slopes, inside = cross - dense.apply(gram, coefficients), np.flatnonzero(active)
        factor, direction = linalg.cho_factor(gram[np.ix_(inside, inside)]), np.zeros(len(cross))
        direction[inside] = linalg.cho_solve(factor, np.sign(slopes[inside]))
        drift = dense.apply(gram, direction)
        with np.errstate(divide="ignore", invalid="ignore"):
            falls = np.array([(level - slopes) / (1 - drift), (level + slopes) / (1 + drift)])
            falls = np.where(np.array([1 - drift, 1 + drift]) > 1e-12, np.maximum(falls, 0), np.inf).min(axis=0)
            falls[inside] = np.where(slopes * direction < 0, -coefficients / direction, np.inf)[inside]
        falls[falls < TIED * level] = 0.0
        falls[redundant] = np.inf
        event = int(falls.argmin())
        fall = min(falls[event], level - penalties[-1])
        reached = len(penalties) if fall < falls[event] else int(np.sum(penalties >= level - fall))
        path[done:reached] = coefficients + np.outer(level - penalties[done:reached], direction)
        coefficients, level, done = coefficients + fall * direction, level - fall, max(reached, done)
        if active[event]:
            active[event], coefficients[event], redundant[:] = False, 0.0, False
        else:
            explained = gram[event, inside] @ linalg.cho_solve(factor, gram[inside, event])
            (redundant if explained > (1 - 1e-9) * gram[event, event] else active)[event] = True
    return path
