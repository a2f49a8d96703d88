"""The spatial weights matrix W: a rule for neighbours, applied to the rows of one sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Indices, Points, as_points, is_located, numbered_by_size
from ..language import tr
from .labels import RuleLabel
from .places import membership


@dataclass(frozen=True, eq=False)
class Weights:
    """A spatial weights matrix W between n rows, as `Neighbours.weights` returns it.

    Attributes
    ----------
    matrix : scipy.sparse.csr_matrix of shape (n, n)
        Row i holds the weights of the neighbours of row i. The diagonal is zero. So is the row of an island, which is a
        row with no neighbour.
    standardised : bool
        Whether each row's weights add up to 1.
    rule : RuleLabel
        The code and the values of the rule that made the weights.
    reach : callable
        Takes new points, and gives their weights as `towards` does, but before row standardisation.
    threshold : float or None
        The width of the distance band in metres, if the rule has one.
    cautions : tuple of str
        The warnings of the rule. `warnings` adds one about islands.
    """

    matrix: sparse.csr_matrix
    standardised: bool
    rule: RuleLabel
    reach: Callable[[Points], sparse.csr_matrix]
    threshold: float | None = None
    cautions: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The rule's fixed English name, such as "8 nearest"."""
        return self.rule.english

    @property
    def counts(self) -> Indices:
        """How many neighbours each row has."""
        return np.diff(self.matrix.indptr)

    @cached_property
    def components(self) -> Indices:
        """Each row's connected component, numbered from 1 for the largest. An island is a component by itself."""
        return numbered_by_size(connected_components(self.matrix, directed=False)[1])

    @property
    def statistics(self) -> dict[str, float]:
        """The numbers of neighbours (mean, median, least, most), of islands and of components, and any threshold."""
        counts = self.counts
        return {
            "neighbours_mean": float(counts.mean()),
            "neighbours_median": float(np.median(counts)),
            "neighbours_min": int(counts.min()),
            "neighbours_max": int(counts.max()),
            "islands": int((counts == 0).sum()),
            "components": int(self.components.max()),
            **({} if self.threshold is None else {"threshold": self.threshold}),
        }

    @property
    def summary(self) -> dict[str, Any]:
        """The entry `weights` of a summary."""
        return {**self.rule.summary, "standardised": self.standardised, **self.statistics}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the rule, and one more if there are islands."""
        islands = self.statistics["islands"]
        if not islands:
            return self.cautions
        return (
            *self.cautions,
            tr(
                "Rows with no neighbour ({rule}): {islands:,} of {total:,}. They are kept, with a spatial lag of 0.",
                rule=self.rule.translated,
                islands=islands,
                total=len(self.counts),
            ),
        )

    def towards(self, points: Points) -> sparse.csr_matrix:
        """The out-of-sample weights: those that new points give to the rows of the sample.

        Parameters
        ----------
        points : array-like of shape (m, 2)
            x and y in metres. A point that is NaN has no neighbours.

        Returns
        -------
        scipy.sparse.csr_matrix of shape (m, n)
            Row-standardised if `matrix` is.
        """
        points = as_points(points)
        known = np.flatnonzero(is_located(points))
        if len(known) == 0:
            return sparse.csr_matrix((len(points), self.matrix.shape[1]))
        to_all_points = membership(known, len(points)).T.tocsr()  # inserts an empty row for each NaN
        matrix = sparse.csr_matrix(to_all_points @ self.reach(points[known]))
        return row_standardised(matrix) if self.standardised else matrix


def row_standardised(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Each row divided by its sum."""
    sums = np.repeat(matrix @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    return sparse.csr_matrix((matrix.data / sums, matrix.indices, matrix.indptr), shape=matrix.shape)
