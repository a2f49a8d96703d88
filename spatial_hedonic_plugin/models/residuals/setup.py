"""Prepares a mixed model for correlated residuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Vector
from ...progress import Progress, part
from ..esf.structure import MixedModelStructure
from .built_up import built_up_columns
from .estimation import ResidualModel, estimate_residual_model
from .vecchia import NEIGHBOURS, Vecchia


def with_correlated_residuals(
    structure: MixedModelStructure, progress: Progress, effects: Sequence[Vector] = (), neighbours: int = NEIGHBOURS
) -> tuple[MixedModelStructure, ResidualModel]:
    """The structure with the part "built_up" added, and the distribution of its residuals.

    That distribution is estimated once for all candidate models, about a regression on the predictors, their curves and
    how built-up the place is. `effects` are further columns of that regression, so that what the model is meant to
    measure is not taken for correlation.
    """
    sample = structure.sample
    vecchia = Vecchia(sample, neighbours, part(progress, 0, 0.15))
    built_up = built_up_columns(vecchia, part(progress, 0.15, 0.25))
    curves = [basis.at(sample.design[:, position]) for position, basis in structure.smooth_bases.items()]
    columns = np.column_stack([structure.linear.basis, *curves, built_up.columns, *effects])
    residuals = estimate_residual_model(vecchia, columns, structure.linear.residuals, part(progress, 0.25, 1))
    return structure.with_built_up(built_up), residuals
