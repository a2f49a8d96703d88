"""Traces of G = W (I - rho W)⁻¹ that the determinant does not give, without an n × n array.

Up to `MOST_EXACT` rows they are exact. Above, they are averages over random signs (Hutchinson 1990), rescaled so that
the two traces which the determinant does give come out exactly. That leaves an error of a few parts in a thousand.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Matrix, Vector, chunks
from ...solvers.determinant import Factors
from .form import Problem

MOST_EXACT = 3000
RANDOM_ENTRIES = 400_000  # rows times probes
FEWEST_PROBES = 8


def _probes(problem: Problem, seed: int) -> Iterator[Matrix]:
    """Blocks of columns Z, such that the sum of Z Z' is the identity, or is so on average."""
    sample = problem.sample
    rows = len(sample)
    count = rows if rows <= MOST_EXACT else max(RANDOM_ENTRIES // rows, FEWEST_PROBES)
    random, order = np.random.default_rng(seed), sample.own_order
    for block in chunks(count, lambda _: problem.determinant.tick(), size=max(RANDOM_ENTRIES // rows, 1)):
        if rows <= MOST_EXACT:
            yield np.eye(rows, block.stop - block.start, -block.start)
        else:
            signs = np.empty((rows, block.stop - block.start))
            signs[order] = random.choice([-1.0, 1.0], signs.shape)  # a row's signs do not depend on its position
            yield signs / np.sqrt(count)


def score_products(
    problem: Problem, values: Sequence[float], deviations: Vector, seed: int
) -> tuple[Matrix, list[Factors]]:
    """The information that the errors' covariance holds on spatial parameters at `values`, and then on the logarithm
    of each regime's standard deviation. Also gives the factors at `values`.

    Each score is a quadratic form in the standardised errors, and the information is twice the trace of the product of
    two such matrices.
    """
    count, of_row, regimes = len(values), problem.regimes.of_row, len(problem.regimes)
    transposed, scale = problem.weights.matrix.T.tocsr(), deviations[:, None]
    factors = [problem.determinant.factors(value) if value else None for value in values]
    products, squares, diagonals = np.zeros((count, count)), np.zeros(count), np.zeros((count, regimes))
    for probes in _probes(problem, seed) if count else ():
        sums = []
        for at, own in enumerate(factors):
            forward, backward = problem.lag(probes * scale), transposed @ (probes / scale)
            if own:
                forward, backward = own.solve(forward), own.solve(backward, transposed=True)
            forward, backward = forward / scale, backward * scale
            squares[at] += np.sum(forward * backward)
            sums.append(forward + backward)
            diagonals[at] += np.bincount(of_row, np.sum(probes * sums[-1], axis=1))
        products += [[np.sum(one * other) / 2 for other in sums] for one in sums]
    if len(deviations) > MOST_EXACT:
        for at, value in enumerate(values):
            matrix = problem.weights.matrix
            first, second = problem.determinant.traces(value) if value else (0.0, matrix.multiply(transposed).sum())
            factor = np.sqrt(second / squares[at]) if min(second, squares[at]) > products[at, at] / 10 else 1.0
            products[at] *= factor
            products[:, at] *= factor
            diagonals[at] += (2 * first - diagonals[at].sum()) * problem.regimes.counts / len(deviations)
    information = np.block([[products, diagonals], [diagonals.T, 2 * np.diag(problem.regimes.counts)]])
    return information, [own for own in factors if own]


def regime_diagonals(problem: Problem, factors: Factors, rho: float, seed: int) -> tuple[Vector, Vector]:
    """The mean diagonal of G within each regime, and its slope in rho."""
    counts, exact = problem.regimes.counts, np.array(problem.determinant.traces(rho))
    sums = np.zeros((2, len(counts)))
    for probes in _probes(problem, seed) if len(counts) > 1 else ():
        once = problem.lag(factors.solve(probes))
        for power, moved in enumerate((once, problem.lag(factors.solve(once)))):
            sums[power] += np.bincount(problem.regimes.of_row, np.sum(probes * moved, axis=1))
    means = sums / counts + ((exact - sums.sum(axis=1)) / counts.sum())[:, None]
    return means[0], means[1]
