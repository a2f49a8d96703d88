"""Two-sided permutation tests of Moran's I, in bounded memory."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Vector, chunks
from ..progress import Progress, part

_CELLS = 2_000_000  # simulated values held at once
_BATCH = 128  # permutations drawn at once
_SAME = 1e-10  # for each unit of weight: sums this near are tied, and differ only by their order


def global_p(
    scores: Vector, matrix: sparse.csr_matrix, permutations: int, generator: np.random.Generator, progress: Progress
) -> float:
    observed, differences = scores @ (matrix @ scores), np.empty(permutations)
    for draw in range(permutations):
        progress(draw / permutations)
        shuffled = generator.permutation(scores)
        differences[draw] = shuffled @ (matrix @ shuffled) - observed
    return float(_two_sided(_tails(differences[None], np.array([matrix.sum()])), permutations)[0])


def local_p(
    scores: Vector, matrix: sparse.csr_matrix, permutations: int, generator: np.random.Generator, progress: Progress
) -> Vector:
    """Each row keeps its value, and its neighbours' values are drawn from the other rows without replacement.

    All rows share the draws, which are among all rows but the last. A row that draws itself gets the last instead.
    """
    count, sizes = len(scores), np.diff(matrix.indptr)
    slot = np.arange(matrix.nnz) - np.repeat(matrix.indptr[:-1], sizes)
    model_bytes = sparse.csr_matrix((matrix.data, slot, matrix.indptr), shape=(count, sizes.max()))
    observed, totals, tails = matrix @ scores, matrix @ np.ones(count), np.zeros((2, count))
    for batch in chunks(permutations, size=_BATCH):
        draws = np.column_stack(
            [generator.choice(count - 1, sizes.max(), replace=False) for _ in range(batch.start, batch.stop)]
        )
        drawn, own = scores[draws], part(progress, batch.start / permutations, batch.stop / permutations)
        for rows in chunks(count, own, _CELLS // _BATCH):
            block = model_bytes[rows]
            lags = block @ drawn
            place, draw = np.nonzero((draws >= rows.start) & (draws < rows.stop))
            if len(place):
                row = draws[place, draw]
                weight = np.asarray(block[row - rows.start, place]).ravel()
                lags[row - rows.start, draw] += weight * (scores[-1] - scores[row])
            tails[:, rows] += _tails(lags - observed[rows, None], totals[rows])
    return np.where(scores == 0, 1.0, _two_sided(tails, permutations))


def _tails(differences: Matrix, totals: Vector) -> Matrix:
    """How many draws of each row are at least, and at most, what was observed."""
    same = _SAME * totals[:, None]
    return np.array([(differences >= -same).sum(axis=1), (differences <= same).sum(axis=1)])


def _two_sided(tails: Matrix, permutations: int) -> Vector:
    return np.minimum(2 * (tails.min(axis=0) + 1) / (permutations + 1), 1.0)
