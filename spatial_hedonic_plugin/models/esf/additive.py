"""A fitted additive model, which can be evaluated at any rows.

    y_i = x_i'β + Σ_k z_ik e(s_i)'γ_k + Σ_j f_j(x_ij) + Σ_g u_g(i)

x_i is a row of the design, e(s_i) the Moran eigenvectors at its place, and z_ik its k-th varying term, standardised
(z_i0 = 1, the intercept). f_j is a smooth term's departure from its straight line, and u_g(i) the random intercept of
the row's level in the group field g.
"""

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


@stored("additive", "beta", "interactions", "curves", "groups", patterns="gamma")
@dataclass(frozen=True, eq=False)
class AdditiveModel:
    """The coefficients of the model above."""

    beta: Vector  # (terms,)
    interactions: Interactions
    gamma: Matrix  # (varying terms, eigenvectors)
    # The basis and the coefficients of each f_j, by the term's position in the design.
    curves: Mapping[int, tuple[CosineBasis, Vector]] = field(default_factory=dict)
    groups: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # u, by field and then by level

    def local(self, points: Points, design: Matrix) -> Matrix:
        """z_ik e(s_i)'γ_k, with shape (n, varying terms).

        The first column is the spatial effect: the effect of the place on a property with average predictors.
        """
        interactions = self.interactions
        surfaces = np.empty((len(points), len(self.gamma)))
        for rows in chunks(len(points)):
            surfaces[rows] = interactions.basis.sums(points[rows], self.gamma.T)
        return surfaces * interactions.centred(design) / interactions.deviations

    def smooth_effects(self, design: Matrix) -> dict[int, Vector]:
        """f_j(x_ij), by the term's position in the design."""
        return {
            term: dense.apply(basis.at(design[:, term]), coefficients)
            for term, (basis, coefficients) in self.curves.items()
        }

    def group_effects(self, labels: Mapping[str, Vector]) -> dict[str, Vector]:
        """u_g(i), by field. It is NaN for a level that the model has not seen."""
        return {
            name: pd.Series(labels[name]).map(effects).to_numpy(dtype=float) for name, effects in self.groups.items()
        }

    def global_part(self, design: Matrix, labels: Mapping[str, Vector]) -> Vector:
        """The sum of the terms that do not depend on the place. A new level of a group adds 0."""
        effects = list(self.smooth_effects(design).values())
        effects += [np.nan_to_num(effect) for effect in self.group_effects(labels).values()]
        return dense.apply(design, self.beta) + sum(effects)
