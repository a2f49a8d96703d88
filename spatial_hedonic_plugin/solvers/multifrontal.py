"""LU factors of I - rho W, a block at a time (the multifrontal method; Liu 1992).

A block has p pivot rows. Its border is the m later rows that are linked to them, directly or by fill. Its front is

    [A  B]   A: (p, p)   B: (p, m)
    [C  D]   C: (m, p)   D: (m, m)

Eliminating the pivots adds log|A| to the log-determinant. It leaves the update D - C A⁻¹ B, a Schur complement, which
is added to the front of the block's parent.

SuperLU eliminates the sparse blocks and LAPACK the dense ones. No step is long, so the work can be cancelled, and a
determinant keeps no factors. A SuperLU object must be deleted in the thread that made it, or scipy never frees it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..arrays import Indices, Matrix, Points
from . import dense
from .ordering import blocked_order, no_pivoting

CheckCancelled = Callable[[], None]

# For solves, sparse blocks are factorised in bundles of this many links. SuperLU reserves many times the memory that it
# fills. Only large reservations stay apart from the heap, where they would soon all count as used.
BUNDLE_LINKS = 800_000


@dataclass(frozen=True, eq=False)
class _Block:
    """Its rows are numbered in the order of elimination."""

    pivots: slice
    border: Indices
    links: sparse.csc_matrix  # W at the positions of A, B and C; see `_front_links`
    is_dense: bool
    children: list[int]  # the blocks whose border begins in this one

    @property
    def size(self) -> int:
        return self.pivots.stop - self.pivots.start


@dataclass(frozen=True, eq=False)
class _BlockFactors:
    """What a solve needs of one block. Its rows are numbered as in W."""

    pivots: Indices
    border: Indices
    solve: Callable[[Matrix, bool], Matrix]  # with A, or if the flag is set with A'
    upper: Any  # B, dense or sparse
    lower: Any  # C


class LuFactors:
    """Solves linear systems with I - rho W."""

    def __init__(self, blocks: list[_BlockFactors], check_cancelled: CheckCancelled) -> None:
        self._blocks = blocks
        self._check_cancelled = check_cancelled

    def solve(self, values: Matrix, *, transposed: bool = False) -> Matrix:
        """(I - rho W)⁻¹ `values`, or the same with W'. `values` is (n,) or (n, columns)."""
        x = np.array(values, dtype=float, order="C").reshape(len(values), -1)
        for block in self._blocks:  # forward elimination
            self._check_cancelled()
            if len(block.border):
                lower = block.upper.T if transposed else block.lower
                x[block.border] -= _product(lower, block.solve(x[block.pivots], transposed))
        for block in reversed(self._blocks):  # back substitution
            self._check_cancelled()
            upper = block.lower.T if transposed else block.upper
            x[block.pivots] = block.solve(x[block.pivots] - _product(upper, x[block.border]), transposed)
        return x.reshape(values.shape)


class SymbolicFactorisation:
    """The order of elimination, the blocks and their borders, which are the same for every rho."""

    def __init__(self, matrix: sparse.csr_matrix, points: Points | None, check_cancelled: CheckCancelled) -> None:
        self._matrix = matrix
        self._order, starts, are_dense = blocked_order(matrix, points, check_cancelled)
        # Put the rows, and then the columns, in that order.
        check_cancelled()
        by_row = matrix[self._order]
        check_cancelled()
        by_row = sparse.csr_matrix((by_row.data, np.argsort(self._order)[by_row.indices], by_row.indptr), matrix.shape)
        check_cancelled()
        by_column = by_row.tocsc()

        self._blocks: list[_Block] = []
        children: list[list[int]] = [[] for _ in starts]
        stops = [*starts[1:], matrix.shape[0]]
        for index, pivots in enumerate(map(slice, starts, stops)):
            check_cancelled()
            pivot_rows = by_row[pivots].tocoo()
            pivot_columns = by_column[:, pivots].tocoo()
            fill = [self._blocks[child].border for child in children[index]]
            linked = np.concatenate([pivot_rows.col, pivot_columns.row, *fill])
            border = np.unique(linked[linked >= pivots.stop])
            is_dense = bool(are_dense[index])
            links = _front_links(pivot_rows, pivot_columns, pivots, border, is_dense)
            self._blocks.append(_Block(pivots, border, links, is_dense, children[index]))
            if len(border):
                parent = np.searchsorted(starts, border[0], side="right") - 1
                children[parent].append(index)

    def log_determinant(self, rho: float, check_cancelled: CheckCancelled) -> float:
        return sum(log_determinant for log_determinant, _ in self._eliminate(rho, check_cancelled))

    def factors(self, rho: float, check_cancelled: CheckCancelled) -> LuFactors:
        """The sparse blocks are factorised again, because SuperLU holds a second copy of factors that were read."""
        eliminated = self._eliminate(rho, check_cancelled, skip_isolated=True)
        dense_factors = [factors for _, factors in eliminated if factors]
        is_dense = np.repeat([block.is_dense for block in self._blocks], [block.size for block in self._blocks])
        dense_rows = self._order[is_dense]
        sparse_blocks = [block for block in self._blocks if not block.is_dense]
        stops = np.cumsum([block.size for block in sparse_blocks])
        bundle = np.cumsum([block.links.nnz for block in sparse_blocks]) // BUNDLE_LINKS
        sparse_factors = []
        for pivots in np.split(self._order[~is_dense], stops[:-1][np.diff(bundle) > 0]):
            check_cancelled()
            sparse_factors.append(_sparse_factors(self._matrix, pivots, dense_rows, rho))
        return LuFactors([*sparse_factors, *dense_factors], check_cancelled)

    def _eliminate(
        self, rho: float, check_cancelled: CheckCancelled, *, skip_isolated: bool = False
    ) -> Iterator[tuple[float, _BlockFactors | None]]:
        """Each block's log|A|, and its factors if it is dense. An isolated block is a sparse one without a border."""
        updates: dict[int, Matrix] = {}
        for index, block in enumerate(self._blocks):
            check_cancelled()
            if block.is_dense:
                child_updates = [(self._blocks[child].border, updates.pop(child)) for child in block.children]
                log_determinant, updates[index], factors = _eliminate_dense(
                    block, _assemble_front(block, rho, child_updates), self._order
                )
                yield log_determinant, factors
            elif len(block.border) or not skip_isolated:
                log_determinant, updates[index] = _eliminate_sparse(block, rho)
                yield log_determinant, None


