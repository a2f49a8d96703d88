"""The report of `diagnose`."""

from __future__ import annotations

from collections import Counter
from typing import Any

from ...models.autoregressive.diagnostics import SIGNIFICANCE
from ...models.study import Study
from ...progress import Progress
from ..formats import fixed, listed, quoted
from ..summary import Json, chosen_fit, fits_of, main_group
from .spatialtests import HEADINGS, MODELS, SPATIAL_TESTS

TITLE = "Do neighbours share their prices?"
HIGH_INFLATION = 10


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    where = ", ".join(filter(None, [group["group"], f"neighbours: {fit['name']}"]))
    sentences = [f"Use {MODELS[fit['details']['recommended']]} ({where}). {fit['details']['reason']}"]
    votes = Counter(each["details"]["recommended"] for each in summary["fits"])
    if len(votes) > 1:
        counts = listed(f"{MODELS[model]} in {count}" for model, count in votes.most_common())
        sentences.append(f"The {len(summary['fits'])} sets of tests differ: they point to {counts}.")
    elif len(summary["fits"]) > 1:
        sentences.append(f"All {len(summary['fits'])} sets of tests agree.")
    statistics = fit["statistics"]
    if statistics["breusch_pagan_p"] is not None and statistics["breusch_pagan_p"] < SIGNIFICANCE:
        sentences.append("The errors' variance changes with the predictors, so prefer robust standard errors.")
    inflated = {term: row["vif"] for term, row in fit["coefficients"].items() if (row["vif"] or 0) > HIGH_INFLATION}
    if inflated:
        worst = listed(map(quoted, sorted(inflated, key=inflated.__getitem__, reverse=True)[:3]))
        sentences.append(
            f"Some predictors nearly follow from the others, which blurs their effects: above all {worst} "
            f"(variance inflation up to {fixed(max(inflated.values()))})."
        )
    return sentences


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    tables = [(group["group"], sorted(fits_of(summary, group), key=_threshold)) for group in summary["groups"]]
    return {"tables": tables, "tests": SPATIAL_TESTS, "headings": HEADINGS, "maps": []}


def _threshold(fit: Json) -> float:
    return fit["details"]["weights"].get("threshold") or 0.0
