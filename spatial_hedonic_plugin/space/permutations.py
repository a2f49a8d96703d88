"""Two-sided permutation tests of global and local Moran's I, in limited memory.

z (n,) holds the standardised values (`scores`), and W (n, n) is the weights matrix.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Vector, chunks
from ..progress import Progress, part

_MAX_CELLS = 2_000_000  # simulated values held at once
_BATCH = 128  # permutations drawn at once
_TIE = 1e-10  # for each unit of weight: two sums that are this close differ only by rounding, and count as equal


def global_p(
    scores: Vector, matrix: sparse.csr_matrix, permutations: int, generator: np.random.Generator, progress: Progress
) -> float:
    """The p-value of global Moran's I. Only z'Wz changes when z is permuted, so that is the test statistic."""
    observed = scores @ (matrix @ scores)
    differences = np.empty(permutations)
    for draw in range(permutations):
        progress(draw / permutations)
        shuffled = generator.permutation(scores)
        differences[draw] = shuffled @ (matrix @ shuffled) - observed
    tail_counts = _tail_counts(differences[None], np.array([matrix.sum()]))
    return float(_two_sided_p(tail_counts, permutations)[0])


def local_p(
    scores: Vector, matrix: sparse.csr_matrix, permutations: int, generator: np.random.Generator, progress: Progress
) -> Vector:
    """The p-values of local Moran's I (LISA), by conditional permutation.

    Row i keeps z_i, and its neighbours' values are drawn from the other rows without replacement. So the test statistic
    is the spatial lag (Wz)_i. All rows share the draws, which are made among all rows but the last. A row that draws
    itself gets the last row instead.
    """
    n = len(scores)
    n_neighbours = np.diff(matrix.indptr)
    k = n_neighbours.max()
    # W with each row's weights moved to its first columns, (n, k): slot j holds the weight of the j-th neighbour.
    slots = np.arange(matrix.nnz) - np.repeat(matrix.indptr[:-1], n_neighbours)
    slot_weights = sparse.csr_matrix((matrix.data, slots, matrix.indptr), shape=(n, k))
    observed_lags = matrix @ scores
    row_sums = matrix @ np.ones(n)
    tail_counts = np.zeros((2, n))
    for batch in chunks(permutations, size=_BATCH):
        drawn_rows = np.column_stack(
            [generator.choice(n - 1, k, replace=False) for _ in range(batch.start, batch.stop)]
        )  # (k, batch)
        drawn_scores = scores[drawn_rows]
        batch_progress = part(progress, batch.start / permutations, batch.stop / permutations)
        for rows in chunks(n, batch_progress, _MAX_CELLS // _BATCH):
            block = slot_weights[rows]
            lags = block @ drawn_scores  # (rows, batch)
            # Where a row has drawn itself, replace its value by the last row's.
            slot, draw = np.nonzero((drawn_rows >= rows.start) & (drawn_rows < rows.stop))
            if len(slot):
                row = drawn_rows[slot, draw]
                weight = np.asarray(block[row - rows.start, slot]).ravel()
                lags[row - rows.start, draw] += weight * (scores[-1] - scores[row])
            tail_counts[:, rows] += _tail_counts(lags - observed_lags[rows, None], row_sums[rows])
    # If z_i = 0, local I is 0 in every draw.
    return np.where(scores == 0, 1.0, _two_sided_p(tail_counts, permutations))


def _tail_counts(differences: Matrix, weight_sums: Vector) -> Matrix:
    """From simulated minus observed (tests, draws): the counts of draws in the upper and lower tail, (2, tests)."""
    tolerance = _TIE * weight_sums[:, None]
    upper = (differences >= -tolerance).sum(axis=1)
    lower = (differences <= tolerance).sum(axis=1)
    return np.array([upper, lower])


def _two_sided_p(tail_counts: Matrix, permutations: int) -> Vector:
    """Twice the smaller tail's share. The observed value counts as one more draw."""
    return np.minimum(2 * (tail_counts.min(axis=0) + 1) / (permutations + 1), 1.0)
