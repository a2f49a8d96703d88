"""The model of the mean that Peng & Inoue set beside their quantiles: ESF-SVC by the lasso, on the same columns."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ...data.terms import field_names
from ...errors import InputError
from ...language import tr
from ...progress import Progress, part
from ..esf.interactions import EigenvectorSurface
from ..esf.lasso import fit_lasso
from ..esf.structure import MixedModelStructure
from ..result import Fit, Result, distribution_summary, evaluate

MAX_COLUMNS = 300  # beyond which its cross-validation is too slow for a report


def with_mean(result: Result, progress: Progress) -> tuple[Result, Fit | None]:
    """The result with a column `b_<term>_mean` for each term, on the quantiles' colour scales, and the mean's fit."""
    if result.details["columns"] > MAX_COLUMNS:
        return result, None
    sample, options, quantiles = result.sample, result.recipe[1], cast(EigenvectorSurface, result.surface)
    varying = [term.field for term in sample.terms[1:]] if options["varying"] is None else options["varying"]
    try:
        fit, posterior = fit_lasso(
            MixedModelStructure(sample, quantiles.basis, varying), options["seed"], part(progress, 0, 0.9)
        )
    except InputError:  # the predictors fit exactly, which quantiles allow
        return result, None
    additive, stems = posterior.additive, field_names(sample.names)
    weights, kept = np.zeros((len(stems), len(quantiles.basis))), np.zeros(len(stems), dtype=int)
    weights[list(additive.interactions.terms)] = additive.interactions.to_terms @ additive.gamma
    kept[list(additive.interactions.terms)] = np.count_nonzero(additive.gamma, axis=1)
    own = {f"b_{stem}_mean": np.append(additive.beta[at], weights[at]) for at, stem in enumerate(stems.values())}
    surface = EigenvectorSurface(quantiles.basis, {**quantiles.coefficients, **own})
    values, rows, legends = evaluate(surface, sample.coordinates, part(progress, 0.9, 1)), {}, dict(result.legends)
    for at, (term, stem) in enumerate(stems.items()):
        name = f"b_{stem}_mean"
        local = values[name] if weights[at].any() else own[name][:1]
        rows[term] = {**distribution_summary(local), "eigenvectors": int(kept[at])}
        label = tr("Coefficient of {term} in the mean model", term=term)
        legends[name] = replace(legends[f"b_{stem}_{result.chosen.name}"], label=label)
    return replace(result, surface=surface, values=values, legends=legends), replace(fit, coefficients=rows)
