"""Fits an eigenvector spatial filter to one sample, and gives the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.sample import Sample
from ...errors import InputError, check_choice
from ...language import tr
from ...progress import Progress, open_ended_progress, part, silent
from ...space.eigenvectors import moran_eigenvectors
from ..linear import linear_fit
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Fit, Result, evaluate, fitted_columns
from .cross_products import cross_products
from .engine import AdditiveEngine, mixed_model_optimism
from .interactions import above_eigenvalue_ratio
from .kriging import with_residual_kriging
from .lasso import fit_lasso
from .posterior import Posterior
from .random_effects import Model, convergence_warning
from .structure import MixedModelStructure

MAX_LASSO_COLUMNS = 1000


@recorded
def fit_esf(
    sample: Sample,
    *,
    estimator: str = "random_effects",
    varying: Sequence[str] = (),
    force_varying: bool = False,
    smooth: Sequence[str] = (),
    groups: Sequence[str] = (),
    local_detail: bool = False,
    eigenvalue_ratio: float = 0.25,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """A spatial effect made of Moran eigenvectors, beside ordinary least squares.

    The coefficients of the fields in `varying` get surfaces of their own, if BIC finds that they vary or
    `force_varying` says so. Those in `smooth` may bend. `groups` are among the sample's `labels`, and give each of
    their values a random effect. `local_detail` adds what the nearest sales say.

    The `estimator` "lasso" selects among the eigenvectors above `eigenvalue_ratio`
    instead, and takes neither curves nor groups. The remaining options are those of `moran_eigenvectors`.
    """
    check_choice("estimator", estimator, ("random_effects", "lasso"))
    if estimator == "lasso" and (smooth or groups):
        raise InputError(tr("The lasso takes no smooth terms or groups. Remove them, or use random effects."))
    basis = moran_eigenvectors(
        sample.coordinates,
        eigenvectors=eigenvectors,
        range_rule=range_rule,
        kernel_range=kernel_range,
        seed=seed,
        progress=part(progress, 0, 0.1),
    )
    structure = MixedModelStructure(
        sample,
        above_eigenvalue_ratio(basis, eigenvalue_ratio) if estimator == "lasso" else basis,
        varying,
        smooth,
        groups,
    )
    if estimator == "lasso":
        if structure.dense_count > MAX_LASSO_COLUMNS:
            raise InputError(
                tr(
                    "The lasso takes up to {most:,} eigenvector terms, and these are {count:,}. Raise the eigenvalue "
                    "ratio, or let fewer terms vary.",
                    most=MAX_LASSO_COLUMNS,
                    count=structure.dense_count,
                )
            )
        fit, posterior = fit_lasso(structure, seed, part(progress, 0.1, 0.6))
        result = esf_result([fit], posterior, [], part(progress, 0.6, 0.7))
    else:
        result = esf_result(
            *by_random_effects(structure, force_varying, part(progress, 0.1, 0.6)), part(progress, 0.6, 0.7)
        )
    result = with_residual_kriging(result, seed, part(progress, 0.7, 1)) if local_detail else result
    progress(1.0)
    return result


def by_random_effects(
    structure: MixedModelStructure, forced: bool, progress: Progress
) -> tuple[list[Fit], Posterior, list[str]]:
    """The model with constant coefficients and, if any vary, the one with those; the last one's posterior; warnings."""
    whole, check_cancelled = (
        cross_products(structure, part(progress, 0, 0.4)),
        open_ended_progress(part(progress, 0.4, 1), 25),
    )
    constant = Model(structure, whole, [own for own in structure.parts if own.kind != "varying"], check_cancelled)
    models = {"esf": constant}
    gains: dict[str, float] = {}
    if len(constant.parts) < len(structure.parts):
        full = constant.with_parts(structure.parts)
        best, gains = (full, {}) if forced else full.pruned()
        if len(best.parts) > len(constant.parts):
            models["svc"] = best
    fits, warnings = [], []
    for name, model in models.items():
        fit, posterior, settled = model.finish(name)
        fits.append(fit)
        warnings += [] if settled else [convergence_warning(name)]
    fits[-1] = replace(fits[-1], details={"bic_gain": gains})
    return fits, posterior, warnings


def esf_result(fits: list[Fit], posterior: Posterior, warnings: list[str], progress: Progress) -> Result:
    structure, surface = posterior.structure, posterior.surface
    sample, basis = structure.sample, structure.basis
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
    every = (linear_fit("ols", sample, structure.linear), *fits[:-1], chosen)
    return Result(
        "esf",
        sample,
        every,
        values,
        {name: legends[name] for name in values},
        surface,
        warnings=(*basis.warnings, *warnings),
        engine=AdditiveEngine(posterior.additive, surface, sample.design.mean(axis=0)),
        optimism=mixed_model_optimism(chosen.statistics),
    )
