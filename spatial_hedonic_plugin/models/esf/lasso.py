"""ESF-SVC by the lasso, with a cross-validated penalty on the eigenvector terms alone (Peng & Inoue, section 4)."""

from __future__ import annotations

import numpy as np

from ...arrays import Matrix, Vector, chunks
from ...progress import Progress, part, silent, step
from ...solvers import dense
from ...solvers.lasso import lasso_path
from ..result import Fit, accuracy
from .posterior import Posterior
from .structure import MixedModelStructure

FOLDS = 10
PENALTIES = 100
SMALLEST_PENALTY = 1e-4  # of the largest


def fit_lasso(structure: MixedModelStructure, seed: int, progress: Progress) -> tuple[Fit, Posterior]:
    """Minimises the mean squared error / 2 + penalty * the sum of absolute coefficients of the standardised columns."""
    sample, count = structure.sample, structure.dense_count
    order = np.random.default_rng(seed).permutation(sample.own_order)
    folds, grams, sums = np.array_split(order, min(FOLDS, len(order))), [], np.zeros(count)
    for number, fold in enumerate(folds):
        grams.append(np.zeros((structure.width,) * 2))
        for rows in chunks(len(fold), step(part(progress, 0, 0.3), number, len(folds)), structure.chunk_rows):
            table = structure.columns(fold[rows])
            grams[-1] += dense.gram(table)
            sums += table[:, :count].sum(axis=0)
    whole = np.sum(grams, axis=0)
    scales = np.sqrt(np.maximum(whole.diagonal()[:count] / len(sample) - (sums / len(sample)) ** 2, 1e-300))
    penalties = np.abs(whole[:count, -1] / scales).max() / len(sample) * np.geomspace(1, SMALLEST_PENALTY, PENALTIES)
    errors = np.zeros(PENALTIES)
    for number, (fold, gram) in enumerate(zip(folds, grams)):
        watch = step(part(progress, 0.3, 1), number, len(folds))
        errors += dense.quadratic_forms(_path(whole - gram, scales, penalties * (len(sample) - len(fold)), watch), gram)
    best = int(errors.argmin())
    weights = _path(whole, scales, penalties[: best + 1] * len(sample))[-1]
    posterior = Posterior(structure, -weights[:count], -weights[count:-1], None)
    statistics = {
        **accuracy(sample, float(weights @ whole @ weights)),
        "penalty": float(penalties[best]),
        "cv_rmse": float(np.sqrt(errors[best] / len(sample))),
        "nonzero": int(np.count_nonzero(weights[:-1])),
    }
    coefficients = {term: {"estimate": float(value)} for term, value in zip(sample.names, posterior.additive.beta)}
    curve = {"penalty": penalties, "cv_rmse": np.sqrt(errors / len(sample))}
    return Fit("lasso", coefficients, statistics, details={"path": curve}), posterior


def _path(gram: Matrix, scales: Vector, penalties: Vector, progress: Progress = silent) -> Matrix:
    """For each penalty, the weights by which the columns add up to the residuals. The predictors are not penalised."""
    count = len(scales)
    rest, free = [*range(count), len(gram) - 1], slice(count, -1)
    slopes = np.linalg.lstsq(gram[free, free], gram[free][:, rest], rcond=1e-10)[0]
    left = gram[np.ix_(rest, rest)] - gram[free][:, rest].T @ slopes
    path = lasso_path(left[:-1, :-1] / np.outer(scales, scales), left[:-1, -1] / scales, penalties, progress) / scales
    return np.column_stack([-path, path @ slopes[:, :-1].T - slopes[:, -1], np.ones(len(path))])
