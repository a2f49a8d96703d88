"""Lets a result remember how it was made, so that the same settings can be fitted to other rows."""

from __future__ import annotations

import inspect
from dataclasses import replace
from functools import wraps
from typing import Any, Callable, TypeVar, cast

from .study import Study

F = TypeVar("F", bound=Callable[..., Any])

_NO_SETTINGS = ("sample", "samples", "executor", "progress", "locations", "location_regimes", "location_names")


def recorded(fit: F) -> F:
    """For an exported estimator: fills `Result.recipe` with its name and arguments."""
    signature = inspect.signature(fit)

    @wraps(fit)
    def fit_and_record(*positional: Any, **named: Any) -> Any:
        bound = signature.bind(*positional, **named)
        bound.apply_defaults()
        recipe = fit.__name__, {name: value for name, value in bound.arguments.items() if name not in _NO_SETTINGS}
        found = fit(*positional, **named)
        if isinstance(found, Study):
            return replace(found, results=tuple(replace(result, recipe=recipe) for result in found.results))
        return replace(found, recipe=recipe)

    return cast(F, fit_and_record)
