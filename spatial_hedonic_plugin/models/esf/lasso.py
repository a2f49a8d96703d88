"""ESF-SVC by the lasso, with a cross-validated penalty on the eigenvector terms alone (Peng & Inoue, section 4).

    minimise  |y - Zγ - Xb|² / (2n) + penalty Σ_j sd(Z_j) |γ_j|

Everything is computed from the Gram matrix G = A'A of the structure's columns A = [Z, X, y]. A fit is held as its
residual weights w = (-γ, -b, 1): the residuals are A w, and their sum of squares is w'Gw.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Indices, Matrix, Vector, chunks
from ...progress import Progress, part, silent, step
from ...solvers import dense
from ...solvers.lasso import lasso_path
from ..result import Fit, accuracy
from .posterior import Posterior
from .structure import MixedModelStructure

FOLDS = 10
PENALTIES = 100  # evenly spaced in their logarithm
SMALLEST_PENALTY = 1e-4  # as a share of the largest, at which every γ_j is 0
MIN_VARIANCE = 1e-300  # keeps a constant column from causing a division by zero
RANK_TOLERANCE = 1e-10  # X can lose rank without one fold, as when that fold holds all rows of a rare category


def fit_lasso(structure: MixedModelStructure, seed: int, progress: Progress) -> tuple[Fit, Posterior]:
    """The lasso at the penalty with the lowest cross-validated error. `seed` sets the folds."""
    sample = structure.sample
    n = len(sample)
    q = structure.dense_count  # the columns of Z
    shuffled = np.random.default_rng(seed).permutation(sample.own_order)
    folds = np.array_split(shuffled, min(FOLDS, n))
    fold_grams, column_sums = _fold_cross_products(structure, folds, part(progress, 0, 0.3))
    gram = np.sum(fold_grams, axis=0)

    column_variances = gram.diagonal()[:q] / n - (column_sums / n) ** 2
    column_sd = np.sqrt(np.maximum(column_variances, MIN_VARIANCE))
    # The structure's y is already orthogonal to X, so every γ_j is 0 from max |Z_j'y| / (n sd(Z_j)) upwards.
    largest_penalty = np.abs(gram[:q, -1] / column_sd).max() / n
    penalties = largest_penalty * np.geomspace(1, SMALLEST_PENALTY, PENALTIES)

    held_out_squares = np.zeros(PENALTIES)
    for number, (fold, fold_gram) in enumerate(zip(folds, fold_grams)):
        fold_progress = step(part(progress, 0.3, 1), number, len(folds))
        path = _residual_weights(gram - fold_gram, column_sd, penalties * (n - len(fold)), fold_progress)
        held_out_squares += dense.quadratic_forms(path, fold_gram)
    cv_rmse = np.sqrt(held_out_squares / n)
    best = int(held_out_squares.argmin())

    weights = _residual_weights(gram, column_sd, penalties[: best + 1] * n)[-1]
    posterior = Posterior(structure, random=-weights[:q], fixed=-weights[q:-1], covariance=None)
    statistics = {
        **accuracy(sample, float(weights @ gram @ weights)),
        "penalty": float(penalties[best]),
        "cv_rmse": float(cv_rmse[best]),
        "nonzero": int(np.count_nonzero(weights[:-1])),
    }
    coefficients = {term: {"estimate": float(value)} for term, value in zip(sample.names, posterior.additive.beta)}
    details = {"path": {"penalty": penalties, "cv_rmse": cv_rmse}}
    return Fit("lasso", coefficients, statistics, details=details), posterior


def _fold_cross_products(
    structure: MixedModelStructure, folds: list[Indices], progress: Progress
) -> tuple[list[Matrix], Vector]:
    """A'A of each fold, and the sum of each column of Z over all rows."""
    grams = []
    column_sums = np.zeros(structure.dense_count)
    for number, fold in enumerate(folds):
        gram = np.zeros((structure.width, structure.width))
        for rows in chunks(len(fold), step(progress, number, len(folds)), structure.chunk_rows):
            table = structure.columns(fold[rows])
            gram += dense.gram(table)
            column_sums += table[:, : structure.dense_count].sum(axis=0)
        grams.append(gram)
    return grams, column_sums


def _residual_weights(gram: Matrix, column_sd: Vector, penalties: Vector, progress: Progress = silent) -> Matrix:
    """w for each penalty, with shape (penalties, columns of A). These penalties are already multiplied by n.

    X is not penalised, so it is partialled out of Z and y first (the Frisch-Waugh-Lovell theorem).
    """
    q = len(column_sd)
    x = slice(q, -1)
    zy = [*range(q), len(gram) - 1]
    on_x = np.linalg.lstsq(gram[x, x], gram[x][:, zy], rcond=RANK_TOLERANCE)[0]  # (X'X)⁻¹ X'[Z, y], (terms, q + 1)
    partial = gram[np.ix_(zy, zy)] - gram[x][:, zy].T @ on_x  # the Gram matrix of the residuals of [Z, y] on X

    standardised_gram = partial[:-1, :-1] / np.outer(column_sd, column_sd)
    standardised_cross = partial[:-1, -1] / column_sd
    gamma = lasso_path(standardised_gram, standardised_cross, penalties, progress) / column_sd  # (penalties, q)
    minus_b = gamma @ on_x[:, :-1].T - on_x[:, -1]  # b = (X'X)⁻¹ X'(y - Zγ)
    return np.column_stack([-gamma, minus_b, np.ones(len(gamma))])
