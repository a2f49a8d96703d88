"""Least squares with its diagnostics, under one or several sets of neighbours (Karato 2007, table 2)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Callable

import numpy as np

from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...parallel import run_cancellable
from ...progress import Progress, silent, step
from ...solvers.least_squares import LeastSquares
from ...space.neighbours import Neighbours
from ...space.weights import Weights
from ..linear import linear_fit
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Fit, Result, fitted_columns
from .diagnostics import residual_tests, variance_inflation_factors, white_std_errors
from .engine import LagEngine
from .fit_warnings import leverage_warnings, row_sum_warnings
from .lm_tests import spatial_tests
from .model_selection import recommend


@recorded
def diagnose(sample: Sample, neighbours: Neighbours | Sequence[Neighbours], *, progress: Progress = silent) -> Result:
    """Fits ordinary least squares, and tests its residuals for spatial dependence.

    The tests are Moran's I, and the Lagrange multiplier (LM) tests for a spatial lag and a spatial error with their
    robust forms. The Breusch-Pagan and Jarque-Bera tests are added.

    Parameters
    ----------
    sample : Sample
        The rows to fit, from `make_sample`.
    neighbours : Neighbours or sequence of Neighbours
        The rules that give the spatial weights. A rule that gives no usable weights is skipped with a warning, unless
        all fail.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the fit.

    Returns
    -------
    Result
        It has one fit for each rule, and the first is the chosen one. All have the same coefficients, with
        `robust_std_error` and `vif`. A fit's statistics hold the tests. Its details hold the `recommended` model
        ("ols", "lag" or "error") and the `reason`.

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
    >>> result = sh.diagnose(sample, sh.Neighbours.nearest(8))
    >>> result.statistics["lm_error_p"] < 0.05
    True
    >>> result.chosen.details["recommended"]
    'error'
    """
    rules = [neighbours] if isinstance(neighbours, Neighbours) else list(neighbours)
    if not rules:
        raise InputError(tr("The tests need at least one set of neighbours."))
    ols = LeastSquares(sample.design, sample.response)
    ols_fit = linear_fit("ols", sample, ols)
    robust_errors = white_std_errors(ols)
    vifs = variance_inflation_factors(ols, sample.design)
    coefficients = {
        term: {**row, "robust_std_error": float(std_error), "vif": float(vif) or np.nan}
        for (term, row), std_error, vif in zip(ols_fit.coefficients.items(), robust_errors, vifs)
    }
    statistics = {**ols_fit.statistics, **residual_tests(ols)}
    fits: dict[str, Fit] = {}
    warnings = leverage_warnings(ols)
    for weights, check_cancelled in _usable_weights(sample, rules, warnings, progress):
        tests = run_cancellable(partial(spatial_tests, ols, sample.response, weights.matrix), check_cancelled)
        warnings += [*weights.warnings, *row_sum_warnings(weights)]
        if any(fit.statistics["moran_i"] == tests["moran_i"] and fit.name == weights.label for fit in fits.values()):
            continue  # the same rule was given twice
        name = f"{weights.label} ({len(fits) + 1})" if weights.label in fits else weights.label
        model, reason = recommend(tests)
        details = {"recommended": model, "reason": reason, "weights": weights.summary}
        fits[name] = Fit(name, coefficients, {**statistics, **tests}, chosen=not fits, details=details)
    progress(1.0)
    return Result(
        model="diagnose",
        sample=sample,
        fits=tuple(fits.values()),
        values=fitted_columns(sample, sample.response - ols.residuals),
        legends=FITTED_LEGENDS,
        warnings=tuple(dict.fromkeys(warnings)),
        engine=LagEngine(ols.coefficients[None]),
    )


def _usable_weights(
    sample: Sample, rules: Sequence[Neighbours], warnings: list[str], progress: Progress
) -> Iterator[tuple[Weights, Callable[[], None]]]:
    """Each rule's weights, and a check for cancellation. A rule that fails adds to `warnings`, unless all do."""
    errors = []
    for position, rule in enumerate(rules):
        rule_progress = step(progress, position, len(rules))
        try:
            yield rule.weights(sample.coordinates, sample.rows, progress=rule_progress), partial(rule_progress, 1.0)
        except InputError as error:
            errors.append(error)
    if len(errors) == len(rules):
        raise errors[0]
    warnings += [tr("One set of neighbours was not tested. {error}", error=error) for error in errors]
