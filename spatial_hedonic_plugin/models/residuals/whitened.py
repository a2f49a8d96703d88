"""A mixed model's columns, whitened: the cross-products of BA and BW, for any response.

A = [Z, X, y] and W are as in `solvers.mixed_model`. The columns BA are never held whole. Only the response changes
while a model is fitted, so the other cross-products are summed once.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import sparse

from ...arrays import Indices, Matrix, Vector, chunks
from ...errors import InputError
from ...language import tr
from ...progress import Progress, part
from ...solvers import dense
from ...solvers.mixed_model import CrossProducts, Likelihood
from ...solvers.variance_search import FixedDesign
from ...space.places import membership
from ..esf.structure import MixedModelStructure
from .estimation import ResidualModel
from .student import StudentErrors

MIN_NOISE = 1e-5  # the innovations' scale over the response's; cross-products lose the digits of a smaller one
MAX_EQUAL_PRICES = 0.5  # of all; a robust fit would follow a greater share, and take the other prices for mistakes
# More eigenvectors than this (800 MB) are kept in single precision. All sums are still in double precision, and all use
# the same rounded values, so the model is merely one with slightly different eigenvectors.
MAX_DOUBLES = 100_000_000
CHUNK_ROWS = 1024  # of the eigenvectors, which then stay in the processor's cache

# Receives some of the sample's rows and, in those rows, one part of the sum B'B A.
Tabulate = Callable[[Indices, Matrix], None]


@dataclass(frozen=True, eq=False)
class WorkingResponse:
    """What stands in for the whitened response By in one step of Fisher scoring; see `scoring`."""

    values: Vector  # (innovations,)
    cross: Vector  # their products with the columns of B[Z, X], and last with themselves: (p,)
    errors: StudentErrors  # the distribution under which they were made


class _Columns:
    """[Z, X, y] for all rows. The varying terms share one copy of the eigenvectors, which is most of the memory."""

    def __init__(self, structure: MixedModelStructure, progress: Progress) -> None:
        sample = structure.sample
        self._z = structure.interactions.standardised(sample.design)  # (n, varying terms)
        shape = (len(sample), len(structure.basis))
        self._eigenvectors = np.empty(shape, np.float64 if shape[0] * shape[1] <= MAX_DOUBLES else np.float32)
        self._row_chunks = list(chunks(len(sample), size=CHUNK_ROWS))
        self._n_interactions = len(structure.interactions)
        store = sparse.csr_matrix if structure.dense_groups else np.asarray  # indicators are mostly 0
        others = []
        for rows in chunks(len(sample), progress, structure.chunk_rows):
            self._eigenvectors[rows] = structure.basis.at(sample.coordinates[rows])
            others.append(store(structure.other_columns(rows)))
        self._others = sparse.vstack(others, format="csr") if structure.dense_groups else np.vstack(others)

    def _eigenvectors_at(self, rows: Indices | slice) -> Matrix:
        return self._eigenvectors[rows].astype(float, copy=False)

    def at(self, rows: Indices) -> Matrix:
        eigenvectors = self._eigenvectors_at(rows)
        others = self._others[rows]
        varying = [eigenvectors * z_k[:, None] for z_k in self._z[rows, 1:].T]
        return np.hstack([eigenvectors, *varying, others.toarray() if sparse.issparse(others) else others])

    def times(self, coefficients: Vector) -> Vector:
        """[Z, X] @ coefficients."""
        gamma = coefficients[: self._n_interactions].reshape(self._z.shape[1], -1)
        pieces = [dense.product(self._eigenvectors_at(rows), gamma.T) for rows in self._row_chunks]
        surfaces = np.vstack(pieces)  # (n, varying terms)
        return dense.row_dots(surfaces, self._z) + self._others @ np.append(coefficients[self._n_interactions :], 0)

    def transposed_times(self, values: Vector) -> Vector:
        """[Z, X]' @ values."""
        weighted = self._z * values[:, None]
        with_interactions = sum(
            dense.product(weighted[rows].T, self._eigenvectors_at(rows)) for rows in self._row_chunks
        )
        return np.append(with_interactions, (self._others.T @ values)[:-1])


