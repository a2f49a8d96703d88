"""The model as published comes first. Its residuals show whether it will do; if not, its answer is kept to compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Callable

from ...progress import Progress, monotone_progress, part, step
from ..esf.engine import additive_engine
from ..esf.kriging import with_residual_kriging
from ..result import Fit, Result
from .fitting import NetworkModel

PUBLISHED_SHARE = 0.2  # of the progress bar, if correlated residuals may follow
KRIGING_SHARE = 0.1


def fit_with_suitable_residuals(
    model: NetworkModel, fit_all: Callable[[NetworkModel, Progress], Sequence[Result]], progress: Progress
) -> Sequence[Result]:
    """`fit_all` fits a model to each sample.

    If any sample needs correlated residuals, all get them, so that the years of one study can be compared.
    """
    progress = monotone_progress(progress)
    fitting = part(progress, 0, 1 - KRIGING_SHARE * model.local_detail)
    if model.residuals == "independent":
        results = fit_all(model, fitting)
    else:
        placebos = 0 if model.residuals == "correlated" else model.placebos
        results = fit_all(replace(model, residuals="independent", placebos=placebos), part(fitting, 0, PUBLISHED_SHARE))
        if model.residuals == "correlated" or any(result.details["ignores_correlation"] for result in results):
            bases = {result.sample.group: additive_engine(result).additive.interactions.basis for result in results}
            published = {result.sample.group: _answer(result) for result in results}
            del results  # to free their memory
            correlated = fit_all(replace(model, residuals="correlated", bases=bases), part(fitting, PUBLISHED_SHARE, 1))
            results = [
                replace(result, details={**result.details, "published": published.get(result.sample.group)})
                for result in correlated
            ]
    if model.local_detail:
        kriging = part(progress, 1 - KRIGING_SHARE, 1)
        results = [
            with_residual_kriging(result, model.seed, step(kriging, position, len(results)))
            for position, result in enumerate(results)
        ]
    progress(1.0)
    return results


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
