"""The cross-products of a structure's columns, in one pass that never holds more than a chunk of the design."""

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
    sample, groups = structure.sample, _Groups(structure)
    alone = len(structure.interactions.terms) == 1 and not structure.basis.exact
    gram, cross = (_from_kernels if alone else _from_columns)(structure, groups, progress)
    return CrossProducts(len(sample), len(sample.terms), gram, cross, np.bincount(groups.codes).astype(float))


class _Groups:
    """The levels of the field that the solver absorbs, if there is one."""

    def __init__(self, structure: MixedModelStructure) -> None:
        fields = list(structure.groups.values())
        self.count = len(fields[-1][0]) if fields else 0
        self.codes: Indices = fields[-1][1] if fields else np.zeros(0, dtype=int)

    def add(self, rows: slice, table: Matrix, sums: Matrix) -> None:
        """Adds each row of `table` to its level's row of `sums`."""
        if self.count:
            present, own = np.unique(self.codes[rows], return_inverse=True)
            sums[present] += sparse.csr_matrix((np.ones(len(own)), (own, np.arange(len(own))))) @ table


def _from_columns(structure: MixedModelStructure, groups: _Groups, progress: Progress) -> tuple[Matrix, Matrix]:
    cross = np.zeros((groups.count, structure.width))

    def columns(rows: slice) -> Matrix:
        table = structure.columns(rows)
        groups.add(rows, table, cross)
        return table

    pieces = map(columns, chunks(len(structure.sample), progress, structure.chunk_rows))
    return dense.summed_gram(pieces, structure.width), cross


def _from_kernels(structure: MixedModelStructure, groups: _Groups, progress: Progress) -> tuple[Matrix, Matrix]:
    """Where the intercept alone varies, no row's patterns are needed.

    They are orthonormal over the distinct places, and their other products are those of the kernels times the loadings.
    """
    basis, points = structure.basis, structure.sample.coordinates
    knots, others = len(basis.knots), structure.width - len(basis)
    mixed, rest, cross = np.zeros((knots, others)), np.zeros((others, others)), np.zeros((groups.count, knots + others))
    own, repeated = np.eye(len(basis)), repeated_places(points)
    for rows in chunks(len(points), progress, structure.chunk_rows):
        kernels, table = basis.kernels(points[rows]), structure.other_columns(rows)
        mixed += dense.product(kernels.T, table)
        rest += dense.gram(table)
        own += dense.gram(dense.product(kernels[repeated[rows]], basis.loadings))
        groups.add(rows, kernels, cross[:, :knots])
        groups.add(rows, table, cross[:, knots:])
    mixed = dense.product(basis.loadings.T, mixed)
    cross = np.hstack([dense.product(cross[:, :knots], basis.loadings), cross[:, knots:]])
    return np.block([[own, mixed], [mixed.T, rest]]), cross
