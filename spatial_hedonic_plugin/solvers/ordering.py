"""A fill-reducing order for the sparse LU factors of I - rho W, cut into blocks that are factorised one by one.

The order is that of minimum degree, after nested dissection if the map is very large. In its elimination tree, a row's
parent is the first later row that its elimination changes. The small subtrees stay sparse, and depend on no other
block. The rows above them, the top of the tree, fill in: they become dense blocks, the fronts of `multifrontal.py`.

A link is a nonzero weight. n is the number of rows, and also stands for the parent of a root.
"""

from __future__ import annotations

from array import array
from typing import Any, Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..arrays import Indices, Points, chunks
from ..parallel import run_cancellable

SUBTREE_ROWS = 8192  # the largest subtree in a sparse block,
FEW_NEIGHBOURS = 16  # for up to this many neighbours a row. With more, it is smaller in proportion
FRONT_ROWS = 512  # the most rows of a dense block
MIN_LINKS_FOR_FRONTS = 300_000  # with fewer, dense blocks gain nothing
MAX_PART_LINKS = 1_500_000  # the most that are ordered by minimum degree at once
MAX_SEPARATOR = 2  # rows, over the root of the number of links. With a larger separator, the links are not local
LINKS_AT_ONCE = 200_000  # between two checks for cancellation

# Sites along a line give a tree like a chain, which fills in little. It is recognised by these two signs:
CHAIN_MAX_NEIGHBOURS = 50
CHAIN_MIN_TOP_SHARE = 0.25  # of the rows, whose subtrees are larger than SUBTREE_ROWS


def no_pivoting() -> dict[str, Any]:
    """Arguments that tell SuperLU to keep to the diagonal, and neither to scale nor to merge columns."""
    return {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True, "Equil": False}}


def blocked_order(
    matrix: sparse.csr_matrix, points: Points | None, check_cancelled: Callable[[], None]
) -> tuple[Indices, Indices, Indices]:
    """The order of the rows, where each block starts in it, and which blocks are dense."""
    links = run_cancellable(lambda: sparse.tril(matrix + matrix.T, -1), check_cancelled)
    order = _nested_dissection(links, points, check_cancelled)
    lower = run_cancellable(lambda: _permuted(links, np.argsort(order)), check_cancelled)
    parents, sizes, offsets = _elimination_tree(lower, check_cancelled)

    # Number the tree in postorder, which gives the same fill.
    position = _postorder_positions(parents, sizes, offsets, check_cancelled)
    postorder = np.argsort(position)[:-1]
    parents = position[parents[postorder]]
    sizes = sizes[postorder]
    check_cancelled()

    mean_neighbours = matrix.nnz / matrix.shape[0]
    max_subtree = int(SUBTREE_ROWS * FEW_NEIGHBOURS / max(mean_neighbours, FEW_NEIGHBOURS))
    is_chain = mean_neighbours < CHAIN_MAX_NEIGHBOURS and np.mean(sizes > SUBTREE_ROWS) > CHAIN_MIN_TOP_SHARE
    use_fronts = matrix.nnz > MIN_LINKS_FOR_FRONTS and not is_chain
    is_dense = (sizes > max_subtree) & use_fronts
    by_block, starts = _partition_tree(parents, is_dense, max_subtree)
    return order[postorder[by_block]], starts, is_dense[by_block[starts]]


