"""Traces of G = W (I - rho W)⁻¹ that the determinant does not give, without an n × n array.

Up to `MAX_EXACT` rows they are exact. Above, they are averages over random signs (Hutchinson 1990), rescaled so that
the two traces which the determinant does give come out exactly. That leaves an error of a few parts in a thousand.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Matrix, Vector, chunks
from ...solvers.multifrontal import LuFactors
from .form import SpatialProblem

MAX_EXACT = 3000
RANDOM_ENTRIES = 400_000  # rows times probes
MIN_PROBES = 8


def _probes(problem: SpatialProblem, seed: int) -> Iterator[Matrix]:
    """Blocks of columns Z, such that the sum of Z Z' is the identity, or is so on average."""
    rows = len(problem.sample)
    if rows <= MAX_EXACT:
        for block in chunks(rows, lambda _: problem.determinant.check_cancelled(), size=RANDOM_ENTRIES // rows):
            yield np.eye(rows, block.stop - block.start, -block.start)
        return
    generator, order = np.random.default_rng(seed), problem.own_order
    count = max(RANDOM_ENTRIES // rows, MIN_PROBES)
    for block in chunks(
        count, lambda _: problem.determinant.check_cancelled(), size=max(count // 2, RANDOM_ENTRIES // rows)
    ):
        signs = np.empty((rows, block.stop - block.start))
        signs[order] = generator.choice([-1.0, 1.0], signs.shape)  # a row's signs do not depend on its position
        yield signs / np.sqrt(count)


def score_products(problem: SpatialProblem, values: Sequence[float], deviations: Vector, seed: int) -> Matrix:
    """The information that the errors' covariance holds on spatial parameters at `values`, and then on the logarithm
    of each regime's standard deviation.

    Each score is a quadratic form in the standardised errors, and the information is twice the trace of the product of
    two such matrices.
    """
    count, of_row, regimes = len(values), problem.regimes.of_row, len(problem.regimes)
    products, squares, diagonals = np.zeros((count, count)), np.zeros(count), np.zeros((count, regimes))
    sums: dict[int, list[Matrix]] = {}
    for at in reversed(range(count)):  # one set of factors at a time, and last rho's, which are needed again
        sums[at] = []
        for probes in _probes(problem, seed):
            both, square = _both_ways(problem, values[at], probes, deviations[:, None])
            squares[at] += square
            diagonals[at] += np.bincount(of_row, np.einsum("ij,ij->i", probes, both))
            sums[at].append(both)
        for other in sums:
            products[at, other] = products[other, at] = sum(map(_inner, sums[at], sums[other])) / 2
    if len(deviations) > MAX_EXACT:
        for at, value in enumerate(values):
            first, second = problem.determinant.traces(value) if value else (0.0, problem.determinant.square_trace)
            factor = np.sqrt(second / squares[at]) if min(second, squares[at]) > products[at, at] / 10 else 1.0
            products[at] *= factor
            products[:, at] *= factor
            diagonals[at] += (2 * first - diagonals[at].sum()) * problem.regimes.counts / len(deviations)
    return np.block([[products, diagonals], [diagonals.T, 2 * np.diag(problem.regimes.counts)]])


def _both_ways(problem: SpatialProblem, value: float, probes: Matrix, scale: Matrix) -> tuple[Matrix, float]:
    """The sum and the inner product of G Z and G'Z, with G in units of the errors' deviations."""
    factors = problem.determinant.factors(value) if value else None
    forward = problem.lag(probes * scale)
    forward = (factors.solve(forward) if factors else forward) / scale
    problem.determinant.check_cancelled()
    backward = problem.weights.matrix.T @ (probes / scale)
    backward = (factors.solve(backward, transposed=True) if factors else backward) * scale
    return forward + backward, _inner(forward, backward)


def _inner(one: Matrix, other: Matrix) -> float:
    return float(np.einsum("ij,ij", one, other))


def regime_diagonals(problem: SpatialProblem, factors: LuFactors, rho: float, seed: int) -> tuple[Vector, Vector]:
    """The mean diagonal of G within each regime, and its slope in rho."""
    counts, exact = problem.regimes.counts, np.array(problem.determinant.traces(rho))
    sums = np.zeros((2, len(counts)))
    for probes in _probes(problem, seed) if len(counts) > 1 else ():
        once = problem.lag(factors.solve(probes))
        for power, moved in enumerate((once, problem.lag(factors.solve(once)))):
            sums[power] += np.bincount(problem.regimes.of_row, np.sum(probes * moved, axis=1))
    means = sums / counts + ((exact - sums.sum(axis=1)) / counts.sum())[:, None]
    return means[0], means[1]
