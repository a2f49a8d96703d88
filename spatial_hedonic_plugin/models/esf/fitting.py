"""Fits a structure by the lasso or by random effects, with either kind of residuals, and gives the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...language import tr
from ...progress import Progress, open_ended_progress, part
from ..linear import linear_fit
from ..residuals.detection import as_fallback, shows_correlation
from ..residuals.setup import with_correlated_residuals
from ..residuals.whitened import WhitenedColumns
from ..result import FITTED_LEGENDS, Fit, Result, evaluate, fitted_columns
from .cross_products import cross_products
from .engine import AdditiveEngine, mixed_model_optimism
from .lasso import fit_lasso
from .posterior import Posterior
from .random_effects import RandomEffectsModel, RemlFit, convergence_warning
from .structure import MixedModelStructure, Part

MAX_LASSO_COLUMNS = 1000
INDEPENDENT_SHARE = 0.25  # of the progress bar, if correlated residuals may follow
HALFWAY_EVALUATIONS = 25  # after this many, the progress bar of the search stands at one half


def by_lasso(structure: MixedModelStructure, seed: int, progress: Progress) -> Result:
    if structure.dense_count > MAX_LASSO_COLUMNS:
        raise InputError(
            tr(
                "The lasso takes up to {most:,} eigenvector terms, but this model has {count:,}. Raise the eigenvalue "
                "ratio, or let fewer terms vary.",
                most=MAX_LASSO_COLUMNS,
                count=structure.dense_count,
            )
        )
    fit, posterior = fit_lasso(structure, seed, part(progress, 0, 0.85))
    return _result([fit], posterior, [], part(progress, 0.85, 1))


def by_random_effects(
    structure: MixedModelStructure, residuals: str, force_varying: bool, kriged: bool, progress: Progress
) -> Result:
    if residuals == "correlated":
        return _with_correlated_residuals(structure, force_varying, kriged, progress)
    end = 1.0 if residuals == "independent" else INDEPENDENT_SHARE
    result = with_independent_residuals(structure, force_varying, part(progress, 0, 0.9 * end))
    if not shows_correlation(result, part(progress, 0.9 * end, end)):
        return result
    details = {**result.details, "ignores_correlation": True}
    result = replace(result, warnings=(*result.warnings, _correlation_warning()), details=details)
    if residuals == "independent":
        return result
    try:
        return _with_correlated_residuals(structure, force_varying, kriged, part(progress, end, 1))
    except InputError:
        return as_fallback(result)


def with_independent_residuals(structure: MixedModelStructure, force_varying: bool, progress: Progress) -> Result:
    reml_fits, bic_gains = independent_fits(structure, force_varying, part(progress, 0, 0.85))
    return _reml_result(reml_fits, bic_gains, part(progress, 0.85, 1))


def independent_fits(
    structure: MixedModelStructure, force_varying: bool, progress: Progress
) -> tuple[list[RemlFit], dict[str, float]]:
    """The fits, and the gain in BIC from letting each term vary."""
    products = cross_products(structure, part(progress, 0, 0.4))
    check_cancelled = open_ended_progress(part(progress, 0.4, 1), HALFWAY_EVALUATIONS)
    constant = RandomEffectsModel(structure, products, _constant_parts(structure), check_cancelled)
    full = constant.with_parts(structure.parts) if len(constant.parts) < len(structure.parts) else constant
    svc, bic_gains = (full, {}) if force_varying else full.backward_selection()
    return [model.fit_reml(name) for name, model in _by_name(constant, svc).items()], bic_gains


def _with_correlated_residuals(
    structure: MixedModelStructure, force_varying: bool, kriged: bool, progress: Progress
) -> Result:
    """The varying terms are chosen for the working response of the full model. Each fit then gets its own."""
    structure, residual_model = with_correlated_residuals(structure, part(progress, 0, 0.3))
    whitened = WhitenedColumns(structure, residual_model, part(progress, 0.3, 0.4))
    check_cancelled = open_ended_progress(part(progress, 0.4, 0.85), 3 * HALFWAY_EVALUATIONS)
    response = whitened.first_response()
    products = whitened.products(response)
    constant = RandomEffectsModel(structure, products, _constant_parts(structure), check_cancelled)
    svc = constant = constant.made_robust(whitened, response)
    bic_gains: dict[str, float] = {}
    if len(constant.parts) < len(structure.parts):
        svc = constant.with_parts(structure.parts).made_robust(whitened, response)
        if not force_varying:
            svc, bic_gains = svc.backward_selection()
        if svc.robust is None and len(svc.parts) > len(constant.parts):
            svc = svc.made_robust(whitened, response)
    reml_fits = [model.fit_reml(name, kriged=kriged) for name, model in _by_name(constant, svc).items()]
    return _reml_result(reml_fits, bic_gains, part(progress, 0.85, 1))


def _constant_parts(structure: MixedModelStructure) -> list[Part]:
    return [random_part for random_part in structure.parts if random_part.kind != "varying"]


def _by_name(constant: RandomEffectsModel, svc: RandomEffectsModel) -> dict[str, RandomEffectsModel]:
    """The fit "esf" has constant coefficients. It is followed by "svc" if any coefficient varies."""
    return {"esf": constant, "svc": svc} if len(svc.parts) > len(constant.parts) else {"esf": constant}


def _correlation_warning() -> str:
    return tr(
        "The residuals of neighbouring sales are correlated. So the intervals are too narrow, and a constant "
        "coefficient may be taken for one that varies. Set Residuals to correlated."
    )


def _reml_result(reml_fits: Sequence[RemlFit], bic_gains: dict[str, float], progress: Progress) -> Result:
    last = reml_fits[-1]
    fits = [*(reml.fit for reml in reml_fits[:-1]), replace(last.fit, details={"bic_gain": bic_gains})]
    warnings = [convergence_warning(reml.fit.name) for reml in reml_fits if not reml.converged]
    result = _result(fits, last.posterior, warnings, progress)
    return last.residuals.completed(result) if last.residuals else result


def _result(fits: list[Fit], posterior: Posterior, warnings: list[str], progress: Progress) -> Result:
    """The result with least squares before these fits. The last fit is the chosen one, and `posterior` is its own."""
    structure = posterior.structure
    sample = structure.sample
    basis = structure.basis
    surface = posterior.surface
    surfaces = evaluate(surface, sample.coordinates, progress)
    values = {**fitted_columns(sample, posterior.fitted(surfaces)), **surfaces, **posterior.row_columns()}
    last = fits[-1]
    chosen = replace(
        last,
        chosen=True,
        coefficients=posterior.described(last.coefficients, values),
        statistics={**last.statistics, "eigenvectors": len(basis), "kernel_range": basis.kernel_range},
        details={**last.details, **posterior.details(), "spatial_deciles": np.quantile(values["spatial"], [0.1, 0.9])},
    )
    legends = {**FITTED_LEGENDS, **posterior.legends, "spatial": replace(posterior.legends["spatial"], visible=True)}
    progress(1.0)
    return Result(
        model="esf",
        sample=sample,
        fits=(linear_fit("ols", sample, structure.linear), *fits[:-1], chosen),
        values=values,
        legends={name: legends[name] for name in values},
        surface=surface,
        warnings=(*basis.warnings, *warnings),
        details={"residuals": "independent"},
        engine=AdditiveEngine(posterior.additive, surface, sample.design.mean(axis=0), fine_scale=posterior.fine_scale),
        optimism=mixed_model_optimism(chosen.statistics),
    )
