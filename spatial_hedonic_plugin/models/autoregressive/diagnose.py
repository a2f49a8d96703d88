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
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ...space.neighbours import Neighbours
from ...space.weights import Weights
from ..linear import linear_fit
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Fit, Result, fitted_columns
from .choice import recommend
from .diagnostics import lag_warnings, residual_tests, robust_warnings, spatial_tests, variance_inflation
from .engine import LagEngine


@recorded
def diagnose(sample: Sample, neighbours: Neighbours | Sequence[Neighbours], *, progress: Progress = silent) -> Result:
    """One fit for each of `neighbours`, with the tests for spatial dependence and the model that they recommend.

    All have the same least-squares coefficients. The first that can be tested is the chosen one.
    """
    rules = [neighbours] if isinstance(neighbours, Neighbours) else list(neighbours)
    if not rules:
        raise InputError(tr("The tests need at least one set of neighbours."))
    linear = LeastSquares(sample.design, sample.response)
    plain = linear_fit("ols", sample, linear)
    influence = dense.product(linear.basis * linear.residuals[:, None], linear.to_terms.T)
    robust, inflation = np.linalg.norm(influence, axis=0), variance_inflation(linear, sample.design)
    coefficients = {
        term: {**row, "robust_std_error": float(error), "vif": float(factor) or np.nan}
        for (term, row), error, factor in zip(plain.coefficients.items(), robust, inflation)
    }
    shared = {**plain.statistics, **residual_tests(linear)}
    fits: dict[str, Fit] = {}
    warnings = robust_warnings(linear)
    for weights, check_cancelled in _usable_weights(sample, rules, warnings, progress):
        tests = run_cancellable(partial(spatial_tests, linear, sample.response, weights.matrix), check_cancelled)
        warnings += [*weights.warnings, *lag_warnings(weights)]
        if any(fit.statistics["moran_i"] == tests["moran_i"] and fit.name == weights.label for fit in fits.values()):
            continue
        name = f"{weights.label} ({len(fits) + 1})" if weights.label in fits else weights.label
        model, reason = recommend(tests)
        details = {"recommended": model, "reason": reason, "weights": weights.summary}
        fits[name] = Fit(name, coefficients, {**shared, **tests}, not fits, None, details)
    progress(1.0)
    values, distinct = fitted_columns(sample, sample.response - linear.residuals), tuple(dict.fromkeys(warnings))
    engine = LagEngine(linear.coefficients[None])
    return Result("diagnose", sample, tuple(fits.values()), values, FITTED_LEGENDS, warnings=distinct, engine=engine)


def _usable_weights(
    sample: Sample, rules: Sequence[Neighbours], warnings: list[str], progress: Progress
) -> Iterator[tuple[Weights, Callable[[], None]]]:
    """Each with a callback for the work that follows. A rule that fails adds to `warnings`, unless all do."""
    errors = []
    for position, rule in enumerate(rules):
        own = step(progress, position, len(rules))
        try:
            yield rule.weights(sample.coordinates, sample.rows, progress=own), partial(own, 1.0)
        except InputError as error:
            errors.append(error)
    if len(errors) == len(rules):
        raise errors[0]
    warnings += [tr("One set of neighbours was not tested. {error}", error=error) for error in errors]
