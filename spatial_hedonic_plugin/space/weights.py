"""Spatial weights: a rule applied to the rows of one sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Indices, Points, as_points
from ..language import tr
from .labels import RuleLabel
from .places import membership


@dataclass(frozen=True, eq=False)
class Weights:
    """Row i of `matrix` weights the neighbours of row i. The diagonal is zero, and so is the row of an island."""

    matrix: sparse.csr_matrix
    standardised: bool
    rule: RuleLabel
    reach: Callable[[Points], sparse.csr_matrix]  # as `towards`, before standardising
    threshold: float | None = None
    cautions: tuple[str, ...] = ()  # the rule's own warnings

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
        """Each row's group of linked rows, numbered from 1 for the largest. An island is a group of its own."""
        labels = connected_components(self.matrix, directed=False)[1]
        return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels] + 1

    @property
    def statistics(self) -> dict[str, float]:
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
        """One row for each new place, which weights the sample's rows. A place that is NaN has no neighbours."""
        points = as_points(points)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        if len(known) == 0:
            return sparse.csr_matrix((len(points), self.matrix.shape[1]))
        matrix = sparse.csr_matrix(membership(known, len(points)).T.tocsr() @ self.reach(points[known]))
        return row_standardised(matrix) if self.standardised else matrix


def row_standardised(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Each row divided by its sum."""
    sums = np.repeat(matrix @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    return sparse.csr_matrix((matrix.data / sums, matrix.indices, matrix.indptr), shape=matrix.shape)
