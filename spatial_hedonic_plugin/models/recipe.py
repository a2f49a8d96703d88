"""Lets a result remember how it was made, so that the same settings can be fitted to other rows."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, Callable, TypeVar, cast

from ..data.sample import Samples
from ..progress import Progress
from .study import Study, fit_each

F = TypeVar("F", bound=Callable[..., Any])

# The arguments that are data, or that say how to run the fit. A recipe holds all the others.
_NOT_RECORDED = ("sample", "samples", "executor", "progress", "locations", "location_regimes", "location_names")
# Options that change no estimate, with the value that turns each off. A recipe leaves them out, and a refit sets that.
_REPORT_OPTIONS = {"mean_model": False, "placebos": 0}
# Options that a file of format 1 lacks, with the value by which it was fitted.
_LATER_OPTIONS = {"residuals": "independent"}


def recorded(fit: F) -> F:
    """Decorates an exported estimator, so that it fills `Result.recipe` with its name and arguments."""
    signature = inspect.signature(fit)

    @wraps(fit)
    def fit_and_record(*positional: Any, **named: Any) -> Any:
        bound = signature.bind(*positional, **named)
        bound.apply_defaults()
        left_out = (*_NOT_RECORDED, *_REPORT_OPTIONS)
        recipe = fit.__name__, {name: value for name, value in bound.arguments.items() if name not in left_out}
        outcome = fit(*positional, **named)
        if isinstance(outcome, Study):
            return replace(outcome, results=tuple(replace(result, recipe=recipe) for result in outcome.results))
        return replace(outcome, recipe=recipe)

    return cast(F, fit_and_record)


def fit_again(estimator: Callable[..., Any], options: Mapping[str, Any], samples: Samples, progress: Progress) -> Study:
    """Follows a recipe on other samples. An estimator takes either all `samples` at once, or one `sample`."""
    parameters = inspect.signature(estimator).parameters

    def accepted(defaults: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in defaults.items() if name in parameters}

    options = {**accepted(_LATER_OPTIONS), **options, **accepted(_REPORT_OPTIONS)}
    if "samples" in parameters:
        return estimator(samples, progress=progress, **options)
    return fit_each(samples, lambda sample, share: estimator(sample, progress=share, **options), progress=progress)
