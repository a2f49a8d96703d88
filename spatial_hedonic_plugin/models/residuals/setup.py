"""Prepares a mixed model for correlated residuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Vector
from ...progress import Progress, open_ended_progress, part
from ...solvers.variance_search import Objective
from ..esf.random_effects import SELECTION_TOLERANCE
from ..esf.structure import MixedModelStructure
from .built_up import built_up_columns
from .estimation import ResidualModel, estimate_residual_model
from .vecchia import NEIGHBOURS, Vecchia
from .whitened import WhitenedColumns, WhitenedDesign

SCATTERING_PARTS = ("varying", "group")  # their effects differ between neighbours, and so would pass for noise


def with_correlated_residuals(
    structure: MixedModelStructure, progress: Progress, effects: Sequence[Vector] = (), neighbours: int = NEIGHBOURS
) -> tuple[MixedModelStructure, ResidualModel]:
    """The structure with the part "built_up" added, and the distribution of its residuals.

    That distribution is estimated once for all candidate models, about a regression on the predictors, their curves and
    how built-up the place is. `effects` are further columns of that regression, so that what the model is meant to
    measure is not taken for correlation. With groups or varying terms it is estimated again, without their effects.
    """
    sample = structure.sample
    vecchia = Vecchia(sample, neighbours, part(progress, 0, 0.15))
    built_up = built_up_columns(vecchia, part(progress, 0.15, 0.25))
    curves = [basis.at(sample.design[:, position]) for position, basis in structure.smooth_bases.items()]
    columns = np.column_stack([structure.linear.basis, *curves, built_up.columns, *effects])
    structure = structure.with_built_up(built_up)
    response = structure.linear.residuals
    if not any(random_part.kind in SCATTERING_PARTS for random_part in structure.parts):
        return structure, estimate_residual_model(vecchia, columns, response, part(progress, 0.25, 1))
    first = estimate_residual_model(vecchia, columns, response, part(progress, 0.25, 0.5))
    scatter = _scattering_effects(structure, first, part(progress, 0.5, 0.75))
    second = estimate_residual_model(vecchia, columns, response - scatter, part(progress, 0.75, 1))
    return structure, second


def _scattering_effects(structure: MixedModelStructure, residuals: ResidualModel, progress: Progress) -> Vector:
    """The BLUP of the groups and varying terms at each row, in what the first regression left."""
    whitened = WhitenedColumns(structure, residuals, part(progress, 0, 0.4))
    innovations = whitened.whitener @ residuals.regression_residuals
    response = whitened.working_response(residuals.errors.working_residuals(innovations), residuals.errors)
    objective = Objective(
        [random_part.block for random_part in structure.parts],
        WhitenedDesign(whitened, response, np.arange(structure.width)),
        restricted=True,
        check_cancelled=open_ended_progress(part(progress, 0.4, 1)),
    )
    likelihood = objective.descend(objective.start(), gain=SELECTION_TOLERANCE).likelihood
    kinds = np.repeat(
        [random_part.kind for random_part in structure.parts],
        [len(random_part.block) for random_part in structure.parts],
    )
    scattering = np.flatnonzero(np.isin(kinds[: structure.dense_count], SCATTERING_PARTS))
    coefficients = np.zeros(structure.width - 1)
    coefficients[scattering] = likelihood.coefficients[scattering]
    return whitened.fitted(coefficients, likelihood.group_effects)
