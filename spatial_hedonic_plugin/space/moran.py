"""The Moran eigenvectors of a proximity matrix, whether it comes from distances or travel times."""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix, Vector
from ..solvers import dense

SMALLEST_EIGENVALUE = 1e-7


def centred_eigenpairs(proximity: Matrix, most: int, *, above: float = SMALLEST_EIGENVALUE) -> tuple[Vector, Matrix]:
    """Up to `most` eigenpairs of MCM, where C is `proximity` with a zero diagonal (Murakami & Seya 2022, eq. 5).

    Eigenvalues fall and exceed `above`. Each vector has unit length and is `oriented`.
    """
    centred = proximity.copy()
    np.fill_diagonal(centred, 0.0)
    means = centred.mean(axis=0)
    centred -= means
    centred -= (means - means.mean())[:, None]
    # The constant vector has the eigenvalue 0 and shows no pattern: push it below every other.
    centred -= 2.0 / len(centred)
    values, vectors = dense.leading_eigenpairs(centred, most)
    return values[values > above], oriented(vectors[:, values > above])


def oriented(vectors: Matrix) -> Matrix:
    """Each column with the sign that makes it positive where it is largest."""
    largest = np.abs(vectors).round(9).argmax(axis=0)
    return vectors * np.sign(vectors[largest, np.arange(vectors.shape[1])])


def spanning_links(distances: Matrix) -> Vector:
    """Lengths of the links of the minimum spanning forest, rising. Infinite distances join nothing.

    This is Prim's method on the dense matrix: scipy's would copy it to a sparse one, and read 0 as no link.
    """
    nearest: Vector = np.full(len(distances), np.inf)
    outside: Vector = np.arange(len(distances))
    links = np.empty(len(distances))
    for last in reversed(range(len(distances))):
        position = nearest.argmin()
        links[last], joined = nearest[position], outside[position]
        outside[position], nearest[position] = outside[last], nearest[last]
        outside = outside[:last]
        nearest = np.minimum(nearest[:last], distances[joined][outside])
    return np.sort(links[np.isfinite(links)])
