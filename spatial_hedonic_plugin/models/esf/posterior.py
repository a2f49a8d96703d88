"""What a structure's coefficients say: surfaces with their errors, curves, and the columns of each row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Matrix, Vector
from ...data.terms import field_names
from ...language import tr
from ...solvers import dense
from ..result import Legend, distribution_summary
from .additive import AdditiveModel
from .interactions import EigenvectorSurface
from .structure import MixedModelStructure

CURVE_POINTS = 60


@dataclass(frozen=True, eq=False)
class Posterior:
    """`covariance` is of the errors of the dense random coefficients and then of `fixed`; None if there is none."""

    structure: MixedModelStructure
    random: Vector
    fixed: Vector
    covariance: Matrix | None

    def flat(self) -> Posterior:
        """The linear model alone."""
        covariance, count = np.zeros((self.structure.width - 1,) * 2), self.structure.dense_count
        covariance[count:, count:] = self.structure.linear.error_variance * np.eye(len(self.fixed))
        return Posterior(self.structure, 0 * self.random, 0 * self.fixed, covariance)

    @cached_property
    def additive(self) -> AdditiveModel:
        return self.structure.additive(self.random, self.fixed)

    @cached_property
    def _names(self) -> dict[str, str]:
        """No term's field may take the place of se_spatial."""
        return field_names(["spatial ", *self.structure.sample.names])

    @property
    def _varying(self) -> list[tuple[int, int, str]]:
        """The position among the interactions and in the design, and the name, of each term that has a surface."""
        terms, names = self.structure.interactions.terms, self.structure.sample.names
        return [(place, at, names[at]) for place, at in enumerate(terms)] if len(terms) > 1 else []

    @cached_property
    def surface(self) -> EigenvectorSurface:
        structure, additive = self.structure, self.additive
        first = np.eye(len(additive.patterns))[0]
        mixes: dict[tuple[str, str], tuple[int | None, Vector]] = {("spatial", "se_spatial"): (None, first)}
        for place, at, term in self._varying:
            mixes[f"b_{self._names[term]}", f"se_{self._names[term]}"] = at, structure.interactions.to_terms[place]
        coefficients = {
            name: np.append(0 if at is None else additive.beta[at], mix @ additive.patterns)
            for (name, _), (at, mix) in mixes.items()
        }
        errors = {} if self.covariance is None else {name: self._spread(*own) for (_, name), own in mixes.items()}
        return EigenvectorSurface(structure.basis, coefficients, errors)

    def _spread(self, term: int | None, mix: Vector) -> Matrix:
        """The covariance of one term's constant, and of a mix of the terms' weights on each pattern."""
        structure, size = self.structure, len(self.structure.basis)
        constant = np.zeros(len(self.fixed)) if term is None else structure.linear.to_terms[term]

        def taken(matrix: Any) -> Matrix:
            mixed = sum(weight * matrix[at * size : (at + 1) * size] for at, weight in enumerate(mix) if weight)
            return np.vstack([constant @ matrix[structure.dense_count :], mixed])

        return taken(taken(self.covariance).T)

    def fitted(self, surfaces: Mapping[str, Vector]) -> Vector:
        """At the sample's rows, given `surface` there."""
        sample, additive = self.structure.sample, self.additive
        fitted = additive.global_part(sample.design, sample.labels) + surfaces["spatial"]
        for place, at, term in self._varying[1:]:
            departure = surfaces[f"b_{self._names[term]}"] - additive.beta[at]
            fitted += departure * (sample.design[:, at] - additive.interactions.means[place])
        return fitted

    def row_columns(self) -> dict[str, Vector]:
        """Those that depend on more than the place."""
        sample, additive = self.structure.sample, self.additive
        bends, levels = additive.bends(sample.design), additive.levels(sample.labels)
        return {
            **{f"smooth_{self._names[sample.names[at]]}": values for at, values in bends.items()},
            **{f"group_{name}": levels[own] for own, name in field_names(levels).items()},
        }

    @property
    def legends(self) -> dict[str, Legend]:
        names = self.structure.sample.names
        legends = {
            "spatial": Legend(tr("Spatial effect"), scale="spatial"),
            "se_spatial": Legend(tr("Standard error of the spatial effect"), centre=None),
        }
        for _, at, term in self._varying:
            legends[f"b_{self._names[term]}"] = Legend(tr("Coefficient of {term}", term=term), 0.0 if at else None)
            legends[f"se_{self._names[term]}"] = Legend(tr("Standard error of {term}", term=term), centre=None)
        for term in (names[at] for at in self.structure.waves):
            legends[f"smooth_{self._names[term]}"] = Legend(tr("Effect of the curve in {term}", term=term))
        for field, name in field_names(self.structure.groups).items():
            legends[f"group_{name}"] = Legend(tr("Group effect of {field}", field=field))
        return legends

    def described(
        self, coefficients: Mapping[str, Mapping[str, float]], values: Mapping[str, Vector]
    ) -> dict[str, Mapping[str, float]]:
        """`coefficients`, with the spread over the rows of each that varies."""
        rows = dict(coefficients)
        for _, _, term in self._varying:
            local = values[f"b_{self._names[term]}"]
            if np.ptp(local) > 1e-9 * np.abs(local).max():
                rows[term] = {**distribution_summary(local), **rows[term]}
        return rows

    def details(self) -> dict[str, Any]:
        """The band of each varying term, and each smooth term's whole effect against that at its median."""
        structure, curves = self.structure, {}
        parts = {part.name: part for part in structure.parts if part.kind == "smooth"}
        for at, (waves, weights) in self.additive.curves.items():
            name, column = structure.sample.names[at], structure.sample.design[:, at]
            low, middle, high = np.quantile(column, [0.005, 0.5, 0.995])
            grid = np.linspace(low, high, CURVE_POINTS)
            rows = np.zeros((len(grid), structure.width - 1))
            rows[:, parts[name].columns] = waves.at(grid) - waves.at(np.array([middle]))
            rows[:, structure.dense_count :] = np.outer(grid - middle, structure.linear.to_terms[at])
            effect = rows[:, parts[name].columns] @ weights + (grid - middle) * self.additive.beta[at]
            variances = np.zeros(len(grid)) if self.covariance is None else dense.quadratic_forms(rows, self.covariance)
            curves[name] = {"value": grid, "effect": effect, "std_error": np.sqrt(np.maximum(variances, 0))}
        return {"bands": {term: f"b_{self._names[term]}" for _, _, term in self._varying}, "curves": curves}
