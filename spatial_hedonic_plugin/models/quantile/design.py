"""The columns of a varying quantile regression, and the way back from their coefficients to the user's terms."""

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

MAX_COLUMNS = 1500
MAX_CELLS = 150_000_000


@dataclass(frozen=True, eq=False)
class Design:
    """The standardised terms, and then their products with patterns that have variance 1 over the places."""

    sample: Sample
    interactions: Interactions

    def __post_init__(self) -> None:
        width = len(self.sample.terms) + len(self.interactions)
        most = min(MAX_COLUMNS, MAX_CELLS // len(self.sample))
        if width > most:
            raise InputError(
                tr(
                    "{terms} varying terms times {eigenvectors:,} eigenvectors, with the predictors, make {width:,} "
                    "columns, and {rows:,} rows allow {most:,}. Name fewer predictors that vary, or raise the "
                    "eigenvalue ratio.",
                    terms=len(self.interactions.terms),
                    eigenvectors=len(self.interactions.basis),
                    width=width,
                    rows=len(self.sample),
                    most=most,
                )
            )

    def arrays(self, progress: Progress = silent) -> tuple[Matrix, Vector]:
        """The columns and the response less its median, sorted so that the order of the rows cannot matter."""
        sample, free = self.sample, len(self.sample.terms)
        order = np.lexsort((*sample.design.T, *sample.coordinates.T, sample.response))
        means, deviations = self._moments
        columns = np.empty((len(sample), free + len(self.interactions)))
        for rows in chunks(len(sample), progress):
            terms, places = sample.design[order[rows]], sample.coordinates[order[rows]]
            columns[rows, :free] = (terms - means) / deviations
            columns[rows, free:] = self.interactions.columns(places, terms) * self._stretch
        return columns, sample.response[order] - np.median(sample.response)

    def patterns(self, progress: Progress) -> Matrix:
        """At the sample's rows, after a column of ones."""
        basis, places = self.interactions.basis, self.sample.coordinates
        patterns = np.ones((len(places), 1 + len(basis)))
        for rows in chunks(len(places), progress):
            patterns[rows, 1:] = basis.at(places[rows])
        return patterns

    def surfaces(self, coefficients: Vector) -> Matrix:
        """For each term, in its own units: the constant, and then the weight of each pattern."""
        interactions, free = self.interactions, len(self.sample.terms)
        means, deviations = self._moments
        table = np.zeros((free, 1 + len(interactions.basis)))
        table[:, 0] = coefficients[:free] / deviations
        table[0, 0] += np.median(self.sample.response) - means @ table[:, 0]
        weights = coefficients[free:].reshape(len(interactions.terms), -1) * self._stretch
        table[list(interactions.terms), 1:] = interactions.to_terms @ weights
        return table

    def kept(self, coefficients: Vector) -> Vector:
        """How many patterns each term's own products keep."""
        counts, free = np.zeros(len(self.sample.terms), dtype=int), len(self.sample.terms)
        products = coefficients[free:].reshape(len(self.interactions.terms), -1)
        counts[list(self.interactions.terms)] = np.count_nonzero(products, axis=1)
        return counts

    @property
    def _stretch(self) -> float:
        return float(np.sqrt(self.interactions.basis.places))

    @cached_property
    def _moments(self) -> tuple[Vector, Vector]:
        predictors = self.sample.design[:, 1:]
        return np.append(0, predictors.mean(axis=0)), np.append(1, predictors.std(axis=0))