class WhitenedColumns:
    """One pass over the rows, which also gives `tabulate` all parts of B'B A."""

    def __init__(
        self,
        structure: MixedModelStructure,
        residuals: ResidualModel,
        progress: Progress,
        tabulate: Tabulate | None = None,
    ) -> None:
        prices = structure.sample.response[residuals.vecchia.distinct_rows]
        if np.mean(prices == np.median(prices)) > MAX_EQUAL_PRICES:
            raise _too_little_noise()
        self.structure = structure
        self.residuals = residuals
        self.whitener: sparse.csr_matrix = residuals.whitener.matrix  # B, (innovations, n)
        self.observed: Vector = self.whitener @ structure.linear.residuals  # By
        self._columns = _Columns(structure, part(progress, 0, 0.3))
        absorbed = structure.absorbed_group
        no_groups = sparse.csr_matrix((len(structure.sample), 0))
        self._indicators = membership(absorbed.codes, len(absorbed.levels)) if absorbed else no_groups  # W
        self._groups = (self.whitener @ self._indicators).tocsr()  # BW
        self._group_gram = (self._groups.T @ self._groups).tocsr() if absorbed else np.zeros(0)
        self._group_cross = np.zeros((self._groups.shape[1], structure.width))

        def whitened(innovations: slice) -> Matrix:
            rows, block = _without_empty_columns(self.whitener[innovations])
            columns = block @ self._columns.at(rows)
            if tabulate is not None:
                tabulate(rows, block.T @ columns)
            levels, groups = _without_empty_columns(self._groups[innovations])
            self._group_cross[levels] += groups.T @ columns
            return columns

        innovation_chunks = chunks(len(self.observed), part(progress, 0.3, 1), structure.chunk_rows)
        self._gram = dense.summed_gram(map(whitened, innovation_chunks), structure.width)

    def fitted(self, coefficients: Vector, group_effects: Vector | None = None) -> Vector:
        """Zu + Xb + Wv, not whitened: (n,)."""
        fitted = self._columns.times(coefficients)
        return fitted if group_effects is None else fitted + self._indicators @ group_effects

    def cross(self, whitened: Vector) -> Vector:
        """The products of a whitened vector with the columns of B[Z, X]."""
        return self._columns.transposed_times(self.whitener.T @ whitened)

    def working_response(self, values: Vector, errors: StudentErrors) -> WorkingResponse:
        """Refuses a scale near 0. Student's likelihood has no maximum if over df / (df + 1) of the rows fit exactly."""
        if errors.scale < MIN_NOISE * np.sqrt(np.mean(np.square(values))):
            raise _too_little_noise()
        return WorkingResponse(values, np.append(self.cross(values), values @ values), errors)

    def first_response(self) -> WorkingResponse:
        """The pseudo-observations about the robust regression that gave the residuals' covariance."""
        errors = self.residuals.errors
        innovations = self.whitener @ self.residuals.regression_residuals
        return self.working_response(self.observed - innovations + errors.working_residuals(innovations), errors)

    def products(self, response: WorkingResponse) -> CrossProducts:
        """Those of the whole structure, with `response` in place of By."""
        gram = self._gram.copy()
        gram[-1] = gram[:, -1] = response.cross
        group_cross = self._group_cross.copy()
        group_cross[:, -1] = self._groups.T @ response.values
        return CrossProducts(len(self.observed), len(self.structure.sample.terms), gram, group_cross, self._group_gram)


class WhitenedDesign(FixedDesign):
    """The design of a model that has some `columns` of the structure's [Z, X, y], and all of W."""

    def __init__(self, whitened: WhitenedColumns, response: WorkingResponse, columns: Indices) -> None:
        super().__init__(whitened.products(response).with_columns(columns))
        self._whitened = whitened
        self._columns = columns

    def with_response(self, response: WorkingResponse) -> WhitenedDesign:
        return WhitenedDesign(self._whitened, response, self._columns)

    def fitted(self, parameters: Vector, likelihood: Likelihood) -> Vector:
        coefficients = np.zeros(self._whitened.structure.width - 1)
        coefficients[self._columns[:-1]] = likelihood.coefficients
        return self._whitened.fitted(coefficients, likelihood.group_effects)


def _too_little_noise() -> InputError:
    return InputError(
        tr(
            "Most prices are the same, or follow exactly from the predictors, so correlated residuals cannot be "
            "estimated. Check the price field, or set Residuals to independent."
        )
    )


def _without_empty_columns(matrix: sparse.csr_matrix) -> tuple[Indices, sparse.csr_matrix]:
    """The positions of the columns that have entries, and the matrix of those columns alone."""
    used, positions = np.unique(matrix.indices, return_inverse=True)
    return used, sparse.csr_matrix((matrix.data, positions, matrix.indptr), shape=(matrix.shape[0], len(used)))
