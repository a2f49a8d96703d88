"""The model as published comes first. Its residuals show whether it will do; if not, its answer is kept to compare."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, Callable

from ...errors import InputError
from ...progress import Progress, monotone_progress, part, step
from ..esf.engine import additive_engine
from ..esf.kriging import with_residual_kriging
from ..residuals.detection import as_fallback
from ..result import Fit, Result
from .fitting import NetworkModel

PUBLISHED_SHARE = 0.2  # of the progress bar, if correlated residuals may follow
KRIGING_SHARE = 0.1

FitAll = Callable[[NetworkModel, Progress], Sequence[Result]]  # fits a model to each sample


def fit_with_suitable_residuals(model: NetworkModel, fit_all: FitAll, progress: Progress) -> Sequence[Result]:
    """If any sample needs correlated residuals, all get them, so that the years of one study can be compared."""
    progress = monotone_progress(progress)
    fitting = part(progress, 0, 1 - KRIGING_SHARE * model.local_detail)
    if model.residuals == "independent":
        results = fit_all(model, fitting)
    else:
        placebos = 0 if model.residuals == "correlated" else model.placebos
        results = fit_all(replace(model, residuals="independent", placebos=placebos), part(fitting, 0, PUBLISHED_SHARE))
        if model.residuals == "correlated" or any(result.details["ignores_correlation"] for result in results):
            results = _with_correlated_residuals(model, results, fit_all, part(fitting, PUBLISHED_SHARE, 1))
    if model.local_detail:
        kriging = part(progress, 1 - KRIGING_SHARE, 1)
        results = [
            with_residual_kriging(result, model.seed, step(kriging, position, len(results)))
            for position, result in enumerate(results)
        ]
    progress(1.0)
    return results


def _with_correlated_residuals(
    model: NetworkModel, published: Sequence[Result], fit_all: FitAll, progress: Progress
) -> Sequence[Result]:
    """If the choice was automatic, a `published` result stays where they cannot be fitted, with a warning."""
    bases = {result.sample.group: additive_engine(result).additive.interactions.basis for result in published}
    answers = {result.sample.group: _answer(result) for result in published}
    correlated: Sequence[Result] = ()
    with suppress(InputError) if model.residuals == "automatic" else nullcontext():
        correlated = fit_all(replace(model, residuals="correlated", bases=bases), progress)
    by_group = {
        result.sample.group: replace(result, details={**result.details, "published": answers.get(result.sample.group)})
        for result in correlated
    }
    if model.residuals == "correlated":
        return list(by_group.values())
    return [by_group.get(result.sample.group) or as_fallback(result) for result in published]


def _answer(published: Result) -> dict[str, Any]:
    """The name of its chosen model, and each of its fits in the form that the summary gives them."""

    def described(fit: Fit) -> dict[str, Any]:
        return {
            "name": fit.name,
            "chosen": fit.chosen,
            "coefficients": fit.coefficients,
            "statistics": fit.statistics,
            "details": {"networks": fit.details["networks"]},
        }

    return {"chosen": published.chosen.name, "fits": [described(fit) for fit in published.fits]}
