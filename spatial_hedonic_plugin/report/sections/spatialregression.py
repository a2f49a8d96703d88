"""The report of `spatialregression`."""

from __future__ import annotations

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
SPATIAL_PARAMETERS = {  # what each links a price to
    "rho": tr("the neighbours' prices"),
    "lambda": tr("the unexplained part of the neighbours' prices"),
}


@dataclass(frozen=True)
class Effects:
    """One predictor's direct, indirect and total effects (its impacts), each as a change in price."""

    term: str  # such as "log(area)", or with regimes "log(area)[east]"
    regime: str | None
    direct: CoefficientRow
    indirect: CoefficientRow
    total: CoefficientRow

    @property
    def unit(self) -> str:
        """What an implicit price is for: the term without its logarithm, but with its regime."""
        field = self.direct.logged_field
        if not field:
            return self.term
        return field if self.regime is None else f"{field}[{self.regime}]"

    @property
    def direct_t_value(self) -> float:
        return self.direct.coefficient["estimate"] / self.direct.coefficient["std_error"]


def effects(fit: Json, group: Json) -> list[Effects]:
    """A row for each predictor or, with regimes, for each predictor in each regime."""
    terms = dict(group["terms"])
    regime_of = {}
    for regime in group["details"]["regimes"]:
        for name, term in group["terms"].items():
            terms[f"{name}[{regime}]"] = term
            regime_of[f"{name}[{regime}]"] = regime

    def rows(kind: str) -> list[CoefficientRow]:
        estimates = {name: _as_coefficient(row, kind) for name, row in fit["coefficients"].items() if kind in row}
        return coefficient_rows({**fit, "coefficients": estimates}, {**group, "terms": terms})

    return [
        Effects(direct.term, regime_of.get(direct.term), direct, indirect, total)
        for direct, indirect, total in zip(rows("direct"), rows("indirect"), rows("total"))
    ]


def _as_coefficient(row: Json, kind: str) -> Json:
    """The "direct", "indirect" or "total" effect, in the form of a coefficient's row."""
    if f"{kind}_low" not in row:  # without spillovers, the coefficient is the effect
        return row
    return {"estimate": row[kind], **{key: row[f"{kind}_{key}"] for key in ("std_error", "low", "high")}}


def _has_spillovers(fit: Json) -> bool:
    return any("total_low" in row for row in fit["coefficients"].values())


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    reason = group["details"]["reason"]  # empty if the user chose the model
    name = MODELS[fit["name"]]
    model = tr("The tests choose {model}.", model=name) if reason else tr("This is {model}.", model=name)
    return [*_clearest_effects(fit, group), paragraph(model, reason), *_dependence(fit), *_chow_test(fit, group)]


def _clearest_effects(fit: Json, group: Json) -> list[str]:
    """The direct effects with the largest t values, and their total effects."""
    rows = effects(fit, group)
    if not rows:
        return [tr("This model gives no price effects.")]
    clear = [row for row in rows if row.direct.clear]
    if not clear:
        return [tr("No predictor has a clear effect on a property's own price.")]
    clearest = sorted(clear, key=lambda row: abs(row.direct_t_value), reverse=True)[:QUOTED]
    direct = joined(map(_direct_effect, clearest))
    sentences = [tr("The clearest effects on a property's own price: {effects}.", effects=direct)]
    if _has_spillovers(fit):
        totals = joined(
            row.total.change if row.total.clear else tr("{change} (not clear)", change=row.total.change)
            for row in clearest
        )
        sentences.append(
            tr(
                "The total effects, which include the spillovers to all other properties, in the same order: "
                "{effects}.",
                effects=totals,
            )
        )
    return sentences


def _direct_effect(row: Effects) -> str:
    phrase = tr("{change} for {comparison}", change=row.direct.change, comparison=row.direct.comparison)
    return phrase if row.regime is None else tr('{effect} in "{regime}"', effect=phrase, regime=row.regime)


def _dependence(fit: Json) -> list[str]:
    """A sentence for each of rho and lambda that the model has."""
    sentences = []
    for name, linked_to in SPATIAL_PARAMETERS.items():
        if name not in fit["coefficients"]:
            continue
        row = fit["coefficients"][name]
        size = tr(
            "{name} = {estimate}, 95% interval {interval}",
            name=name,
            estimate=number(row["estimate"]),
            interval=span(number(row["low"]), number(row["high"])),
        )
        if not is_clear(row):
            sentences.append(tr("A price shows no clear link to {what} ({size}).", what=linked_to, size=size))
        elif row["estimate"] > 0:
            sentences.append(tr("A price rises with {what} ({size}).", what=linked_to, size=size))
        else:
            sentences.append(
                tr("A price moves in the opposite direction to {what} ({size}).", what=linked_to, size=size)
            )
    return sentences


def _chow_test(fit: Json, group: Json) -> list[str]:
    """Whether the regimes' coefficients differ."""
    statistics = fit["statistics"]
    count = len(group["details"]["regimes"])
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
    fits = fits_of(summary, group)
    fit = chosen_fit(summary, group)
    terms = dict.fromkeys(term for model in fits for term in model["coefficients"])
    return {
        "coefficients": [],
        "maps": [],
        "effects": effects(fit, group),
        "has_spillovers": _has_spillovers(fit),
        "filtered_residuals": SPECIFICATIONS[fit["name"]].lag or SPECIFICATIONS[fit["name"]].error,
        "terms": sorted(terms, key=lambda term: term in SPATIAL_PARAMETERS),
        "sigmas": list(dict.fromkeys(key for model in fits for key in model["statistics"] if key.startswith("sigma"))),
        "tests": SPATIAL_TESTS,
        "headings": HEADINGS,
    }
