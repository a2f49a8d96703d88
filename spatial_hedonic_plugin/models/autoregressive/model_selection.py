"""The model that the LM tests and the common-factor test recommend, and the reason in words (Karato 2007, figure 4)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...language import tr
from ..result import Fit
from .diagnostics import SIGNIFICANCE

_KINDS = {"error": tr("a spatial error"), "lag": tr("a spatial lag")}


def recommend(tests: Mapping[str, float]) -> tuple[str, str]:
    """The model's name and the reason, by the LM tests alone."""
    significant = [name for name in _KINDS if tests[f"lm_{name}_p"] < SIGNIFICANCE]
    robust_significant = [name for name in _KINDS if tests[f"robust_lm_{name}_p"] < SIGNIFICANCE]
    if not significant:
        return "ols", tr("Neither LM test is significant at 5%, so ordinary least squares is enough.")
    if len(significant) == 1:
        (model,) = significant
        return model, tr(
            "Only the LM test for {kind} is significant at 5%, which points to that model.", kind=_KINDS[model]
        )
    if len(robust_significant) == 1:
        (model,) = robust_significant
        return model, tr(
            "Both LM tests are significant at 5%, but of their robust forms only the one for {kind} is.",
            kind=_KINDS[model],
        )
    if np.isnan(tests["robust_lm_lag"]):
        return "error", tr(
            "Both LM tests are significant at 5%, but without predictors that vary among neighbours the two models "
            "are the same."
        )
    model, other = sorted(_KINDS, key=lambda name: -tests[f"robust_lm_{name}"])
    larger = tests[f"robust_lm_{model}"]
    smaller = tests[f"robust_lm_{other}"]
    if robust_significant:
        return model, tr(
            "Both LM tests are significant at 5%, and so are both robust forms. The one for {kind} is larger "
            "({larger:,.1f} against {smaller:,.1f}); a model with both lag and error is worth comparing.",
            kind=_KINDS[model],
            larger=larger,
            smaller=smaller,
        )
    return model, tr(
        "Both LM tests are significant at 5%, but neither robust form is. The one for {kind} is a little larger "
        "({larger:,.1f} against {smaller:,.1f}).",
        kind=_KINDS[model],
        larger=larger,
        smaller=smaller,
    )


def choose(tests: Mapping[str, float], fits: Mapping[str, Fit]) -> tuple[str, str]:
    """As `recommend`, but among the models that could be fitted, and by the common-factor test too."""
    name, reason = recommend(tests)
    if name not in fits:
        model = "error" if "error" in fits else "ols"
        return model, tr(
            "{reason} That model could not be fitted, so the {model} model takes its place.", reason=reason, model=model
        )
    if name != "error" or "durbin" not in fits:
        return name, reason
    if fits["durbin"].statistics["common_factor_lr_p"] < SIGNIFICANCE:
        return "durbin", tr(
            "{reason} The common-factor test then rejects the error model in favour of the Durbin model.", reason=reason
        )
    return name, tr("{reason} The common-factor test finds no need for the wider Durbin model.", reason=reason)
