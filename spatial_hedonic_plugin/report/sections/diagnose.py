"""The report of `diagnose`."""

from __future__ import annotations

from collections import Counter
from typing import Any

from ...language import joined, listed, quoted, tr
from ...models.autoregressive.diagnostics import SIGNIFICANCE
from ...models.study import Study
from ...progress import Progress
from ...space.labels import shown_label
from ..formats import fixed, paragraph
from ..summary import Json, chosen_fit, fits_of, main_group
from .spatialtests import HEADINGS, MODELS, SPATIAL_TESTS

TITLE = tr("Do prices depend on their neighbours?")
HIGH_VIF = 10  # the usual sign of multicollinearity, for a variance inflation factor
MAX_COLLINEAR_NAMED = 3


def findings(summary: Json) -> list[str]:
    fit = chosen_fit(summary, main_group(summary))
    details = fit["details"]
    advice = tr(
        "Use {model} (neighbours: {rule}).",
        model=MODELS[details["recommended"]],
        rule=shown_label(details["weights"]),
    )
    if details["recommended"] == "ols":
        answer = tr("The LM tests find no clear link between neighbours' prices beyond the predictors.")
    else:
        answer = tr("The tests find a link between neighbours' prices that the predictors do not explain.")
    sentences = [paragraph(answer, advice), details["reason"], *_agreement(summary["fits"])]
    if details["recommended"] == "error":
        sentences.append(
            tr("The tool Spatial regression also tests it against the more general Durbin model, and may choose that.")
        )
    breusch_pagan_p = fit["statistics"]["breusch_pagan_p"]
    if breusch_pagan_p is not None and breusch_pagan_p < SIGNIFICANCE:
        sentences.append(
            tr("The errors' variance changes with the predictors (heteroskedasticity), so use robust standard errors.")
        )
    return [*sentences, *_multicollinearity(fit)]


def _multicollinearity(fit: Json) -> list[str]:
    high_vifs = {term: row["vif"] for term, row in fit["coefficients"].items() if (row["vif"] or 0) > HIGH_VIF}
    if not high_vifs:
        return []
    worst = sorted(high_vifs, key=high_vifs.__getitem__, reverse=True)[:MAX_COLLINEAR_NAMED]
    return [
        tr(
            "Some predictors can almost be computed from the others (multicollinearity), so their effects are "
            "imprecise: above all {terms} (variance inflation up to {most}).",
            terms=listed(map(quoted, worst)),
            most=fixed(max(high_vifs.values())),
        )
    ]


def _agreement(fits: list[Json]) -> list[str]:
    """Whether the tests recommend the same model for each set of weights and each group."""
    votes = Counter(fit["details"]["recommended"] for fit in fits)
    if len(votes) == 1:
        return [tr("The {count} sets of tests agree.", count=len(fits))] if len(fits) > 1 else []
    counts = joined(tr("{model} in {count}", model=MODELS[name], count=count) for name, count in votes.most_common())
    return [tr("The {count} sets of tests differ: they point to {models}.", count=len(fits), models=counts)]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    # A table for each group, with a column for each set of weights.
    tables = [(group["group"], sorted(fits_of(summary, group), key=_threshold)) for group in summary["groups"]]
    return {"tables": tables, "tests": SPATIAL_TESTS, "headings": HEADINGS, "maps": []}


def _threshold(fit: Json) -> float:
    return fit["details"]["weights"].get("threshold") or 0.0
