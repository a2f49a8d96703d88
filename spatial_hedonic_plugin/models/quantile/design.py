"""The design matrix of a spatially varying quantile regression, and its coefficients in the user's units.

    Q_τ(y_i) = Σ_k x_ik b_k(s_i),   with b_k(s) = c_k + e(s)'w_k

x_ik is term k of row i, and e(s) holds the L Moran eigenvectors at the place s. The solver gets the standardised terms
z_k, which have no penalty, and then the penalised columns z_k e for each varying term. There, each eigenvector is
scaled to variance 1 over the distinct places. So one penalty suits all columns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Matrix, Vector, chunks
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...progress import Progress, silent
from ..esf.interactions import Interactions

MAX_COLUMNS = 1500  # each pivot of the simplex method takes time in proportion to their square
MAX_ENTRIES = 150_000_000  # of the design matrix: 1.2 GB


@dataclass(frozen=True, eq=False)
class QuantileDesign:
    """Converts a sample to the solver's columns, and the solver's coefficients back to the sample's terms."""

    sample: Sample
    interactions: Interactions

    def __post_init__(self) -> None:
        max_columns = min(MAX_COLUMNS, MAX_ENTRIES // len(self.sample))
        if self.n_columns > max_columns:
            raise InputError(
                tr(
                    "The model has {width:,} columns: the predictors, and {terms} varying terms times {eigenvectors:,} "
                    "eigenvectors. With {rows:,} rows, the limit is {most:,} columns. Let fewer predictors vary, or "
                    "raise the eigenvalue ratio.",
                    terms=len(self.interactions.terms),
                    eigenvectors=len(self.interactions.basis),
                    width=self.n_columns,
                    rows=len(self.sample),
                    most=max_columns,
                )
            )

    @property
    def n_terms(self) -> int:
        return len(self.sample.terms)

    @property
    def n_columns(self) -> int:
        return self.n_terms + len(self.interactions)

    def arrays(self, progress: Progress = silent) -> tuple[Matrix, Vector]:
        """The solver's columns, and the response minus its median.

        The rows are sorted. So where several fits are equally good, the input's order does not decide between them.
        """
        sample = self.sample
        order = np.lexsort((*sample.design.T, *sample.coordinates.T, sample.response))
        means, deviations = self._means_and_deviations
        columns = np.empty((len(sample), self.n_columns))
        for rows in chunks(len(sample), progress):
            x = sample.design[order[rows]]
            points = sample.coordinates[order[rows]]
            columns[rows, : self.n_terms] = (x - means) / deviations
            columns[rows, self.n_terms :] = self.interactions.columns(points, x) * self._eigenvector_scale
        return columns, sample.response[order] - np.median(sample.response)

    def spatial_basis(self, progress: Progress) -> Matrix:
        """[1, e(s_i)'] for the sample's rows, with shape (n, 1 + L)."""
        points = self.sample.coordinates
        table = np.ones((len(points), 1 + len(self.interactions.basis)))
        for rows in chunks(len(points), progress):
            table[rows, 1:] = self.interactions.basis.at(points[rows])
        return table

    def surfaces(self, coefficients: Vector) -> Matrix:
        """[c_k, w_k'] for each term, with shape (terms, 1 + L), from the solver's coefficients."""
        means, deviations = self._means_and_deviations
        constants = coefficients[: self.n_terms] / deviations
        gamma = self._gamma(coefficients) * self._eigenvector_scale
        table = surface_table(self.interactions, constants, gamma)
        table[0, 0] += np.median(self.sample.response) - means @ table[:, 0]  # undoes the centring
        return table

    def eigenvector_counts(self, coefficients: Vector) -> Vector:
        """For each term, how many of its penalised columns have a coefficient that is not zero."""
        return count_eigenvectors(self.interactions, self.n_terms, self._gamma(coefficients))

    def _gamma(self, coefficients: Vector) -> Matrix:
        """The coefficients of the penalised columns, with shape (varying terms, L)."""
        return coefficients[self.n_terms :].reshape(len(self.interactions.terms), -1)

    @property
    def _eigenvector_scale(self) -> float:
        """An eigenvector has length 1. Times this, it has variance 1 over the places."""
        return float(np.sqrt(self.interactions.basis.places))

    @cached_property
    def _means_and_deviations(self) -> tuple[Vector, Vector]:
        """Of each term. For the intercept they are 0 and 1, which leave it unchanged."""
        predictors = self.sample.design[:, 1:]
        return np.append(0, predictors.mean(axis=0)), np.append(1, predictors.std(axis=0))


def surface_table(interactions: Interactions, constants: Vector, gamma: Matrix) -> Matrix:
    """[c_k, w_k'] for each term. `gamma` holds the coefficients of the columns z_k e, with shape (varying terms, L)."""
    table = np.zeros((len(constants), 1 + len(interactions.basis)))
    table[:, 0] = constants
    table[list(interactions.terms), 1:] = interactions.to_terms @ gamma
    return table


def count_eigenvectors(interactions: Interactions, n_terms: int, gamma: Matrix) -> Vector:
    """For each term, the entries of its row of `gamma` that are not zero. A term that may not vary has none."""
    counts = np.zeros(n_terms, dtype=int)
    counts[list(interactions.terms)] = np.count_nonzero(gamma, axis=1)
    return counts
