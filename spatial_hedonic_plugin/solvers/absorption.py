"""Absorption: eliminates one large block of random effects from the mixed-model equations.

In the notation of `mixed_model`, the block's columns are W and its relative variances Φ = diag(φ). With

    C = W'W  (g, g),    D = W'A  (g, p),    H = (Φ⁻¹ + C)⁻¹  (g, g)

the equations of the other coefficients have A'A - D'HD in place of A'A. C is diagonal where the residuals are
independent. Whitening correlated residuals makes neighbouring groups overlap, and C is then sparse.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from ..arrays import Matrix, Vector, chunks
from . import dense

MAX_DENSE_GROUPS = 1500  # up to here, a dense factorisation of C is quicker than a sparse one
COMPLEX_STEP = 1e-30  # its square is lost in rounding, so the derivative is exact
CHUNK_COLUMNS = 256  # of H at a time


def absorb(group_gram: Vector | sparse.spmatrix, group_cross: Matrix, variances: Vector) -> Absorption:
    """`group_gram` is C, or its diagonal if it is diagonal. Unless it is, all `variances` must be equal."""
    if not sparse.issparse(group_gram):
        return _Diagonal(group_gram, group_cross, variances)
    method = _Dense if len(variances) <= MAX_DENSE_GROUPS else _Sparse
    return method(group_gram, group_cross, variances)


class Absorption(ABC):
    """What the likelihood needs of H."""

    log_determinant: float  # log|I + ΦC|

    def __init__(self, group_gram: Vector | sparse.spmatrix, group_cross: Matrix, variances: Vector) -> None:
        self._gram = group_gram
        self._cross = group_cross
        self._variances = variances

    @abstractmethod
    def solve(self, columns: Matrix) -> Matrix:
        """H @ columns."""

    @abstractmethod
    def trace(self, matrix: sparse.spmatrix) -> float:
        """tr(H @ matrix), for a matrix that is zero wherever C is."""

    @abstractmethod
    def diagonal(self) -> Vector:
        """The diagonal of H."""

    def times_gram(self, columns: Matrix) -> Matrix:
        """C @ columns."""
        return self._gram @ columns

    @cached_property
    def regression(self) -> Matrix:
        """T = HD, (g, p): the penalised regression of each column of A on W."""
        return self.solve(self._cross)

    def explained(self) -> Matrix:
        """D'HD, (p, p)."""
        return dense.product(self._cross.T, self.regression)

    def leverages(self) -> Vector:
        """∂ log|I + ΦC| / ∂ log φ_j. Where all groups share one φ only the sum matters, so each gets the mean."""
        return np.full(len(self._variances), self.trace(self._gram) / len(self._variances))


class _Diagonal(Absorption):
    """H = diag(h), with h_j = φ_j / (1 + φ_j C_jj)."""

    def __init__(self, group_gram: Vector, group_cross: Matrix, variances: Vector) -> None:
        super().__init__(group_gram, group_cross, variances)
        pivots = 1 + variances * group_gram
        self._h = variances / pivots
        self.log_determinant = float(np.log(pivots).sum())

    def solve(self, columns: Matrix) -> Matrix:
        return self._h[:, None] * columns

    def trace(self, matrix: sparse.spmatrix) -> float:
        return float(self._h @ matrix.diagonal())

    def diagonal(self) -> Vector:
        return self._h

    def times_gram(self, columns: Matrix) -> Matrix:
        return self._gram[:, None] * columns

    def explained(self) -> Matrix:
        return dense.gram(np.sqrt(self._h)[:, None] * self._cross)

    def leverages(self) -> Vector:
        return self._h * self._gram


class _Dense(Absorption):
    """By the Cholesky factor of H⁻¹ = I / φ + C."""

    def __init__(self, group_gram: sparse.spmatrix, group_cross: Matrix, variances: Vector) -> None:
        super().__init__(group_gram, group_cross, variances)
        precision = group_gram.toarray()
        precision[np.diag_indices_from(precision)] += 1 / variances
        self._factor = dense.cholesky(precision)
        self.log_determinant = float(np.log(variances * self._factor.diagonal() ** 2).sum())

    @cached_property
    def _inverse(self) -> Matrix:
        return dense.cholesky_inverse(self._factor)

    def solve(self, columns: Matrix) -> Matrix:
        return linalg.cho_solve((self._factor, True), columns, check_finite=False)

    def trace(self, matrix: sparse.spmatrix) -> float:
        entries = matrix.tocoo()
        return float(self._inverse[entries.row, entries.col] @ entries.data)

    def diagonal(self) -> Vector:
        return self._inverse.diagonal()

    def explained(self) -> Matrix:
        return dense.gram(linalg.solve_triangular(self._factor, self._cross, lower=True, check_finite=False))


class _Sparse(Absorption):
    """By a sparse factorisation of H⁻¹. H itself is dense, and is never formed."""

    def __init__(self, group_gram: sparse.spmatrix, group_cross: Matrix, variances: Vector) -> None:
        super().__init__(group_gram, group_cross, variances)
        self._precision = group_gram + sparse.diags(1 / variances)
        self._factors = _factorise(self._precision)
        pivots = self._factors.U.diagonal()
        if pivots.min() <= 0:
            raise np.linalg.LinAlgError("not positive definite")
        self.log_determinant = float(np.log(pivots).sum() + np.log(variances).sum())

    def solve(self, columns: Matrix) -> Matrix:
        return self._factors.solve(columns)

    def trace(self, matrix: sparse.spmatrix) -> float:
        """tr(HS) is the derivative of log|H⁻¹ + xS| at x = 0, which a complex step gives (Squire & Trapp 1998)."""
        pivots = _factorise(self._precision + 1j * COMPLEX_STEP * matrix).U.diagonal()
        return float(np.sum(pivots.imag / pivots.real) / COMPLEX_STEP)

    def diagonal(self) -> Vector:
        count = len(self._variances)
        pieces = []
        for chunk in chunks(count, size=CHUNK_COLUMNS):
            unit_vectors = np.eye(count, chunk.stop - chunk.start, -chunk.start)
            pieces.append(self.solve(unit_vectors)[chunk].diagonal().copy())
        return np.concatenate(pieces)


def _factorise(matrix: sparse.spmatrix) -> SuperLU:
    """LU in a minimum-degree order. A positive definite matrix needs no pivoting."""
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
