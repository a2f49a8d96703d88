"""Linear algebra on very many small matrices at once, such as one for each place in GWR.

The last axis, of length b, runs over the batch: (k, b) holds b vectors, and (j, k, b) holds b matrices. The long axis
is thus contiguous, which makes numpy's loops fast.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix, Vector


def diagonal(matrices: Matrix) -> Matrix:
    """diag(M), as a view. (k, k, b) -> (k, b)."""
    return np.einsum("kkb->kb", matrices)


def matrix_times_vector(matrices: Matrix, vectors: Matrix) -> Matrix:
    """M x. (j, k, b), (k, b) -> (j, b)."""
    return np.einsum("jkb,kb->jb", matrices, vectors)


def vector_times_matrix(vectors: Matrix, matrices: Matrix) -> Matrix:
    """x'M. (k, b), (k, r, b) -> (r, b)."""
    return np.einsum("kb,krb->rb", vectors, matrices)


def quadratic_form(vectors: Matrix, matrices: Matrix) -> Vector:
    """x'M x. (k, b), (k, k, b) -> (b,)."""
    return np.einsum("jb,jb->b", matrix_times_vector(matrices, vectors), vectors)


def premultiply(shared: Matrix, matrices: Matrix) -> Matrix:
    """A M, with one A for the whole batch. (j, k), (k, r, b) -> (j, r, b)."""
    return np.einsum("jk,krb->jrb", shared, matrices)


def sandwich_diagonal(bread: Matrix, meat: Matrix) -> Matrix:
    """diag(A M A'), as in a sandwich covariance. (j, k, b), (k, k, b) -> (j, b)."""
    return np.einsum("jlb,jlb->jb", np.einsum("jkb,klb->jlb", bread, meat), bread)


def shared_sandwich_diagonal(bread: Matrix, meat: Matrix) -> Matrix:
    """diag(A M A'), with one M for the whole batch. (j, g, b), (g, g) -> (j, b)."""
    return np.einsum("jgb,gh,jhb->jb", bread, meat, bread)


def change_of_basis(matrices: Matrix, shared: Matrix) -> Matrix:
    """A'M A, with the batch first, as `numpy.linalg` wants it. (k, k, b), (k, m) -> (b, m, m)."""
    return np.einsum("jm,jlb->bml", shared, np.einsum("jkb,kl->jlb", matrices, shared))


def matrix_times_outer(matrices: Matrix, left: Matrix, right: Matrix) -> Matrix:
    """M x z', with the batch first. (j, k, b), (k, b), (g, b) -> (b, j, g)."""
    return np.einsum("jkb,kb,gb->bjg", matrices, left, right)
