"""The cross-products A'A and W'A of a mixed model, in one pass that holds only a chunk of the rows at a time.

A = [Z, X, y] are the columns of `MixedModelStructure`, and W holds the indicators of the absorbed group field.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays import Indices, Matrix, chunks
from ...progress import Progress
from ...solvers import dense
from ...solvers.mixed_model import CrossProducts
from ...space.spacing import repeated_places
from .structure import MixedModelStructure


def cross_products(structure: MixedModelStructure, progress: Progress) -> CrossProducts:
    """All that the likelihood needs to know of the rows."""
    sample = structure.sample
    groups = _AbsorbedGroups(structure)
    only_intercept_varies = len(structure.interactions.terms) == 1
    if only_intercept_varies and not structure.basis.exact:
        gram, group_cross = _from_kernels(structure, groups, progress)
    else:
        gram, group_cross = _from_columns(structure, groups, progress)
    group_sizes = np.bincount(groups.codes).astype(float)  # the diagonal of W'W
    return CrossProducts(len(sample), len(sample.terms), gram, group_cross, group_sizes)


class _AbsorbedGroups:
    """W: the levels of the group field that the solver absorbs. There are none if the model has no groups."""

    def __init__(self, structure: MixedModelStructure) -> None:
        field = structure.absorbed_group
        self.count = len(field.levels) if field else 0
        self.codes: Indices = field.codes if field else np.zeros(0, dtype=int)

    def add(self, rows: slice, table: Matrix, sums: Matrix) -> None:
        """sums += W[rows]' table: adds each row of `table` to its level's row of `sums`."""
        if self.count:
            present, codes = np.unique(self.codes[rows], return_inverse=True)
            indicators = sparse.csr_matrix((np.ones(len(codes)), (codes, np.arange(len(codes)))))  # (present, rows)
            sums[present] += indicators @ table


def _from_columns(structure: MixedModelStructure, groups: _AbsorbedGroups, progress: Progress) -> tuple[Matrix, Matrix]:
    """A'A and W'A, from the columns themselves."""
    group_cross = np.zeros((groups.count, structure.width))

    def columns(rows: slice) -> Matrix:
        table = structure.columns(rows)
        groups.add(rows, table, group_cross)
        return table

    tables = map(columns, chunks(len(structure.sample), progress, structure.chunk_rows))
    return dense.summed_gram(tables, structure.width), group_cross


def _from_kernels(structure: MixedModelStructure, groups: _AbsorbedGroups, progress: Progress) -> tuple[Matrix, Matrix]:
    """A'A and W'A where only the intercept varies, without computing the eigenvectors at every row.

    Here A = [E, B], and E = K L: the kernels K (n, knots) times the loadings L (knots, eigenvectors). So E'B = L'(K'B)
    and W'E = (W'K) L. E is orthonormal over the distinct places, so E'E = I + the products of the rows that repeat a
    place.
    """
    basis = structure.basis
    points = structure.sample.coordinates
    n_knots = len(basis.knots)
    n_other = structure.width - len(basis)
    repeated = repeated_places(points)

    ete = np.eye(len(basis))  # E'E
    ktb = np.zeros((n_knots, n_other))  # K'B
    btb = np.zeros((n_other, n_other))  # B'B
    group_sums = np.zeros((groups.count, n_knots + n_other))
    wtk = group_sums[:, :n_knots]  # W'K
    wtb = group_sums[:, n_knots:]  # W'B
    for rows in chunks(len(points), progress, structure.chunk_rows):
        k = basis.kernels(points[rows])
        b = structure.other_columns(rows)
        ktb += dense.product(k.T, b)
        btb += dense.gram(b)
        ete += dense.gram(dense.product(k[repeated[rows]], basis.loadings))
        groups.add(rows, k, wtk)
        groups.add(rows, b, wtb)

    etb = dense.product(basis.loadings.T, ktb)
    wte = dense.product(wtk, basis.loadings)
    return np.block([[ete, etb], [etb.T, btb]]), np.hstack([wte, wtb])
