"""Fits spatially varying quantile regressions to one sample, and gives the result."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ...data.rank import independent_columns
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...parallel import map_fits
from ...progress import Progress, part, silent
from ...solvers import dense
from ...solvers.quantile import QuantileData
from ...space.eigenvectors import moran_eigenvectors
from ..esf.interactions import Interactions, above_eigenvalue_ratio
from ..recipe import recorded
from ..result import Result
from .design import QuantileDesign
from .estimate import QuantileEstimator, quantile_name
from .mean import fit_mean_model
from .result import quantile_result

MAX_QUANTILES = 99  # enough for every percentile
LOWEST_QUANTILE = 0.001  # and the highest is 1 minus this
MIN_DRAWS = 20  # of the bootstrap: a standard error from 20 draws is itself uncertain by 16%
MAX_DRAWS = 10_000


@recorded
def fit_quantiles(
    sample: Sample,
    *,
    quantiles: Sequence[float] = (0.25, 0.5, 0.75, 0.9),
    varying: Sequence[str] | None = None,
    eigenvalue_ratio: float = 0.25,
    penalty: float | None = None,
    bootstrap: int = 0,
    mean_model: bool = True,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Result:
    """Fits quantile regressions whose coefficients vary over space: the ESF-SVQR of Peng & Inoue.

    Each coefficient is a constant plus a weighted sum of Moran eigenvectors. For each quantile, a lasso selects the
    eigenvectors, and the selected ones are refitted without a penalty.

    Parameters
    ----------
    sample : Sample
        The rows to fit, from `make_sample`.
    quantiles : sequence of float, default (0.25, 0.5, 0.75, 0.9)
        Up to 99 different quantiles, each from 0.001 to 0.999.
    varying : sequence of str, optional
        The fields whose coefficients may vary over space. By default all may. The intercept always may, so an empty
        list lets only the intercept vary.
    eigenvalue_ratio : float, default 0.25
        Only the eigenvectors whose eigenvalue is above this share of the largest are used.
    penalty : float, optional
        The lasso's penalty. A higher one keeps fewer eigenvectors, and 0 keeps all. By default BIC chooses it for each
        quantile.
    bootstrap : int, default 0
        The number of draws for standard errors and intervals, from 20 to 10,000. With 0 there are none.
    mean_model : bool, default True
        Also fit a lasso of the mean on the same columns, which the report compares with the quantiles. It changes no
        other result, so False saves time if you need no report. The refits of `compare_models` always skip it.
    eigenvectors : int, default 200
        The largest number of eigenvectors to use.
    range_rule : {"automatic", "longest_link"}, default "automatic"
        How the range r of the kernel exp(-d/r) is set. See `moran_eigenvectors`.
    kernel_range : float, optional
        That range in metres, in place of the rule.
    seed : int, default 0
        Seeds the bootstrap, the folds of the mean model, and the knots of very large samples.
    executor : concurrent.futures.Executor, optional
        Fits the quantiles in parallel. By default, threads are used if there are many rows.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the fit.

    Returns
    -------
    Result
        It has one fit for each quantile, named like "q25". The one nearest the median is chosen. Its columns include
        the local coefficients, named like `b_age_q25`. `details["mean_model"]` holds the model of the mean. That is
        None if it was not asked for, if there are more than 300 columns, or if the predictors fit exactly.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> result = sh.fit_quantiles(sample, quantiles=[0.5, 0.9], eigenvectors=5)
    >>> [fit.name for fit in result.fits]
    ['q50', 'q90']
    >>> list(result.at(city.coordinates[:3]).columns)
    ['b_intercept_q50', 'b_intercept_q90', 'b_age_q50', 'b_age_q90']
    """
    quantiles = _checked_quantiles(quantiles)
    _check_options(penalty, bootstrap)
    positions = range(1, len(sample.terms)) if varying is None else sample.terms_of(varying, tr("allowed to vary"))
    basis = moran_eigenvectors(
        sample.coordinates,
        eigenvectors=eigenvectors,
        range_rule=range_rule,
        kernel_range=kernel_range,
        seed=seed,
        progress=part(progress, 0, 0.05),
    )
    basis = above_eigenvalue_ratio(basis, eigenvalue_ratio)
    design = QuantileDesign(sample, Interactions.of(sample, basis, positions))
    data = _solver_data(design, penalty, part(progress, 0.05, 0.1))
    spatial_basis = design.spatial_basis(part(progress, 0.1, 0.11))

    estimator = QuantileEstimator(design, data, spatial_basis, penalty, bootstrap, seed)
    estimates = map_fits(estimator.estimate, quantiles, len(sample), executor, part(progress, 0.11, 0.9))
    mean_details = fit_mean_model(design, spatial_basis, seed, part(progress, 0.9, 0.98)) if mean_model else None
    result = quantile_result(sample, basis, estimates, part(progress, 0.98, 1))
    details = {
        "eigenvectors": len(basis),
        "kernel_range": basis.kernel_range,
        "columns": design.n_columns,
        "bootstrap": bootstrap,
        **result.details,
        "mean_model": mean_details,
    }
    progress(1.0)
    return replace(result, details=details)


def _checked_quantiles(quantiles: Sequence[float]) -> list[float]:
    """The quantiles in increasing order."""
    ordered = sorted(float(quantile) for quantile in np.atleast_1d(quantiles))
    if not 1 <= len(ordered) <= MAX_QUANTILES:
        raise InputError(
            tr(
                "Give from 1 to {most} quantiles, such as 0.25, 0.5, 0.75. There are {count}.",
                most=MAX_QUANTILES,
                count=len(ordered),
            )
        )
    for quantile in ordered:
        if not LOWEST_QUANTILE <= quantile <= 1 - LOWEST_QUANTILE:
            raise InputError(
                tr(
                    "A quantile must be from {lowest:g} to {highest:g}, such as 0.5 for the median, but one is "
                    "{level:g}.",
                    lowest=LOWEST_QUANTILE,
                    highest=1 - LOWEST_QUANTILE,
                    level=quantile,
                )
            )
    for lower, upper in zip(ordered, ordered[1:]):
        if quantile_name(lower) == quantile_name(upper):
            raise InputError(tr("The quantile {lower:g} is given twice. Remove one.", lower=lower))
    return ordered


def _check_options(penalty: float | None, bootstrap: int) -> None:
    if penalty is not None and not 0 <= penalty < np.inf:
        raise InputError(
            tr("The penalty must be 0 or more, or empty to choose it by BIC, but is {penalty:g}.", penalty=penalty)
        )
    if bootstrap and not MIN_DRAWS <= bootstrap <= MAX_DRAWS:
        raise InputError(
            tr(
                "The bootstrap takes from {fewest} to {most:,} draws, or 0 for none, but has {bootstrap:,}.",
                fewest=MIN_DRAWS,
                most=MAX_DRAWS,
                bootstrap=bootstrap,
            )
        )


def _solver_data(design: QuantileDesign, penalty: float | None, progress: Progress) -> QuantileData:
    """The design's arrays, ready for the solver. Without a penalty, they must have full rank."""
    columns, response = design.arrays(part(progress, 0, 0.4))
    if penalty == 0 and len(independent_columns(dense.qr_triangle(columns))) < design.n_columns:
        raise InputError(
            tr(
                "With a penalty of 0, the {columns:,} columns cannot all be estimated from the {rows:,} rows, because "
                "some are collinear. This can happen when a rare category varies over space. Leave the penalty empty, "
                "or let fewer predictors vary.",
                rows=len(columns),
                columns=design.n_columns,
            )
        )
    return QuantileData(columns, response, part(progress, 0.7, 1))
