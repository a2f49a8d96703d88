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
from .random_effects import RandomEffectsModel, convergence_warning
from .structure import MixedModelStructure

MAX_LASSO_COLUMNS = 1000
HALFWAY_EVALUATIONS = 25  # after this many, the progress bar of the search stands at one half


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
    """Fits a regression with eigenvector spatial filtering (ESF): a spatial effect made of Moran eigenvectors.

    The model can also have spatially varying coefficients (SVC), smooth terms and random intercepts for groups.

    Parameters
    ----------
    sample : Sample
        The rows to fit, from `make_sample`.
    estimator : {"random_effects", "lasso"}, default "random_effects"
        "random_effects" shrinks the eigenvectors' coefficients, with variances estimated by REML (RE-ESF). "lasso"
        selects among them, with a cross-validated penalty. The lasso gives no standard errors, and takes neither
        `smooth` nor `groups`.
    varying : sequence of str, default ()
        The fields whose coefficients may vary over space. With random effects, backward selection by BIC decides
        which of them do.
    force_varying : bool, default False
        Skip that selection, and let all of `varying` vary.
    smooth : sequence of str, default ()
        The fields that get a smooth curve in place of a straight line.
    groups : sequence of str, default ()
        The fields whose values each get a random intercept. They must be among the `labels` of `make_sample`.
    local_detail : bool, default False
        Add the kriged residual of the nearest other sales, as the column `detail`.
    eigenvalue_ratio : float, default 0.25
        The lasso uses the eigenvectors whose eigenvalue is above this share of the largest. Random effects ignore it.
    eigenvectors : int, default 200
        The largest number of eigenvectors to use.
    range_rule : {"automatic", "longest_link"}, default "automatic"
        How the range r of the kernel exp(-d/r) is set. See `moran_eigenvectors`.
    kernel_range : float, optional
        That range in metres, in place of the rule.
    seed : int, default 0
        Seeds the lasso's folds, the sales that tune `local_detail`, and the knots of very large samples.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the fit.

    Returns
    -------
    Result
        Its fits are "ols", "esf" and, if any coefficient varies, "svc"; with the lasso they are "ols" and "lasso". The
        last is the chosen one. Its columns include `spatial`, the effect of the place on an average property.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> import numpy as np
    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> places = rng.uniform(0, 5000, size=(200, 2))
    >>> age = rng.uniform(0, 50, size=200)
    >>> log_price = 12 - 0.01 * age + np.sin(places[:, 0] / 1000) + rng.normal(0, 0.05, size=200)
    >>> sales = pd.DataFrame({"price": np.exp(log_price), "age": age})
    >>> sample = sh.make_sample(sales, places, target="price", predictors=["age"], log_target=True)
    >>> result = sh.fit_esf(sample)
    >>> [fit.name for fit in result.fits]
    ['ols', 'esf']
    >>> print(f"{result.coefficients.loc['age', 'estimate']:.2f}")
    -0.01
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
    if estimator == "lasso":
        basis = above_eigenvalue_ratio(basis, eigenvalue_ratio)
    structure = MixedModelStructure(sample, basis, varying=varying, smooth=smooth, groups=groups)
    if estimator == "lasso":
        fits, posterior, warnings = _by_lasso(structure, seed, part(progress, 0.1, 0.6))
    else:
        fits, posterior, warnings = by_random_effects(structure, force_varying, part(progress, 0.1, 0.6))
    result = esf_result(fits, posterior, warnings, part(progress, 0.6, 0.7))
    if local_detail:
        result = with_residual_kriging(result, seed, part(progress, 0.7, 1))
    progress(1.0)
    return result


def _by_lasso(structure: MixedModelStructure, seed: int, progress: Progress) -> tuple[list[Fit], Posterior, list[str]]:
    """The one fit, its posterior, and no warnings."""
    if structure.dense_count > MAX_LASSO_COLUMNS:
        raise InputError(
            tr(
                "The lasso takes up to {most:,} eigenvector terms, but this model has {count:,}. Raise the eigenvalue "
                "ratio, or let fewer terms vary.",
                most=MAX_LASSO_COLUMNS,
                count=structure.dense_count,
            )
        )
    fit, posterior = fit_lasso(structure, seed, progress)
    return [fit], posterior, []


def by_random_effects(
    structure: MixedModelStructure, force_varying: bool, progress: Progress
) -> tuple[list[Fit], Posterior, list[str]]:
    """The fits, the posterior of the last one, and any warnings.

    The fit "esf" has constant coefficients. It is followed by "svc" if any coefficient varies.
    """
    products = cross_products(structure, part(progress, 0, 0.4))
    check_cancelled = open_ended_progress(part(progress, 0.4, 1), HALFWAY_EVALUATIONS)
    constant_parts = [random_part for random_part in structure.parts if random_part.kind != "varying"]
    constant = RandomEffectsModel(structure, products, constant_parts, check_cancelled)
    models = {"esf": constant}
    bic_gains: dict[str, float] = {}
    if len(constant.parts) < len(structure.parts):
        svc = constant.with_parts(structure.parts)
        if not force_varying:
            svc, bic_gains = svc.backward_selection()
        if len(svc.parts) > len(constant.parts):
            models["svc"] = svc

    fits = []
    warnings = []
    for name, model in models.items():
        fit, posterior, converged = model.fit_reml(name)
        fits.append(fit)
        if not converged:
            warnings.append(convergence_warning(name))
    fits[-1] = replace(fits[-1], details={"bic_gain": bic_gains})
    return fits, posterior, warnings


def esf_result(fits: list[Fit], posterior: Posterior, warnings: list[str], progress: Progress) -> Result:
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
        engine=AdditiveEngine(posterior.additive, surface, sample.design.mean(axis=0)),
        optimism=mixed_model_optimism(chosen.statistics),
    )
