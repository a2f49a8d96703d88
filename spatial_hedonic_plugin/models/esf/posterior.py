"""Turns a structure's estimated coefficients into surfaces and curves with standard errors, and into output columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Matrix, Vector
from ...data.terms import field_names
from ...language import tr
from ...solvers import dense
from ..residuals.fine_scale import FineScale, FineScaleSurface
from ..result import Legend, distribution_summary
from .additive import AdditiveModel
from .interactions import EigenvectorSurface
from .structure import MixedModelStructure

CURVE_POINTS = 60
CURVE_QUANTILES = (0.005, 0.5, 0.995)  # of the predictor: where its curve starts, is set to 0, and ends
ROUNDING = 1e-9  # a coefficient whose range is below this share of its size is constant


class _VaryingTerm(NamedTuple):
    """A term whose coefficient has a surface."""

    k: int  # its position among the varying terms
    position: int  # in the design
    name: str
    coefficient_field: str
    error_field: str


@dataclass(frozen=True, eq=False)
class Posterior:
    """The estimated coefficients of a structure, with the covariance of their errors."""

    structure: MixedModelStructure
    random: Vector  # of the structure's parts, in their order
    fixed: Vector  # of the orthonormalised predictors, as a change from the least-squares fit
    covariance: Matrix | None  # of the dense random coefficients and then of `fixed`; the lasso has none
    fine_scale: FineScale | None = None  # with correlated residuals

    def flat(self) -> Posterior:
        """The posterior of the linear model alone, in which every random coefficient is 0."""
        structure = self.structure
        fixed = slice(structure.dense_count, None)
        covariance = np.zeros((structure.width - 1, structure.width - 1))
        covariance[fixed, fixed] = structure.linear.error_variance * np.eye(len(self.fixed))
        return Posterior(structure, 0 * self.random, 0 * self.fixed, covariance)

    def with_fine_scale(self, fine_scale: FineScale, intercept_shift: float) -> Posterior:
        ones = self.structure.linear.basis.sum(axis=0)  # the coefficients of Q that make a column of ones
        return replace(self, fixed=self.fixed + intercept_shift * ones, fine_scale=fine_scale)

    @cached_property
    def additive(self) -> AdditiveModel:
        return self.structure.additive(self.random, self.fixed)

    @cached_property
    def _stems(self) -> dict[str, str]:
        """Each term's part of its output fields' names. "spatial" is reserved, so that no term takes `se_spatial`."""
        return field_names(["spatial ", *self.structure.sample.names])

    @cached_property
    def _varying(self) -> list[_VaryingTerm]:
        """The intercept first. Empty if only the intercept varies, since the column `spatial` then says it all."""
        positions = self.structure.interactions.terms
        if len(positions) == 1:
            return []
        terms = []
        for k, position in enumerate(positions):
            name = self.structure.sample.names[position]
            stem = self._stems[name]
            terms.append(_VaryingTerm(k, position, name, coefficient_field=f"b_{stem}", error_field=f"se_{stem}"))
        return terms

    def _smooth_field(self, position: int) -> str:
        return f"smooth_{self._stems[self.structure.sample.names[position]]}"

    @cached_property
    def surface(self) -> EigenvectorSurface | FineScaleSurface:
        """The spatial effect e(s)'γ_0, and each varying coefficient β_k + e(s)'(Tγ)_k, with their standard errors.

        T is `Interactions.to_terms`.
        """
        additive = self.additive
        intercept_only = np.eye(len(additive.gamma))[0]
        coefficients = {"spatial": np.append(0, intercept_only @ additive.gamma)}
        covariances = {}
        if self.covariance is not None:
            covariances["se_spatial"] = self._surface_covariance(None, intercept_only)
        for term in self._varying:
            combination = self.structure.interactions.to_terms[term.k]
            coefficients[term.coefficient_field] = np.append(additive.beta[term.position], combination @ additive.gamma)
            if self.covariance is not None:
                covariances[term.error_field] = self._surface_covariance(term.position, combination)
        smooth = EigenvectorSurface(self.structure.basis, coefficients, covariances)
        if self.fine_scale is None:
            return smooth
        intercept = [(term.coefficient_field, term.error_field) for term in self._varying[:1]]
        return FineScaleSurface(smooth, self.fine_scale, (("spatial", "se_spatial"), *intercept))

    def _surface_covariance(self, position: int | None, combination: Vector) -> Matrix:
        """The covariance of (β[position], Σ_k combination_k γ_k). If `position` is None, the first entry is 0.

        That vector is a linear map M of all coefficients, so its covariance is M V M'.
        """
        structure = self.structure
        to_beta = np.zeros(len(self.fixed)) if position is None else structure.linear.to_terms[position]

        def times_m(matrix: Any) -> Matrix:
            combined = sum(
                weight * matrix[structure.interactions.columns_of(k)] for k, weight in enumerate(combination) if weight
            )
            return np.vstack([to_beta @ matrix[structure.dense_count :], combined])

        return times_m(times_m(self.covariance).T)

    def fitted(self, surfaces: Mapping[str, Vector]) -> Vector:
        """The fitted values of the sample, given the columns of `surface` at its rows."""
        sample = self.structure.sample
        additive = self.additive
        fitted = additive.global_part(sample.design, sample.labels) + surfaces["spatial"]
        for term in self._varying[1:]:
            departure = surfaces[term.coefficient_field] - additive.beta[term.position]
            fitted += departure * (sample.design[:, term.position] - additive.interactions.means[term.k])
        return fitted

    def row_columns(self) -> dict[str, Vector]:
        """The output columns that depend on more than the place: the smooth terms' and the groups' effects."""
        sample = self.structure.sample
        smooth_effects = self.additive.smooth_effects(sample.design)
        group_effects = self.additive.group_effects(sample.labels)
        return {
            **{self._smooth_field(position): effect for position, effect in smooth_effects.items()},
            **{f"group_{stem}": group_effects[field] for field, stem in field_names(group_effects).items()},
        }

    @property
    def legends(self) -> dict[str, Legend]:
        """For the columns of `surface` and of `row_columns`."""
        legends = {
            "spatial": Legend(tr("Spatial effect"), scale="spatial"),
            "se_spatial": Legend(tr("Standard error of the spatial effect"), centre=None),
        }
        for term in self._varying:
            centre = None if term.position == 0 else 0.0  # the sign of the intercept means nothing
            legends[term.coefficient_field] = Legend(tr("Coefficient of {term}", term=term.name), centre=centre)
            legends[term.error_field] = Legend(tr("Standard error of {term}", term=term.name), centre=None)
        for position in self.structure.smooth_bases:
            name = self.structure.sample.names[position]
            legends[self._smooth_field(position)] = Legend(tr("Effect of the curve in {term}", term=name))
        for field, stem in field_names(self.structure.groups).items():
            legends[f"group_{stem}"] = Legend(tr("Group effect of {field}", field=field))
        return legends

    def described(
        self, coefficients: Mapping[str, Mapping[str, float]], values: Mapping[str, Vector]
    ) -> dict[str, Mapping[str, float]]:
        """The table `coefficients`, with the quartiles and range over the rows of each coefficient that varies."""
        table = dict(coefficients)
        for term in self._varying:
            local = values[term.coefficient_field]
            if np.ptp(local) > ROUNDING * np.abs(local).max():
                table[term.name] = {**distribution_summary(local), **table[term.name]}
        return table

    def details(self) -> dict[str, Any]:
        """For `Fit.details`: the raster band of each varying term, and the curve of each smooth term."""
        names = self.structure.sample.names
        return {
            "bands": {term.name: term.coefficient_field for term in self._varying},
            "curves": {names[position]: self._curve(position) for position in self.additive.curves},
        }

    def _curve(self, position: int) -> dict[str, Vector]:
        """A smooth term's whole effect on a grid, relative to its median m: β (x - m) + f(x) - f(m)."""
        structure = self.structure
        name = structure.sample.names[position]
        basis, coefficients = self.additive.curves[position]
        columns = structure.part("smooth", name).columns
        low, median, high = np.quantile(structure.sample.design[:, position], CURVE_QUANTILES)
        grid = np.linspace(low, high, CURVE_POINTS)

        contrasts = np.zeros((len(grid), structure.width - 1))  # the effect's weights on all coefficients
        contrasts[:, columns] = basis.at(grid) - basis.at(np.array([median]))
        contrasts[:, structure.dense_count :] = np.outer(grid - median, structure.linear.to_terms[position])
        effect = contrasts[:, columns] @ coefficients + (grid - median) * self.additive.beta[position]
        if self.covariance is None:
            variances = np.zeros(len(grid))
        else:
            variances = dense.quadratic_forms(contrasts, self.covariance)
        return {"value": grid, "effect": effect, "std_error": np.sqrt(np.maximum(variances, 0))}
