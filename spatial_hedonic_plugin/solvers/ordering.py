"""An order of elimination that keeps sparse factors sparse, cut into blocks that can be factorised one by one."""

from __future__ import annotations

from array import array
from typing import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..arrays import Indices, Points, chunks
from ..parallel import run_cancellable

BRANCH_ROWS = 8192  # the largest subtree that goes into a sparse block, if rows have few neighbours
FEW_NEIGHBOURS = 16
FRONT_ROWS = 512  # the most rows of a dense block
WHOLE_LINKS = 300_000  # up to which dense blocks gain nothing
PART_LINKS = 1_500_000  # the most that are ordered at once
WIDEST_CUT = 2  # rows, over the root of the number of links: beyond it, the links do not follow the map
_LINKS_AT_ONCE = 200_000


def blocked_order(
    matrix: sparse.csr_matrix, points: Points | None, check_cancelled: Callable[[], None]
) -> tuple[Indices, Indices, Indices]:
    """The order of the rows, where each block starts in it, and which blocks are dense.

    The branches of the elimination tree stay sparse, and depend on no other block. Its trunk fills in.
    """
    rows = matrix.shape[0]
    links = run_cancellable(lambda: sparse.tril(matrix + matrix.T, -1), check_cancelled)
    order = _dissected(links, points, check_cancelled)
    lower = run_cancellable(lambda: _moved(links, np.argsort(order)), check_cancelled)
    parents, sizes, before = _tree(lower, check_cancelled)
    place = _postorder(parents, sizes, before, check_cancelled)
    walk = np.argsort(place)[:-1]
    parents, sizes, neighbours = place[parents[walk]], sizes[walk], matrix.nnz / rows
    check_cancelled()
    branch = int(BRANCH_ROWS * FEW_NEIGHBOURS / max(neighbours, FEW_NEIGHBOURS))
    is_thin = neighbours < 50 and np.mean(sizes > BRANCH_ROWS) > 0.25  # as for sites along a line, which fill little
    trunk = (sizes > branch) & (matrix.nnz > WHOLE_LINKS and not is_thin)
    grouped, starts = _blocks(parents, trunk, branch)
    return order[walk[grouped]], starts, trunk[grouped[starts]]


def _dissected(links: sparse.coo_matrix, points: Points | None, check_cancelled: Callable[[], None]) -> Indices:
    """The order of minimum degree. SuperLU holds the GIL while it looks for that, so a large map is first halved."""
    if points is not None and links.nnz > PART_LINKS:
        check_cancelled()
        side = np.zeros(len(points), dtype=np.int8)
        side[np.argpartition(points[:, points.std(axis=0).argmax()], len(points) // 2)[len(points) // 2 :]] = 1
        side[np.where(side[links.row], links.col, links.row)[side[links.row] != side[links.col]]] = 2
        first, second, between = (np.flatnonzero(side == number) for number in range(3))
        if len(between) < min(WIDEST_CUT * links.nnz**0.5, len(points) // 2):
            rows = run_cancellable(links.tocsr, check_cancelled)
            halves = [
                own[_dissected(rows[own][:, own].tocoo(), points[own], check_cancelled)] for own in (first, second)
            ]
            return np.concatenate([*halves, between])
    return run_cancellable(lambda: _minimum_degree(links), check_cancelled)


def _minimum_degree(links: sparse.coo_matrix) -> Indices:
    """SuperLU gives its order only with factors: these are nearly empty."""
    nearby = reverse_cuthill_mckee((links + links.T).tocsr(), symmetric_mode=True)  # spares the cache
    matrix = (sparse.identity(len(nearby)) + 1e-10 * _moved(links, np.argsort(nearby)).T).tocsc()
    options = {"SymmetricMode": True, "Equil": False}
    factors = spilu(
        matrix, 0.5, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options
    )
    return nearby[np.argsort(factors.perm_c)]


def _moved(links: sparse.coo_matrix, place: Indices) -> sparse.coo_matrix:
    """The links below the diagonal, row by row, once each row is in its `place`."""
    ends = place[links.row], place[links.col]
    marks = np.ones(links.nnz, dtype=bool)
    return sparse.csr_matrix((marks, (np.maximum(*ends), np.minimum(*ends))), shape=links.shape).tocoo()


def _tree(lower: sparse.coo_matrix, check_cancelled: Callable[[], None]) -> tuple[Indices, Indices, Indices]:
    """By Liu's method, each row's parent in the elimination tree (n for a root), the size of its subtree, and that of
    its elder siblings' together."""
    rows = lower.shape[0]
    parents, sizes, before, ancestors = (array("i", [value]) * rows for value in (rows, 1, 0, rows))
    for some in chunks(lower.nnz, lambda _: check_cancelled(), _LINKS_AT_ONCE):
        for row, below in zip(lower.row[some].tolist(), lower.col[some].tolist()):
            above = ancestors[below]
            while above < row:
                ancestors[below], below, above = row, above, ancestors[above]
            if above > row:
                ancestors[below] = parents[below] = row
                before[below] = sizes[row] - 1
                sizes[row] += sizes[below]
    return np.array(parents), np.array(sizes), np.array(before)


def _postorder(parents: Indices, sizes: Indices, before: Indices, check_cancelled: Callable[[], None]) -> Indices:
    """Each row's place, and then n, when every subtree is one run that ends in its root."""
    rows = len(parents)
    roots, starts, above = np.flatnonzero(parents == rows), np.append(before, 0), np.append(parents, rows)
    starts[roots] = np.cumsum(sizes[roots]) - sizes[roots]
    while above.min() < rows:  # sums over all ancestors, in strides that double
        check_cancelled()
        starts, above = starts + starts[above], above[above]
    return starts + np.append(sizes - 1, rows)


def _blocks(parents: Indices, trunk: Indices, branch: int) -> tuple[Indices, Indices]:
    """Orders a tree so that each unforked stretch of its trunk follows the branches on it, and cuts it there."""
    rows, along = len(parents), np.arange(trunk.sum())
    forks = np.bincount(parents[trunk], minlength=rows + 1)[:-1][trunk] != 1
    stretch = np.zeros(rows + 1, dtype=int)  # 0 off the trunk
    stretch[:-1][trunk] = np.cumsum((along - np.maximum.accumulate(along * forks)) % FRONT_ROWS == 0)
    tops = np.flatnonzero(trunk | np.append(trunk, True)[parents])
    top = tops[np.searchsorted(tops, np.arange(rows))]  # of each row's branch
    group = np.where(trunk, 2 * stretch[:-1] + 1, 2 * stretch[parents[top]])
    order = np.argsort(group, kind="stable")
    batch = np.where(trunk, 0, np.argsort(order)[top] // branch)
    return order, np.flatnonzero(np.diff(group[order], prepend=-1) | np.diff(batch[order], prepend=-1))
