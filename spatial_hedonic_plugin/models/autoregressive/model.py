"""Fits the global spatial models to one sample, chooses among them, and gives the result."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from ...data.regimes import Regimes
from ...data.sample import Sample
from ...errors import InputError, check_choice
from ...language import tr
from ...parallel import run_cancellable
from ...progress import Progress, part, silent
from ...solvers.least_squares import LeastSquares
from ...solvers.log_determinant import LogDeterminant
from ...space.neighbours import Neighbours
from ...space.out_of_sample import OutOfSampleWeights
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Legend, Result
from .diagnostics import residual_tests
from .engine import LagEngine
from .fit_warnings import chosen_model_warnings, leverage_warnings, limit_warnings, row_sum_warnings
from .fitter import Fitter
from .lm_tests import spatial_tests
from .model_selection import choose
from .problem import SpatialProblem
from .specification import SPECIFICATIONS

STRONG_HETEROSKEDASTICITY = 0.001  # a smaller p-value of the Breusch-Pagan test gets a warning

LEGENDS = {
    **FITTED_LEGENDS,
    "fitted": Legend(tr("Fitted, given the neighbours' prices"), centre=None),
    "residual": Legend(tr("Residual, given the neighbours' prices"), visible=True),
    "trend": Legend(tr("Trend: fitted from the predictors alone"), centre=None),
    "raw_residual": Legend(tr("Residual from the trend")),
    "spatial": Legend(tr("Effect of the neighbours"), centre=None, visible=True),
}


@recorded
def fit_spatial_regression(
    sample: Sample,
    neighbours: Neighbours,
    *,
    model: str = "auto",
    method: str = "ml",
    robust: bool = False,
    regime: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Fits a spatial lag, spatial error or spatial Durbin model, and ordinary least squares to compare it with.

    The models are cases of y = rho Wy + X beta + WX theta + u, with u = lambda Wu + e.

    Parameters
    ----------
    sample : Sample
        The rows to fit, from `make_sample`.
    neighbours : Neighbours
        The rule that gives the spatial weights W.
    model : {"auto", "ols", "lag", "error", "durbin", "lag+error", "slx", "durbin_error"}, default "auto"
        "lag" (SAR) has rho, "error" (SEM) has lambda, and "lag+error" (SAC) has both. "slx" has theta, "durbin" (SDM)
        has rho and theta, and "durbin_error" (SDEM) has lambda and theta. "auto" fits the five from "ols" to
        "lag+error", and chooses by the LM tests and the common-factor test (Karato 2007).
    method : {"ml", "moments"}, default "ml"
        Maximum likelihood; or 2SLS for rho, generalised moments (GM) for lambda, and GS2SLS for both.
    robust : bool, default False
        Allow a different error variance for each row. Except for "ols" and "slx", this needs ``method="moments"``.
    regime : str, optional
        One of the sample's `labels`. Each of its values gets its own coefficients and error variance, and the
        statistic `chow` tests whether the coefficients differ. By moments, regimes always use the robust estimators.
    seed : int, default 0
        Seeds the simulated intervals of the impacts, and the random traces that are used above 3,000 rows.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the fit.

    Returns
    -------
    Result
        Its `fits` are named as `model` is, and begin with "ols". Each predictor has the impacts `direct`, `indirect`
        and `total`, and implicit prices. Its columns include `trend`, from the predictors alone, and `spatial`, which
        the neighbours add. With "auto", ``details["reason"]`` explains the choice.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> import numpy as np
    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> places = rng.uniform(0, 5000, size=(200, 2))
    >>> age = rng.uniform(0, 50, size=200)
    >>> log_price = 12 - 0.01 * age + 0.2 * np.sin(places[:, 0] / 1000) + rng.normal(0, 0.05, size=200)
    >>> sales = pd.DataFrame({"price": np.exp(log_price), "age": age})
    >>> sample = sh.make_sample(sales, places, target="price", predictors=["age"], log_target=True)
    >>> result = sh.fit_spatial_regression(sample, sh.Neighbours.nearest(8), model="error")
    >>> [fit.name for fit in result.fits]
    ['ols', 'error']
    >>> print(f"{result.coefficients.loc['age', 'total']:.2f}")
    -0.01
    """
    check_choice("model", model, ("auto", *SPECIFICATIONS))
    check_choice("method", method, ("ml", "moments"))
    if robust and method == "ml" and model not in ("ols", "slx"):
        raise InputError(
            tr(
                "With unequal error variances, maximum likelihood gives a biased spatial lag or error, which robust "
                "standard errors cannot correct. For the robust option, estimate by moments."
            )
        )
    regimes = Regimes.of(sample, regime)
    weights = neighbours.weights(sample.coordinates, sample.rows, progress=part(progress, 0, 0.08))
    check_cancelled = partial(progress, 0.08)
    determinant = LogDeterminant(weights.matrix, check_cancelled, points=sample.coordinates)
    problem = SpatialProblem(sample, weights, regimes, determinant)
    problem.check_names()
    ols = LeastSquares(regimes.design, sample.response)
    tests = run_cancellable(
        lambda: {**spatial_tests(ols, sample.response, weights.matrix), **residual_tests(ols)}, check_cancelled
    )
    fitter = Fitter(problem, method, robust or (method == "moments" and len(regimes) > 1), seed)

    fits, fitted_models, failures = fitter.fit_candidates(model, part(progress, 0.1, 1))
    warnings = [*weights.warnings, *regimes.warnings, *failures]
    fits["ols"] = replace(fits["ols"], statistics={**fits["ols"].statistics, **tests})
    chosen, reason = choose(tests, fits) if model == "auto" else (model, "")
    for name, candidate in fitted_models.items():
        warnings += limit_warnings(candidate.solution, determinant.limit)
        if name == chosen:
            warnings += chosen_model_warnings(candidate.solution, weights)
    if model == "auto":
        warnings += row_sum_warnings(weights)
    if fitter.robust:
        warnings += leverage_warnings(ols)
    elif len(regimes) == 1 and tests["breusch_pagan_p"] < STRONG_HETEROSKEDASTICITY:
        warnings.append(
            tr(
                "The errors' variance changes with the predictors (Breusch-Pagan test), so the standard errors are "
                "rough. Compare the robust option."
            )
        )
    fits[chosen] = replace(fits[chosen], chosen=True)
    details: dict[str, Any] = {
        "method": method,
        "robust": fitter.robust,
        "reason": reason,
        "weights": weights.summary,
        "regimes": dict(zip(regimes.names, regimes.counts.tolist())) if regime else {},
    }
    fitted = fitted_models[chosen]
    spillover = fitted.spillover
    linear_engine = LagEngine(fitted.beta_by_regime, regime, regimes.names)
    out_of_sample = OutOfSampleWeights.of(neighbours, weights, sample.coordinates)
    spatial_engine = replace(linear_engine, weights=out_of_sample, spillover=spillover)
    progress(1.0)
    return Result(
        model="spatialregression",
        sample=sample,
        fits=tuple(fits.values()),
        values=fitted.columns(),
        legends=LEGENDS,
        surface=spatial_engine.surface,
        warnings=tuple(dict.fromkeys(warnings)),
        details=details,
        engine=spatial_engine if spillover.any() else linear_engine,
    )
