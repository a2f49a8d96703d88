"""A fitted model as a sum of parts, for any rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...arrays import Matrix, Points, Vector, chunks
from ...solvers import dense
from ...stored import stored
from .cosine_basis import CosineBasis
from .interactions import Interactions


@stored("additive", "beta", "interactions", "patterns", "curves", "groups")
@dataclass(frozen=True, eq=False)
class AdditiveModel:
    beta: Vector
    interactions: Interactions
    patterns: Matrix  # the interactions' coefficients, as terms by patterns
    curves: Mapping[int, tuple[CosineBasis, Vector]] = field(default_factory=dict)  # by position in the design
    groups: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by field, and then by level

    def local(self, points: Points, design: Matrix) -> Matrix:
        """A column for each varying term: what its departure from the mean coefficient adds. The first is the spatial
        effect, which is that on a property with average predictors."""
        interactions, parts = self.interactions, np.empty((len(points), len(self.patterns)))
        for rows in chunks(len(points)):
            parts[rows] = interactions.basis.sums(points[rows], self.patterns.T)
        return parts * (design[:, list(interactions.terms)] - interactions.means) / interactions.deviations

    def bends(self, design: Matrix) -> dict[int, Vector]:
        return {at: dense.apply(waves.at(design[:, at]), weights) for at, (waves, weights) in self.curves.items()}

    def levels(self, labels: Mapping[str, Vector]) -> dict[str, Vector]:
        """NaN for a level that the model has not seen."""
        return {name: pd.Series(labels[name]).map(own).to_numpy(dtype=float) for name, own in self.groups.items()}

    def global_part(self, design: Matrix, labels: Mapping[str, Vector]) -> Vector:
        """All that does not depend on the place. A new level of a group adds 0."""
        parts = [*self.bends(design).values(), *map(np.nan_to_num, self.levels(labels).values())]
        return dense.apply(design, self.beta) + sum(parts)
