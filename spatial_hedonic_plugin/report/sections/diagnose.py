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

TITLE = tr("Do neighbours share their prices?")
HIGH_INFLATION = 10


def findings(summary: Json) -> list[str]:
    fit = chosen_fit(summary, main_group(summary))
    details, unequal = fit["details"], fit["statistics"]["breusch_pagan_p"]
    advice = tr(
        "Use {model} (neighbours: {rule}).",
        model=MODELS[details["recommended"]],
        rule=shown_label(details["weights"]),
    )
    answer = tr("The tests find a link between neighbours' prices that the predictors do not explain.")
    if details["recommended"] == "ols":
        answer = tr("The LM tests find no clear link between neighbours' prices beyond the predictors.")
    sentences = [paragraph(answer, advice), details["reason"], *_agreement(summary["fits"])]
    if details["recommended"] == "error":
        sentences.append(
            tr("The tool Spatial regression also tests it against the wider Durbin model, and may choose that.")
        )
    if unequal is not None and unequal < SIGNIFICANCE:
        sentences.append(tr("The errors' variance changes with the predictors, so prefer robust standard errors."))
    inflated = {term: row["vif"] for term, row in fit["coefficients"].items() if (row["vif"] or 0) > HIGH_INFLATION}
    if inflated:
        sentences.append(
            tr(
                "Some predictors nearly follow from the others, which blurs their effects: above all {terms} "
                "(variance inflation up to {most}).",
                terms=listed(map(quoted, sorted(inflated, key=inflated.__getitem__, reverse=True)[:3])),
                most=fixed(max(inflated.values())),
            )
        )
    return sentences


def _agreement(fits: list[Json]) -> list[str]:
    votes = Counter(fit["details"]["recommended"] for fit in fits)
    if len(votes) == 1:
        return [tr("The {count} sets of tests agree.", count=len(fits))] if len(fits) > 1 else []
    counts = joined(tr("{model} in {count}", model=MODELS[name], count=count) for name, count in votes.most_common())
    return [tr("The {count} sets of tests differ: they point to {models}.", count=len(fits), models=counts)]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    tables = [(group["group"], sorted(fits_of(summary, group), key=_threshold)) for group in summary["groups"]]
    return {"tables": tables, "tests": SPATIAL_TESTS, "headings": HEADINGS, "maps": []}


def _threshold(fit: Json) -> float:
    return fit["details"]["weights"].get("threshold") or 0.0
