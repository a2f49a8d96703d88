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

_NO_SETTINGS = ("sample", "samples", "executor", "progress", "locations", "location_regimes", "location_names")
# Options that add only to the summary and the report. A recipe leaves them out, and a refit turns them off.
_REPORT_OPTIONS = ("mean_model",)


def recorded(fit: F) -> F:
    """For an exported estimator: fills `Result.recipe` with its name and arguments."""
    signature = inspect.signature(fit)

    @wraps(fit)
    def fit_and_record(*positional: Any, **named: Any) -> Any:
        bound = signature.bind(*positional, **named)
        bound.apply_defaults()
        left_out = _NO_SETTINGS + _REPORT_OPTIONS
        recipe = fit.__name__, {name: value for name, value in bound.arguments.items() if name not in left_out}
        found = fit(*positional, **named)
        if isinstance(found, Study):
            return replace(found, results=tuple(replace(result, recipe=recipe) for result in found.results))
        return replace(found, recipe=recipe)

    return cast(F, fit_and_record)


def fit_again(estimator: Callable[..., Any], options: Mapping[str, Any], samples: Samples, progress: Progress) -> Study:
    """Follows a recipe on other samples. An estimator takes either all `samples` at once, or one `sample`."""
    parameters = inspect.signature(estimator).parameters
    options = {**options, **{name: False for name in _REPORT_OPTIONS if name in parameters}}
    if "samples" in parameters:
        return estimator(samples, progress=progress, **options)
    return fit_each(samples, lambda sample, share: estimator(sample, progress=share, **options), progress=progress)
