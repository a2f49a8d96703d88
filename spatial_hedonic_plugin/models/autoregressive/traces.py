"""Traces of G = W (I - rho W)⁻¹ that the log-determinant does not give, without an n × n array.

A trace is tr(A) = Σ z'Az, over probe vectors z. Up to `MAX_EXACT_ROWS` rows these are the unit vectors, so it is exact.
Above, they are random signs (Hutchinson 1990). The estimates are then adjusted so that tr(G) and tr(G²), which the
log-determinant does give, are exact. That leaves an error of a few parts in a thousand.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Matrix, Vector, chunks
from ...solvers import dense
from ...solvers.multifrontal import LuFactors
from .problem import SpatialProblem

MAX_EXACT_ROWS = 3000
PROBE_ENTRIES = 400_000  # rows times probes
MIN_PROBES = 8


def trace_information(problem: SpatialProblem, parameters: Sequence[float], sigma: Vector, seed: int) -> Matrix:
    """The trace terms of the information matrix, (p + R, p + R): of p spatial `parameters`, and then of each log σ_r.

    Let G_i be G at parameter i, scaled to diag(σ)⁻¹ G diag(σ), and A_i = G_i + G_i'. With tr_r over a regime's rows,

        I(i, j) = tr(A_i A_j) / 2,     I(i, log σ_r) = tr_r(A_i),     I(log σ_r, log σ_r) = 2 n_r.
    """
    p = len(parameters)
    regimes = problem.regimes
    spatial = np.zeros((p, p))  # I(i, j)
    mixed = np.zeros((p, len(regimes)))  # I(i, log σ_r)
    square_traces = np.zeros(p)  # tr(G_i²)
    a_times_probes: dict[int, list[Matrix]] = {}
    for i in reversed(range(p)):  # one set of factors at a time; rho's come last, since they are needed again
        a_times_probes[i] = []
        for probes in _probes(problem, seed):
            product, square_trace = _symmetrised_product(problem, parameters[i], probes, sigma[:, None])
            square_traces[i] += square_trace
            mixed[i] += np.bincount(regimes.of_row, dense.row_dots(probes, product))
            a_times_probes[i].append(product)
        for j in a_times_probes:
            spatial[i, j] = spatial[j, i] = sum(map(_inner_product, a_times_probes[i], a_times_probes[j])) / 2

    if len(sigma) > MAX_EXACT_ROWS:
        determinant = problem.determinant
        for i, parameter in enumerate(parameters):
            trace, square_trace = determinant.traces(parameter) if parameter else (0.0, determinant.square_trace)
            # I(i, i) = tr(G²) + tr(G'G). With one-way links tr(G²) can be so small a part that its ratio is noise.
            if min(square_trace, square_traces[i]) > spatial[i, i] / 10:
                correction = np.sqrt(square_trace / square_traces[i])
                spatial[i] *= correction
                spatial[:, i] *= correction
            mixed[i] += (2 * trace - mixed[i].sum()) * regimes.counts / len(sigma)
    return np.block([[spatial, mixed], [mixed.T, 2 * np.diag(regimes.counts)]])


def mean_diagonals(problem: SpatialProblem, factors: LuFactors, rho: float, seed: int) -> tuple[Vector, Vector]:
    """The mean diagonal within each regime, (R,), of G; and of G², which is the derivative of G in rho."""
    regimes = problem.regimes
    exact_traces = np.array(problem.determinant.traces(rho))
    traces = np.zeros((2, len(regimes)))
    if len(regimes) > 1:
        for probes in _probes(problem, seed):
            g_probes = problem.lag(factors.solve(probes))
            g2_probes = problem.lag(factors.solve(g_probes))
            traces[0] += np.bincount(regimes.of_row, np.sum(probes * g_probes, axis=1))
            traces[1] += np.bincount(regimes.of_row, np.sum(probes * g2_probes, axis=1))
    # What is missing from the exact traces is shared equally among the rows.
    correction = (exact_traces - traces.sum(axis=1)) / regimes.counts.sum()
    means = traces / regimes.counts + correction[:, None]
    return means[0], means[1]


def _probes(problem: SpatialProblem, seed: int) -> Iterator[Matrix]:
    """Blocks Z, (n, probes), such that the sum of ZZ' is the identity, exactly or on average."""

    def check_cancelled(_: float) -> None:
        problem.check_cancelled()

    n = len(problem.sample)
    probes_at_once = PROBE_ENTRIES // n
    if n <= MAX_EXACT_ROWS:
        for block in chunks(n, check_cancelled, size=probes_at_once):
            yield np.eye(n, block.stop - block.start, -block.start)
        return
    generator = np.random.default_rng(seed)
    order = problem.canonical_order  # so that a row's signs do not depend on its position
    n_probes = max(probes_at_once, MIN_PROBES)
    for block in chunks(n_probes, check_cancelled, size=max(n_probes // 2, probes_at_once)):
        signs = np.empty((n, block.stop - block.start))
        signs[order] = generator.choice([-1.0, 1.0], signs.shape)
        yield signs / np.sqrt(n_probes)


def _symmetrised_product(
    problem: SpatialProblem, parameter: float, probes: Matrix, sigma: Matrix
) -> tuple[Matrix, float]:
    """(G + G')Z and tr(Z'G²Z), for the probes Z and the scaled G."""
    factors = problem.determinant.factors(parameter) if parameter else None
    product = problem.lag(probes * sigma)
    product = (factors.solve(product) if factors else product) / sigma  # GZ
    problem.check_cancelled()
    transposed = problem.weights.matrix.T @ (probes / sigma)
    transposed = (factors.solve(transposed, transposed=True) if factors else transposed) * sigma  # G'Z
    return product + transposed, _inner_product(product, transposed)


def _inner_product(a: Matrix, b: Matrix) -> float:
    """tr(A'B)."""
    return float(np.einsum("ij,ij", a, b))
