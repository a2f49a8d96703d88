"""An order of elimination that keeps sparse factors sparse, cut into blocks that can be factorised one by one."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..arrays import Indices, chunks
from ..parallel import awaited

BRANCH_ROWS = 8192  # the largest subtree that goes into a sparse block
FRONT_ROWS = 512  # the most rows of a dense block
WHOLE_ROWS = 40_000  # up to which dense blocks gain nothing
_LINKS_AT_ONCE = 200_000


def blocked_order(matrix: sparse.csr_matrix, tick: Callable[[], None]) -> tuple[Indices, Indices, Indices]:
    """The order of the rows, where each block starts in it, and which blocks are dense.

    The branches of the elimination tree stay sparse, and depend on no other block. Its trunk fills in.
    """
    rows = matrix.shape[0]
    order, lower = awaited(lambda: _minimum_degree(matrix), tick)
    parents, sizes = _tree(lower, tick)
    children = sparse.csr_matrix((np.ones(rows), (parents, np.arange(rows))), shape=(rows + 1, rows + 1))
    walk = depth_first_order(children, rows, return_predecessors=False)[::-1]  # each subtree in one run, root last
    tick()
    parents, trunk = np.argsort(walk)[parents[walk[:-1]]], sizes[walk[:-1]] > BRANCH_ROWS
    if rows <= WHOLE_ROWS or trunk.mean() > 0.25:  # so long a trunk is thin, as for sites along a line
        trunk[:] = False
    grouped, starts = _blocks(parents, trunk)
    return order[walk[grouped]], starts, trunk[grouped[starts]]


def _minimum_degree(matrix: sparse.csr_matrix) -> tuple[Indices, sparse.coo_matrix]:
    """SuperLU's order, and the links below the diagonal in that order. It comes only with factors: these are empty."""
    both = (matrix + matrix.T).tocsr()
    nearby = np.argsort(reverse_cuthill_mckee(both, symmetric_mode=True))  # spares the cache
    links = _below_diagonal(sparse.triu(both, 1), nearby)
    del both
    nearly_diagonal = (sparse.identity(matrix.shape[0]) + 1e-10 * links.T).tocsc()
    options = {"SymmetricMode": True, "Equil": False}
    place = spilu(
        nearly_diagonal, 0.5, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options
    ).perm_c.copy()
    return np.argsort(place[nearby]), _below_diagonal(links, place)


def _below_diagonal(links: sparse.coo_matrix, place: Indices) -> sparse.coo_matrix:
    """The links once each row has moved to its `place`, row by row."""
    ends = place[links.row], place[links.col]
    marks = np.ones(links.nnz, dtype=bool)
    return sparse.csr_matrix((marks, (np.maximum(*ends), np.minimum(*ends))), shape=links.shape).tocoo()


def _tree(lower: sparse.coo_matrix, tick: Callable[[], None]) -> tuple[Indices, Indices]:
    """Each row's parent in the elimination tree, or n for a root; and the size of its subtree (Liu 1986)."""
    rows = lower.shape[0]
    parents, sizes, ancestors = [rows] * rows, [1] * rows, [rows] * rows
    for some in chunks(lower.nnz, lambda _: tick(), _LINKS_AT_ONCE):
        for row, below in zip(lower.row[some].tolist(), lower.col[some].tolist()):
            above = ancestors[below]
            while above < row:
                ancestors[below], below, above = row, above, ancestors[above]
            if above > row:
                ancestors[below] = parents[below] = row
                sizes[row] += sizes[below]
    return np.array(parents), np.array(sizes)


def _blocks(parents: Indices, trunk: Indices) -> tuple[Indices, Indices]:
    """Orders a tree so that each unforked stretch of its trunk follows the branches on it, and cuts it there."""
    rows, along = len(parents), np.arange(trunk.sum())
    forks = np.bincount(parents[trunk], minlength=rows + 1)[:-1][trunk] != 1
    stretch = np.zeros(rows + 1, dtype=int)  # 0 off the trunk
    stretch[:-1][trunk] = np.cumsum((along - np.maximum.accumulate(along * forks)) % FRONT_ROWS == 0)
    tops = np.flatnonzero(trunk | np.append(trunk, True)[parents])
    top = tops[np.searchsorted(tops, np.arange(rows))]  # of each row's branch
    group = np.where(trunk, 2 * stretch[:-1] + 1, 2 * stretch[parents[top]])
    order = np.argsort(group, kind="stable")
    bundle = np.where(trunk, 0, np.argsort(order)[top] // BRANCH_ROWS)
    return order, np.flatnonzero(np.diff(group[order], prepend=-1) | np.diff(bundle[order], prepend=-1))
