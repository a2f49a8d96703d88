"""LU factors of I - rho W, a block at a time (the multifrontal method; Liu 1992).

SuperLU eliminates the sparse blocks and LAPACK the dense ones. No step is long, and a determinant keeps no factors.
A SuperLU object must die in the thread that made it, or scipy never frees its memory.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..arrays import Indices, Matrix, Points
from . import dense
from .ordering import blocked_order

Tick = Callable[[], None]

# For solves, sparse blocks are factorised in bundles of this many links. SuperLU reserves many times the room that it
# fills, and only large reservations stay apart from the heap, where they would soon all count as used.
BUNDLE_LINKS = 800_000


@dataclass(frozen=True, eq=False)
class _Block:
    own: slice
    border: Indices  # the later rows that its elimination changes
    links: sparse.csc_matrix  # W among `own` and `border`, except between two of `border`
    is_dense: bool
    children: list[int] = field(default_factory=list)  # the blocks whose border begins in this one

    @property
    def size(self) -> int:
        return self.own.stop - self.own.start


@dataclass(frozen=True, eq=False)
class _Pivot:
    """What a solve needs of one block: its own square's inverse, and the matrices beside and below that."""

    own: Indices
    border: Indices
    solve: Callable[[Matrix, bool], Matrix]
    beside: Any
    below: Any


class LuFactors:
    """Solves with I - rho W."""

    def __init__(self, pivots: list[_Pivot], check_cancelled: Tick) -> None:
        self._pivots, self._check_cancelled = pivots, check_cancelled

    def solve(self, values: Matrix, *, transposed: bool = False) -> Matrix:
        work = np.array(values, dtype=float, order="C").reshape(len(values), -1)
        for pivot in self._pivots:
            self._check_cancelled()
            if len(pivot.border):
                below = pivot.beside.T if transposed else pivot.below
                work[pivot.border] -= _product(below, pivot.solve(work[pivot.own], transposed))
        for pivot in reversed(self._pivots):
            self._check_cancelled()
            beside = pivot.below.T if transposed else pivot.beside
            work[pivot.own] = pivot.solve(work[pivot.own] - _product(beside, work[pivot.border]), transposed)
        return work.reshape(values.shape)