def _nested_dissection(links: sparse.coo_matrix, points: Points | None, check_cancelled: Callable[[], None]) -> Indices:
    """Orders each half of a large map, and then the separator between them.

    The reason is cancellation: SuperLU holds the GIL while it orders a part by minimum degree.
    """
    if points is not None and links.nnz > MAX_PART_LINKS:
        check_cancelled()
        first, second, separator = _bisect(links, points)
        if len(separator) < min(MAX_SEPARATOR * links.nnz**0.5, len(points) // 2):
            by_row = run_cancellable(links.tocsr, check_cancelled)
            ordered_halves = [
                half[_nested_dissection(by_row[half][:, half].tocoo(), points[half], check_cancelled)]
                for half in (first, second)
            ]
            return np.concatenate([*ordered_halves, separator])
    return run_cancellable(lambda: _minimum_degree(links), check_cancelled)


def _bisect(links: sparse.coo_matrix, points: Points) -> tuple[Indices, Indices, Indices]:
    """Two halves with no link between them, cut at the median of the longer axis; and the rows that separate them."""
    middle = len(points) // 2
    coordinate = points[:, points.std(axis=0).argmax()]
    in_second = np.zeros(len(points), dtype=bool)
    in_second[np.argpartition(coordinate, middle)[middle:]] = True
    crosses = in_second[links.row] != in_second[links.col]
    end_in_first = np.where(in_second[links.row], links.col, links.row)
    in_separator = np.zeros(len(points), dtype=bool)
    in_separator[end_in_first[crosses]] = True
    return np.flatnonzero(~in_second & ~in_separator), np.flatnonzero(in_second), np.flatnonzero(in_separator)


def _minimum_degree(links: sparse.coo_matrix) -> Indices:
    """SuperLU gives its order only with factors. The links are made tiny, so that incomplete factors drop them all."""
    banded = reverse_cuthill_mckee((links + links.T).tocsr(), symmetric_mode=True)  # for the processor's cache
    matrix = (sparse.identity(len(banded)) + 1e-10 * _permuted(links, np.argsort(banded)).T).tocsc()
    factors = spilu(matrix, drop_tol=0.5, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **no_pivoting())
    return banded[np.argsort(factors.perm_c)]


def _permuted(links: sparse.coo_matrix, position: Indices) -> sparse.coo_matrix:
    """The pattern below the diagonal, sorted by row, after row i has moved to `position[i]`."""
    ends = position[links.row], position[links.col]
    ones = np.ones(links.nnz, dtype=bool)
    return sparse.csr_matrix((ones, (np.maximum(*ends), np.minimum(*ends))), shape=links.shape).tocoo()


def _elimination_tree(
    lower: sparse.coo_matrix, check_cancelled: Callable[[], None]
) -> tuple[Indices, Indices, Indices]:
    """Liu's algorithm. For each row: its parent, its subtree's size, and that subtree's offset within the parent's."""
    n = lower.shape[0]
    # In a Python loop, `array` is faster than numpy and smaller than a list.
    parents = array("i", [n]) * n
    sizes = array("i", [1]) * n
    offsets = array("i", [0]) * n
    ancestors = array("i", [n]) * n  # short cuts towards the root
    for chunk in chunks(lower.nnz, lambda _: check_cancelled(), LINKS_AT_ONCE):
        for row, node in zip(lower.row[chunk].tolist(), lower.col[chunk].tolist()):
            ancestor = ancestors[node]
            while ancestor < row:  # climb to the root so far, with path compression
                ancestors[node] = row
                node = ancestor
                ancestor = ancestors[node]
            if ancestor > row:  # `node` is a root, and becomes a child of `row`
                ancestors[node] = parents[node] = row
                offsets[node] = sizes[row] - 1
                sizes[row] += sizes[node]
    return np.array(parents), np.array(sizes), np.array(offsets)


def _postorder_positions(
    parents: Indices, sizes: Indices, offsets: Indices, check_cancelled: Callable[[], None]
) -> Indices:
    """Each row's position when every subtree is contiguous and ends in its root. The last entry, for no row, is n."""
    n = len(parents)
    roots = np.flatnonzero(parents == n)
    starts = np.append(offsets, 0)
    starts[roots] = np.cumsum(sizes[roots]) - sizes[roots]
    # A subtree starts at the sum of its own and all its ancestors' offsets. Pointer jumping doubles the terms summed.
    ancestors = np.append(parents, n)
    while ancestors.min() < n:
        check_cancelled()
        starts = starts + starts[ancestors]
        ancestors = ancestors[ancestors]
    return starts + np.append(sizes - 1, n)


def _partition_tree(parents: Indices, is_dense: Indices, max_subtree: int) -> tuple[Indices, Indices]:
    """Cuts a postordered tree into blocks. Gives the rows block by block, and where each block starts among them.

    A front is a chain of dense rows without a fork. It comes just after the sparse subtrees that are attached to it.
    """
    n = len(parents)
    dense_position = np.arange(is_dense.sum())
    dense_children = np.bincount(parents[is_dense], minlength=n + 1)[:-1][is_dense]
    chain_start = np.maximum.accumulate(dense_position * (dense_children != 1))
    starts_front = (dense_position - chain_start) % FRONT_ROWS == 0
    front = np.zeros(n + 1, dtype=int)  # numbered from 1; 0 for a sparse row, and for the parent of a root
    front[:-1][is_dense] = np.cumsum(starts_front)

    # In postorder, the root of a row's sparse subtree is the next row whose parent is dense or absent.
    subtree_roots = np.flatnonzero(is_dense | np.append(is_dense, True)[parents])
    subtree_root = subtree_roots[np.searchsorted(subtree_roots, np.arange(n))]
    group = np.where(is_dense, 2 * front[:-1] + 1, 2 * front[parents[subtree_root]])
    order = np.argsort(group, kind="stable")

    # Within a group, whole subtrees are put together in blocks of about `max_subtree` rows.
    batch = np.where(is_dense, 0, np.argsort(order)[subtree_root] // max_subtree)
    starts_block = np.diff(group[order], prepend=-1) | np.diff(batch[order], prepend=-1)
    return order, np.flatnonzero(starts_block)
