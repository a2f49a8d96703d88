"""The report of `spatialregression`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...language import joined, tr
from ...models.autoregressive.diagnostics import SIGNIFICANCE
from ...models.autoregressive.specification import SPECIFICATIONS
from ...models.study import Study
from ...progress import Progress
from ..coefficients import CoefficientRow, coefficient_rows
from ..effects import is_clear
from ..formats import fixed, number, p_equals, paragraph, span
from ..summary import Json, chosen_fit, fits_of, main_group
from ..varying import QUOTED
from .spatialtests import HEADINGS, MODELS, SPATIAL_TESTS

TITLE = tr("Prices and their neighbours")
PARAMETERS = {  # what a price follows
    "rho": tr("the neighbours' prices"),
    "lambda": tr("what the predictors miss in the neighbours' prices"),
}


@dataclass(frozen=True)
class Effects:
    """One predictor's effects, each as a change in price."""

    term: str
    direct: CoefficientRow
    indirect: CoefficientRow
    total: CoefficientRow

    @property
    def unit(self) -> str:
        """The term without its logarithm, but with its regime."""
        field = self.direct.logged_field
        return field + self.term.partition(f"({field})")[2] if field else self.term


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
    reason, name = group["details"]["reason"], MODELS[fit["name"]]
    model = tr("The tests choose {model}.", model=name) if reason else tr("This is {model}.", model=name)
    return [*_clearest(fit, group), paragraph(model, reason), *_dependence(fit), *_regimes(fit, group)]


def _clearest(fit: Json, group: Json) -> list[str]:
    rows = effects(fit, group)
    clear = sorted((row for row in rows if row.direct.clear), key=_sureness, reverse=True)[:QUOTED]
    if not rows:
        return [tr("This model gives no price effects.")]
    if not clear:
        return [tr("No predictor has a clear effect on a property's own price.")]
    phrases = [_phrase(row, group["details"]["regimes"]) for row in clear]
    sentences = [tr("The clearest effects on a property's own price: {effects}.", effects=joined(phrases))]
    if _spills(fit):
        totals = joined(
            row.total.change if row.total.clear else tr("{change} (not clear)", change=row.total.change)
            for row in clear
        )
        sentences.append(
            tr("With what spills over to all other properties, in the same order: {effects}.", effects=totals)
        )
    return sentences


def _phrase(row: Effects, regimes: Iterable[str]) -> str:
    phrase = tr("{change} for {comparison}", change=row.direct.change, comparison=row.direct.comparison)
    for regime in regimes:
        if row.term.endswith(f"[{regime}]"):
            return tr('{effect} in "{regime}"', effect=phrase, regime=regime)
    return phrase


def _sureness(row: Effects) -> float:
    return abs(row.direct.coefficient["estimate"]) / row.direct.coefficient["std_error"]


def _dependence(fit: Json) -> list[str]:
    sentences = []
    for name in (name for name in PARAMETERS if name in fit["coefficients"]):
        row = fit["coefficients"][name]
        estimate, interval = number(row["estimate"]), span(number(row["low"]), number(row["high"]))
        size = tr("{name} = {estimate}, 95% interval {interval}", name=name, estimate=estimate, interval=interval)
        if not is_clear(row):
            sentences.append(tr("A price shows no clear link to {what} ({size}).", what=PARAMETERS[name], size=size))
        elif row["estimate"] > 0:
            sentences.append(tr("A price follows {what} ({size}).", what=PARAMETERS[name], size=size))
        else:
            sentences.append(tr("A price runs against {what} ({size}).", what=PARAMETERS[name], size=size))
    return sentences


def _regimes(fit: Json, group: Json) -> list[str]:
    statistics, count = fit["statistics"], len(group["details"]["regimes"])
    if "chow" not in statistics:
        return []
    test = tr(
        "Chow test {statistic} on {df} degrees of freedom, {p}",
        statistic=fixed(statistics["chow"], 1),
        df=statistics["chow_df"],
        p=p_equals(statistics["chow_p"]),
    )
    if statistics["chow_p"] < SIGNIFICANCE:
        return [tr("The coefficients of the {count} regimes differ ({test}).", count=count, test=test)]
    return [tr("The coefficients of the {count} regimes do not clearly differ ({test}).", count=count, test=test)]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group = main_group(summary)
    fits, fit = fits_of(summary, group), chosen_fit(summary, group)
    terms = dict.fromkeys(term for each in fits for term in each["coefficients"])
    return {
        "coefficients": [],
        "maps": [],
        "effects": effects(fit, group),
        "spills": _spills(fit),
        "filtered": SPECIFICATIONS[fit["name"]].lag or SPECIFICATIONS[fit["name"]].error,
        "terms": sorted(terms, key=lambda term: term in PARAMETERS),
        "sigmas": list(dict.fromkeys(key for each in fits for key in each["statistics"] if key.startswith("sigma"))),
        "tests": SPATIAL_TESTS,
        "headings": HEADINGS,
    }