def _front_positions(rows: Indices, pivots: slice, border: Indices) -> Indices:
    """Where `rows` are in a front, which has the pivots first and then the border."""
    n_pivots = pivots.stop - pivots.start
    return np.where(rows < pivots.stop, rows - pivots.start, n_pivots + np.searchsorted(border, rows))


def _front_links(
    pivot_rows: sparse.coo_matrix, pivot_columns: sparse.coo_matrix, pivots: slice, border: Indices, is_dense: bool
) -> sparse.csc_matrix:
    """The entries of W in a front. A sparse block has its border twice, so that I - rho W becomes

        [A  B  0]
        [0  I  0]
        [C  0  I]

    The update -C A⁻¹ B then appears in the factor L, beside C, and SuperLU does not go on to factorise it.
    """
    in_a_or_b = pivot_rows.col >= pivots.start
    in_c = pivot_columns.row >= pivots.stop
    shift = 0 if is_dense else len(border)
    c_rows = _front_positions(pivot_columns.row[in_c], pivots, border) + shift
    rows = np.concatenate([pivot_rows.row[in_a_or_b], c_rows])
    columns = np.concatenate([_front_positions(pivot_rows.col[in_a_or_b], pivots, border), pivot_columns.col[in_c]])
    weights = np.concatenate([pivot_rows.data[in_a_or_b], pivot_columns.data[in_c]])
    size = pivots.stop - pivots.start + len(border) + shift
    return sparse.csc_matrix((weights, (rows, columns)), (size, size))


def _superlu(links: sparse.csc_matrix, rho: float) -> Any:
    """The factors of I - rho `links`. Within rho's limits this is an H-matrix, which needs no pivoting."""
    matrix = sparse.identity(links.shape[0], format="csc") - rho * links
    return splu(matrix, permc_spec="NATURAL", **no_pivoting())


def _eliminate_sparse(block: _Block, rho: float) -> tuple[float, Matrix]:
    """log|A|, and the update (m, m)."""
    lu = _superlu(block.links, rho)
    border_stop = block.size + len(block.border)
    rows = lu.perm_r[border_stop:]
    columns = lu.perm_c[block.size : border_stop]
    update = lu.L[:, columns][rows].toarray(order="C") if len(rows) else np.empty((0, 0))
    return float(np.log(np.abs(lu.U.diagonal())).sum()), update


def _sparse_factors(matrix: sparse.csr_matrix, pivots: Indices, border: Indices, rho: float) -> _BlockFactors:
    pivot_rows = matrix[pivots]
    lu = _superlu(pivot_rows[:, pivots].tocsc(), rho)

    def solve(values: Matrix, transposed: bool) -> Matrix:
        return lu.solve(values, "T" if transposed else "N")

    upper = -rho * pivot_rows[:, border]
    lower = -rho * matrix[border][:, pivots]
    return _BlockFactors(pivots, border, solve, upper, lower)


def _assemble_front(block: _Block, rho: float, child_updates: list[tuple[Indices, Matrix]]) -> Matrix:
    """The extend-add step: a dense block's entries of I - rho W, plus each child's update at that child's border."""
    front = (-rho * block.links).tocoo().toarray(order="C")
    front[np.diag_indices(block.size)] += 1
    for border, update in child_updates:
        positions = _front_positions(border, block.pivots, block.border)
        front.ravel()[(len(front) * positions[:, None] + positions).ravel()] += update.ravel()
    return front


def _eliminate_dense(block: _Block, front: Matrix, order: Indices) -> tuple[float, Matrix, _BlockFactors]:
    """log|A|, the update (m, m), and the block's factors."""
    p = block.size
    lu, row_swaps = linalg.lu_factor(front[:p, :p], check_finite=False)

    def solve(values: Matrix, transposed: bool) -> Matrix:
        return linalg.lu_solve((lu, row_swaps), values, int(transposed), check_finite=False) if values.size else values

    # Copies, so that the rest of the front can be freed.
    upper = front[:p, p:].copy()
    lower = front[p:, :p].copy()
    update = front[p:, p:] - dense.product(lower, solve(upper, False))
    factors = _BlockFactors(order[block.pivots], order[block.border], solve, upper, lower)
    return float(np.log(np.abs(lu.diagonal())).sum()), update, factors


def _product(matrix: Any, values: Matrix) -> Matrix:
    return matrix @ values if sparse.issparse(matrix) else dense.product(matrix, values)
