"""The exported function that fits an eigenvector spatial filter."""

from __future__ import annotations

from collections.abc import Sequence

from ...data.sample import Sample
from ...errors import InputError, check_choice
from ...language import tr
from ...progress import Progress, monotone_progress, part, silent
from ...space.eigenvectors import moran_eigenvectors
from ..recipe import recorded
from ..residuals.detection import RESIDUALS
from ..result import Result
from .fitting import by_lasso, by_random_effects
from .interactions import above_eigenvalue_ratio
from .kriging import with_residual_kriging
from .structure import MixedModelStructure


@recorded
def fit_esf(
    sample: Sample,
    *,
    estimator: str = "random_effects",
    varying: Sequence[str] = (),
    force_varying: bool = False,
    smooth: Sequence[str] = (),
    groups: Sequence[str] = (),
    residuals: str = "independent",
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
    residuals : {"automatic", "independent", "correlated"}, default "independent"
        "independent" is the model as published; it warns if its residuals show correlation. "correlated" lets
        neighbours share their residuals, and allows for odd prices and for how built-up a place is. "automatic" is
        "correlated" where "independent" would warn. The lasso takes only "independent".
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
    check_choice("residuals", residuals, RESIDUALS)
    if estimator == "lasso" and residuals != "independent":
        raise InputError(tr("The lasso takes only independent residuals. Choose those, or use random effects."))
    progress = monotone_progress(progress)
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
    fitting = part(progress, 0.1, 0.7 if local_detail else 1)
    if estimator == "lasso":
        result = by_lasso(structure, seed, fitting)
    else:
        result = by_random_effects(structure, residuals, force_varying, not local_detail, fitting)
    if local_detail:
        result = with_residual_kriging(result, seed, part(progress, 0.7, 1))
    progress(1.0)
    return result
