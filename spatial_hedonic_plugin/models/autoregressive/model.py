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
from .choice import choose
from .diagnostics import lag_warnings, residual_tests, robust_warnings, spatial_tests
from .engine import LagEngine
from .fitter import Fitter
from .form import FORMS, SpatialProblem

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
    """A global spatial model beside ordinary least squares.

    `model` is "ols", "lag", "error", "durbin", "lag+error", "slx" or "durbin_error"; "auto" fits the first five and
    chooses by Karato's (2007) tests. `method` is "ml" or "moments". `robust` allows unequal error variances, and needs
    moments for a lag or an error. `regime` names one of the sample's `labels`, whose values each get their own
    coefficients and variance.
    """
    check_choice("model", model, ("auto", *FORMS))
    check_choice("method", method, ("ml", "moments"))
    if robust and method == "ml" and model not in ("ols", "slx"):
        raise InputError(
            tr(
                "With unequal error variances, maximum likelihood misjudges a spatial lag or error, whatever its "
                "standard errors. For the robust option, estimate by moments."
            )
        )
    regimes = Regimes.of(sample, regime)
    weights = neighbours.weights(sample.coordinates, sample.rows, progress=part(progress, 0, 0.08))
    check_cancelled = partial(progress, 0.08)
    problem = SpatialProblem(
        sample, weights, regimes, LogDeterminant(weights.matrix, check_cancelled, points=sample.coordinates)
    )
    problem.check_names()
    linear = LeastSquares(regimes.design, sample.response)
    tests = run_cancellable(
        lambda: {**spatial_tests(linear, sample.response, weights.matrix), **residual_tests(linear)}, check_cancelled
    )
    fitter = Fitter(problem, method, robust or (method == "moments" and len(regimes) > 1), seed)

    fits, states, failures = fitter.candidates(model, part(progress, 0.1, 1))
    warnings = [*weights.warnings, *regimes.warnings, *failures]
    fits["ols"] = replace(fits["ols"], statistics={**fits["ols"].statistics, **tests})
    chosen, reason = choose(tests, fits) if model == "auto" else (model, "")
    for name, state in states.items():
        warnings += state.warnings(name == chosen)
    if model == "auto":
        warnings += lag_warnings(weights)
    if fitter.robust:
        warnings += robust_warnings(linear)
    elif len(regimes) == 1 and tests["breusch_pagan_p"] < 0.001:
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
    state = states[chosen]
    spillover = state.spillover
    linear_engine = LagEngine(state.beta_by_regime, regime, regimes.names)
    out_of_sample = OutOfSampleWeights.of(neighbours, weights, sample.coordinates)
    spatial_engine = replace(linear_engine, weights=out_of_sample, spillover=spillover)
    progress(1.0)
    return Result(
        "spatialregression",
        sample,
        tuple(fits.values()),
        state.columns(),
        LEGENDS,
        spatial_engine.surface,
        warnings=tuple(dict.fromkeys(warnings)),
        details=details,
        engine=spatial_engine if spillover.any() else linear_engine,
    )
