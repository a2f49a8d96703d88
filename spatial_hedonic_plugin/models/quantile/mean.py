"""The model of the mean that Peng & Inoue compare with the quantiles: ESF-SVC by the lasso, on the same columns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...arrays import Matrix
from ...data.terms import field_names
from ...errors import InputError
from ...language import tr
from ...progress import Progress
from ...solvers import dense
from ..esf.interactions import EigenvectorSurface
from ..esf.lasso import fit_lasso
from ..esf.structure import MixedModelStructure
from ..result import Result, evaluate
from .design import QuantileDesign, count_eigenvectors, surface_table
from .estimate import surface_summary

MAX_COLUMNS = 300  # with more, its cross-validation takes too long for a model that is only a comparison


def fit_mean_model(
    design: QuantileDesign, spatial_basis: Matrix, seed: int, progress: Progress
) -> dict[str, Any] | None:
    """The result's `details["mean_model"]`. It is None if the columns are too many, or the predictors fit exactly."""
    if design.n_columns > MAX_COLUMNS:
        return None
    sample = design.sample
    interactions = design.interactions
    varying = [sample.terms[position].field for position in interactions.terms[1:]]
    try:
        fit, posterior = fit_lasso(MixedModelStructure(sample, interactions.basis, varying), seed, progress)
    except InputError:  # least squares refuses an exact fit, but quantile regression allows it
        return None

    model = posterior.additive
    surfaces = surface_table(interactions, model.beta, model.gamma)  # (terms, 1 + L)
    local_coefficients = dense.product(spatial_basis, surfaces.T)  # (n, terms)
    eigenvector_counts = count_eigenvectors(interactions, design.n_terms, model.gamma)
    coefficients = {
        term: {**surface_summary(surfaces[k], local_coefficients[:, k]), "eigenvectors": int(eigenvector_counts[k])}
        for k, term in enumerate(sample.names)
    }
    return {
        "coefficients": coefficients,
        "statistics": fit.statistics,
        "surfaces": dict(zip(sample.names, surfaces.tolist())),
    }


def with_mean_columns(result: Result) -> Result:
    """For maps: the result with a column and a surface `b_<term>_mean` for each term, if it has a mean model.

    They share the colour scales of the quantiles' coefficients.
    """
    mean_model = result.details["mean_model"]
    if mean_model is None:
        return result
    coefficients = {}
    legends = dict(result.legends)
    for term, stem in field_names(result.sample.names).items():
        name = f"b_{stem}_mean"
        coefficients[name] = np.array(mean_model["surfaces"][term])
        label = tr("Coefficient of {term} in the mean model", term=term)
        legends[name] = replace(legends[f"b_{stem}_{result.chosen.name}"], label=label)
    quantile_surface = cast(EigenvectorSurface, result.surface)
    surface = EigenvectorSurface(quantile_surface.basis, {**quantile_surface.coefficients, **coefficients})
    mean_values = evaluate(EigenvectorSurface(surface.basis, coefficients), result.sample.coordinates)
    return replace(result, surface=surface, values={**result.values, **mean_values}, legends=legends)
