"""The report of `spatialregression`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ...models.autoregressive.diagnostics import SIGNIFICANCE
from ...models.autoregressive.form import FORMS
from ...models.study import Study
from ...progress import Progress
from ..coefficients import CoefficientRow, coefficient_rows
from ..effects import is_clear
from ..formats import fixed, listed, number, p_value
from ..summary import Json, chosen_fit, fits_of, main_group
from .spatialtests import HEADINGS, MODELS, SPATIAL_TESTS, about_weights

TITLE = "Prices and their neighbours"
QUOTED = 3  # effects in the finding


@dataclass(frozen=True)
class Effects:
    """One predictor's effects, each as a change in price."""

    term: str
    direct: CoefficientRow
    indirect: CoefficientRow
    total: CoefficientRow

    @property
    def unit(self) -> str:
        """The term without its logarithm."""
        return re.sub(r"^log(?:1p)?\((.*)\)", r"\1", self.term) if "10% higher" in self.direct.comparison else self.term


def effects(fit: Json, group: Json) -> list[Effects]:
    regimes = group["details"]["regimes"]
    terms = {f"{term}[{regime}]": about for term, about in group["terms"].items() for regime in regimes}

    def rows(kind: str) -> list[CoefficientRow]:
        own = {term: _as_coefficient(row, kind) for term, row in fit["coefficients"].items() if kind in row}
        return coefficient_rows({**fit, "coefficients": own}, {**group, "terms": terms or group["terms"]})

    return [Effects(each[0].term, *each) for each in zip(*map(rows, ("direct", "indirect", "total")))]


def _as_coefficient(row: Json, kind: str) -> Json:
    """Where nothing spills over, an effect has the coefficient's own interval."""
    if f"{kind}_low" not in row:
        return row
    return {"estimate": row[kind], **{key: row[f"{kind}_{key}"] for key in ("std_error", "low", "high")}}


def _spills(fit: Json) -> bool:
    return any("total_low" in row for row in fit["coefficients"].values())


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    prefix, reason = f"{group['group']}: " if group["group"] else "", group["details"]["reason"]
    model = f"The tests choose {MODELS[fit['name']]}. {reason}" if reason else f"This is {MODELS[fit['name']]}."
    return [prefix + _clearest(fit, group), model, *_dependence(fit, group), *_regimes(fit, group)]


def _clearest(fit: Json, group: Json) -> str:
    rows = effects(fit, group)
    clear = sorted((row for row in rows if row.direct.clear), key=_sureness, reverse=True)[:QUOTED]
    if not rows:
        return "This model gives no price effects."
    if not clear:
        return "No predictor has a clear effect on a property's own price."
    phrases = [f"{row.direct.change} for {_comparison(row)}" for row in clear]
    sentence = f"The clearest effects on a property's own price are {listed(phrases)}."
    if _spills(fit):
        totals = [row.total.change + ("" if row.total.clear else " (not clear)") for row in clear]
        sentence += f" With what spills over to all other properties, they are {listed(totals)}."
    return sentence


def _sureness(row: Effects) -> float:
    return abs(row.direct.coefficient["estimate"]) / row.direct.coefficient["std_error"]


def _comparison(row: Effects) -> str:
    words = row.direct.comparison.replace(" (the estimate is an elasticity)", "")
    return f"{words} ({row.term})" if row.term.endswith("]") else words


def _dependence(fit: Json, group: Json) -> list[str]:
    meanings = {"rho": "the neighbours' prices", "lambda": "what the predictors miss in the neighbours' prices"}
    sentences = []
    for name, meaning in meanings.items():
        row = fit["coefficients"].get(name)
        if row:
            estimate, low, high = (number(row[key]) for key in ("estimate", "low", "high"))
            size = f"{name} = {estimate}, 95% interval {low} to {high}"
            verb = (
                "shows no clear link to" if not is_clear(row) else "follows" if row["estimate"] > 0 else "runs against"
            )
            sentences.append(f"A price {verb} {meaning} ({size}).")
    return sentences


def _regimes(fit: Json, group: Json) -> list[str]:
    statistics = fit["statistics"]
    if "chow" not in statistics:
        return []
    verdict = "differ" if statistics["chow_p"] < SIGNIFICANCE else "do not clearly differ"
    return [
        f"The coefficients of the {len(group['details']['regimes'])} regimes {verdict} (Chow test "
        f"{fixed(statistics['chow'], 1)} on {statistics['chow_df']} degrees of freedom, "
        f"p: {p_value(statistics['chow_p'])})."
    ]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group = main_group(summary)
    fits, fit = fits_of(summary, group), chosen_fit(summary, group)
    terms = dict.fromkeys(term for each in fits for term in each["coefficients"])
    return {
        "coefficients": [],
        "maps": [],
        "effects": effects(fit, group),
        "spills": _spills(fit),
        "filtered": FORMS[fit["name"]].lag or FORMS[fit["name"]].error,
        "terms": sorted(terms, key=lambda term: term in ("rho", "lambda")),
        "sigmas": list(dict.fromkeys(key for each in fits for key in each["statistics"] if key.startswith("sigma"))),
        "tests": SPATIAL_TESTS,
        "headings": HEADINGS,
        "about_weights": about_weights(group["details"]["weights"]),
    }
