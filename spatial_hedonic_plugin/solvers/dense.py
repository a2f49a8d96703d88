"""Large dense products and factorisations.

They go through scipy's BLAS, because some QGIS builds carry a numpy without a tuned one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..arrays import Matrix, Vector, chunks

QR_ENTRIES = 1_000_000  # in one chunk of rows of a tall matrix


def _operand(matrix: Matrix) -> tuple[Matrix, bool]:
    """What BLAS can read without a copy, and whether it must transpose that to get `matrix`."""
    return (matrix, False) if matrix.flags.f_contiguous else (matrix.T, True)


def product(left: Matrix, right: Matrix) -> Matrix:
    """left @ right."""
    if left.size == 0 or right.size == 0:
        return np.zeros((left.shape[0], right.shape[1]))
    # BLAS writes by columns, so (right' left')' comes out stored by rows, as numpy prefers.
    first, flip_first = _operand(right.T)
    second, flip_second = _operand(left.T)
    return blas.dgemm(1.0, first, second, trans_a=flip_first, trans_b=flip_second).T


def apply(matrix: Matrix, vector: Vector) -> Vector:
    """matrix @ vector."""
    if matrix.size == 0:
        return np.zeros(len(matrix))
    operand, flip = _operand(matrix)
    return blas.dgemv(1.0, operand, vector, trans=flip)


def _mirrored(lower: Matrix) -> Matrix:
    """The symmetric matrix of a lower triangle with zeros above it."""
    full = lower + lower.T
    np.fill_diagonal(full, lower.diagonal())
    return full


def gram(matrix: Matrix) -> Matrix:
    """matrix.T @ matrix, in half the work."""
    return summed_gram([matrix], matrix.shape[1])


def summed_gram(pieces: Iterable[Matrix], width: int) -> Matrix:
    """The `gram` of a matrix that comes a few rows at a time."""
    lower = np.zeros((width, width), order="F")
    for piece in pieces:
        if piece.size:
            operand, flip = _operand(piece)
            lower = blas.dsyrk(1.0, operand, beta=1.0, c=lower, trans=not flip, lower=True, overwrite_c=True)
    return _mirrored(lower)


def times_triangle(rows: Matrix, upper: Matrix, *, in_place: bool = False) -> Matrix:
    """rows @ upper.T for an upper triangle, in half the work. `in_place` allows it to overwrite `rows`."""
    return blas.dtrmm(1.0, upper, rows.T, overwrite_b=in_place).T if rows.size else rows


def root(covariance: Matrix) -> Matrix:
    """A square matrix whose product with its transpose is `covariance`, which may be singular."""
    try:
        return cholesky(covariance)
    except np.linalg.LinAlgError:
        eigenvalues, eigenvectors = _eigenpairs(covariance)
        return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))


def _tall_chunks(matrix: Matrix) -> Iterator[slice]:
    """Chunks of rows, each at least 8 times as tall as it is wide, so that its triangle is much smaller than it."""
    width = max(matrix.shape[1], 1)
    return chunks(len(matrix), size=max(QR_ENTRIES // width, 8 * width))


def qr_triangle(matrix: Matrix) -> Matrix:
    """The R of a QR factorisation, a chunk of rows at a time, so that it can be cancelled."""
    triangle = matrix[:0]
    for rows in _tall_chunks(matrix):
        triangle = linalg.qr(np.vstack([triangle, matrix[rows]]), mode="r", check_finite=False)[0][: matrix.shape[1]]
    return triangle


def qr(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """The thin QR factorisation, by the tall-skinny method (TSQR).

    Each chunk of rows is factorised as Q_i R_i, and the stacked R_i as Q* R. The chunk's rows of Q are then Q_i times
    its rows of Q*.
    """
    chunk_factors = [linalg.qr(matrix[rows], mode="economic", check_finite=False) for rows in _tall_chunks(matrix)]
    if len(chunk_factors) == 1:
        return chunk_factors[0]
    stacked_q, r = qr(np.vstack([chunk_r for _, chunk_r in chunk_factors]))
    q = np.empty(matrix.shape)
    start = 0
    for rows in _tall_chunks(matrix):
        chunk_q = chunk_factors.pop(0)[0]  # removed from the list, to free its memory
        q[rows] = product(chunk_q, stacked_q[start : start + chunk_q.shape[1]])
        start += chunk_q.shape[1]
    return q, r


def row_dots(left: Matrix, right: Matrix) -> Vector:
    """The dot product of each row of `left` with the same row of `right`: the diagonal of left @ right.T."""
    return np.einsum("ij,ij->i", left, right)


def column_dots(left: Matrix, right: Matrix) -> Vector:
    """The dot product of each column of `left` with the same column of `right`: the diagonal of left.T @ right."""
    return np.einsum("ij,ij->j", left, right)


def quadratic_forms(rows: Matrix, matrix: Matrix) -> Vector:
    """The diagonal of rows @ matrix @ rows.T."""
    return row_dots(product(rows, matrix), rows)


def cholesky(matrix: Matrix) -> Matrix:
    """The lower factor. Raises `numpy.linalg.LinAlgError` unless `matrix` is positive definite."""
    return linalg.cholesky(_operand(matrix)[0], lower=True, check_finite=False)


def cholesky_inverse(factor: Matrix) -> Matrix:
    """The inverse of the matrix whose lower Cholesky factor is given."""
    return triangle_gram(triangle_inverse(factor))


def triangle_inverse(lower: Matrix) -> Matrix:
    """The inverse of a lower triangular matrix."""
    return lapack.dtrtri(lower, lower=True)[0] if lower.size else lower


def triangle_gram(lower: Matrix) -> Matrix:
    """lower.T @ lower, for a triangle with zeros above it."""
    return _mirrored(lapack.dlauum(lower, lower=True)[0]) if lower.size else lower


def _eigenpairs(matrix: Matrix) -> tuple[Vector, Matrix]:
    """All eigenvalues and eigenvectors of a symmetric matrix, of which only the lower triangle is read."""
    # The quickest driver fails on a 1 × 1 matrix in some releases of scipy.
    return linalg.eigh(matrix, driver="evd" if len(matrix) > 1 else None)


def leading_eigenpairs(matrix: Matrix, most: int) -> tuple[Vector, Matrix]:
    """The `most` largest eigenvalues of a symmetric matrix, largest first, and their unit eigenvectors."""
    size = len(matrix)
    most = min(most, size)
    if size > 4 * most:  # few are wanted, so compute only those
        values, vectors = linalg.eigh(matrix, subset_by_index=(size - most, size - 1), check_finite=False)
    else:
        values, vectors = _eigenpairs(matrix)
    order = np.argsort(-values, kind="stable")[:most]
    return values[order], vectors[:, order]


def generalised_eigenpairs(
    matrix: Matrix, metric: Matrix, check_cancelled: Callable[[], None]
) -> tuple[Vector, Matrix]:
    """As `scipy.linalg.eigh(matrix, metric)`, in steps between which `check_cancelled` may cancel."""
    check_cancelled()
    factor = cholesky(metric)
    reduced = lapack.dsygst(matrix, factor, lower=True)[0]  # L⁻¹ matrix L⁻ᵀ, where metric = L L'
    check_cancelled()
    values, vectors = _eigenpairs(reduced)
    check_cancelled()
    return values, linalg.solve_triangular(factor, vectors, lower=True, trans="T", check_finite=False)
