"""The Moran eigenvectors of a proximity matrix, whether it comes from distances or from travel times.

They are the eigenvectors of MCM (Murakami & Seya 2022, eq. 5). C (n, n) is the symmetric proximity matrix with a zero
diagonal, and M = I - 11'/n centres a vector. An eigenvector's Moran's I is proportional to its eigenvalue.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigsh

from ..arrays import Matrix, Vector
from ..progress import Progress, open_ended_progress
from ..solvers import dense

SMALLEST_EIGENVALUE = 1e-7  # anything smaller counts as not positive
_TIE_DECIMALS = 9  # entries that agree to this many decimals are tied, so that rounding errors do not choose a sign


def centred_eigenpairs(proximity: Matrix, max_count: int) -> tuple[Vector, Matrix]:
    """Up to `max_count` positive eigenvalues of MCM, largest first, and their unit eigenvectors as columns."""
    centred = proximity.copy()
    np.fill_diagonal(centred, 0.0)
    means = centred.mean(axis=0)
    centred -= means
    centred -= (means - means.mean())[:, None]
    # The constant vector has the eigenvalue 0. Subtracting 2 · 11'/n moves that to -2, and changes no other.
    centred -= 2.0 / len(centred)
    eigenvalues, eigenvectors = dense.leading_eigenpairs(centred, max_count)
    positive = eigenvalues > SMALLEST_EIGENVALUE
    return eigenvalues[positive], oriented(eigenvectors[:, positive])


def lanczos_eigenpairs(proximity: Matrix, max_count: int, progress: Progress) -> tuple[Vector, Matrix]:
    """As `centred_eigenpairs`, by the Lanczos method, which copies no matrix and can be cancelled.

    `proximity` must be C + I. The eigenvalues of M(C + I)M are those of MCM plus 1, except that the constant vector
    keeps 0, and so is far from those that are wanted.
    """
    report_step = open_ended_progress(progress, halfway=max_count)

    def centred_product(vector: Vector) -> Vector:
        """M(C + I)M times `vector`."""
        report_step()
        product = blas.dsymv(1.0, proximity.T, vector.ravel() - vector.mean())  # .T is in BLAS's order: no copy
        return product - product.mean()

    operator = LinearOperator(proximity.shape, matvec=centred_product, dtype=float)
    start = np.random.default_rng(0).normal(size=len(proximity))
    shifted, eigenvectors = eigsh(operator, k=max_count, which="LA", v0=start)
    kept = np.argsort(-shifted)[: np.count_nonzero(shifted - 1 > SMALLEST_EIGENVALUE)]
    return shifted[kept] - 1, oriented(eigenvectors[:, kept])


def oriented(eigenvectors: Matrix) -> Matrix:
    """Fixes the arbitrary signs: in each column, the entry with the largest absolute value becomes positive."""
    largest = np.abs(eigenvectors).round(_TIE_DECIMALS).argmax(axis=0)
    return eigenvectors * np.sign(eigenvectors[largest, np.arange(eigenvectors.shape[1])])