class Elimination:
    """The plan, which is the same for every rho."""

    def __init__(self, matrix: sparse.csr_matrix, points: Points | None, check_cancelled: Tick) -> None:
        self._matrix = matrix
        self._order, starts, are_dense = blocked_order(matrix, points, check_cancelled)
        check_cancelled()
        by_row = matrix[self._order]
        check_cancelled()
        by_row = sparse.csr_matrix((by_row.data, np.argsort(self._order)[by_row.indices], by_row.indptr), matrix.shape)
        check_cancelled()
        by_column = by_row.tocsc()
        self._blocks: list[_Block] = []
        children: list[list[int]] = [[] for _ in starts]
        for at, own in enumerate(map(slice, starts, [*starts[1:], matrix.shape[0]])):
            check_cancelled()
            across, down = by_row[own].tocoo(), by_column[:, own].tocoo()
            reached = np.concatenate([across.col, down.row, *(self._blocks[child].border for child in children[at])])
            border = np.unique(reached[reached >= own.stop])
            links = _links(across, down, own, border, bool(are_dense[at]))
            self._blocks.append(_Block(own, border, links, bool(are_dense[at]), children[at]))
            if len(border):
                children[np.searchsorted(starts, border[0], side="right") - 1].append(at)

    def log_determinant(self, rho: float, check_cancelled: Tick) -> float:
        return sum(part for part, _ in self._sweep(rho, check_cancelled))

    def factors(self, rho: float, check_cancelled: Tick) -> LuFactors:
        """The sparse blocks are factorised afresh, since factors that have been read hold a second copy."""
        fronts = [pivot for _, pivot in self._sweep(rho, check_cancelled, every=False) if pivot]
        is_dense = np.repeat([block.is_dense for block in self._blocks], [block.size for block in self._blocks])
        trunk, branches = self._order[is_dense], self._order[~is_dense]
        ends, links = np.cumsum([(one.size, one.links.nnz) for one in self._blocks if not one.is_dense], axis=0).T
        cuts = ends[:-1][np.diff(links // BUNDLE_LINKS) > 0]
        pivots = []
        for own in np.split(branches, cuts):
            check_cancelled()
            pivots.append(_sparse_pivot(self._matrix, own, trunk, rho))
        return LuFactors([*pivots, *fronts], check_cancelled)

    def _sweep(self, rho: float, check_cancelled: Tick, *, every: bool = True) -> Iterator[tuple[float, _Pivot | None]]:
        """Each block's part of the determinant. Without `every`, it skips sparse blocks that change no other."""
        updates: dict[int, Matrix] = {}
        for at, block in enumerate(self._blocks):
            check_cancelled()
            if block.is_dense:
                earlier = [(self._blocks[child].border, updates.pop(child)) for child in block.children]
                part, updates[at], pivot = _dense_step(block, _front(block, rho, earlier), self._order)
                yield part, pivot
            elif every or len(block.border):
                part, updates[at] = _sparse_step(block, rho)
                yield part, None


def _places(rows: Indices, own: slice, border: Indices) -> Indices:
    """Where `rows` are among a block's own rows and then its border."""
    return np.where(rows < own.stop, rows - own.start, own.stop - own.start + np.searchsorted(border, rows))


def _links(
    across: sparse.coo_matrix, down: sparse.coo_matrix, own: slice, border: Indices, is_dense: bool
) -> sparse.csc_matrix:
    """A sparse block has its border twice, first as columns and then as rows. The update then appears in L as it is,
    and SuperLU does not go on to factorise it."""
    ahead, under, shift = across.col >= own.start, down.row >= own.stop, 0 if is_dense else len(border)
    rows = np.concatenate([across.row[ahead], _places(down.row[under], own, border) + shift])
    columns = np.concatenate([_places(across.col[ahead], own, border), down.col[under]])
    size = own.stop - own.start + len(border) + shift
    return sparse.csc_matrix((np.concatenate([across.data[ahead], down.data[under]]), (rows, columns)), (size, size))


def _superlu(links: sparse.csc_matrix, rho: float) -> Any:
    """Within rho's limits this is an H-matrix, which needs no pivoting."""
    matrix = sparse.identity(links.shape[0], format="csc") - rho * links
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1, options=options)


def _sparse_step(block: _Block, rho: float) -> tuple[float, Matrix]:
    """The block's part of the determinant, and what its elimination adds to the square of its border."""
    factors, middle = _superlu(block.links, rho), block.size + len(block.border)
    rows, columns = factors.perm_r[middle:], factors.perm_c[block.size : middle]
    update = factors.L[:, columns][rows].toarray(order="C") if len(rows) else np.empty((0, 0))
    return float(np.log(np.abs(factors.U.diagonal())).sum()), update


def _sparse_pivot(matrix: sparse.csr_matrix, own: Indices, trunk: Indices, rho: float) -> _Pivot:
    across = matrix[own]
    factors = _superlu(across[:, own].tocsc(), rho)

    def solve(values: Matrix, transposed: bool) -> Matrix:
        return factors.solve(values, "T" if transposed else "N")

    return _Pivot(own, trunk, solve, -rho * across[:, trunk], -rho * matrix[trunk][:, own])


def _front(block: _Block, rho: float, earlier: list[tuple[Indices, Matrix]]) -> Matrix:
    """A dense block with its border, once the updates of earlier blocks are added at their own borders."""
    front = (-rho * block.links).tocoo().toarray(order="C")
    front[np.diag_indices(block.size)] += 1
    for border, update in earlier:
        places = _places(border, block.own, block.border)
        front.ravel()[(len(front) * places[:, None] + places).ravel()] += update.ravel()
    return front


def _dense_step(block: _Block, front: Matrix, order: Indices) -> tuple[float, Matrix, _Pivot]:
    size = block.size
    factors = linalg.lu_factor(front[:size, :size], check_finite=False)

    def solve(values: Matrix, transposed: bool) -> Matrix:
        return linalg.lu_solve(factors, values, int(transposed), check_finite=False) if values.size else values

    pivot = _Pivot(order[block.own], order[block.border], solve, front[:size, size:].copy(), front[size:, :size].copy())
    update = front[size:, size:] - dense.product(pivot.below, solve(pivot.beside, False))
    return float(np.log(np.abs(factors[0].diagonal())).sum()), update, pivot


def _product(matrix: Any, values: Matrix) -> Matrix:
    return matrix @ values if sparse.issparse(matrix) else dense.product(matrix, values)
