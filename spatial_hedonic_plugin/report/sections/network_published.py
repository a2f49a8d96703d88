"""The answer with correlated residuals beside that of the model as published, and why they differ."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...language import listed, quoted, tr
from ..effects import PriceScale
from ..formats import distance, paragraph
from ..summary import Json, chosen_fit, fits_of, main_group
from .network_summary import (
    best_by_bic,
    fades,
    is_extrapolated,
    mean_effect,
    network_range,
    networks_in,
    networks_in_report_order,
    quoted_change,
    quoted_effect,
    supported_networks,
)

SIMILAR_RANGES = 2.0  # two ranges agree if neither is more than this many times the other


@dataclass(frozen=True)
class Answer:
    """What one model says about a network."""

    fit: Json  # the chosen fit or, if that lacks the network, the full one
    supported: bool


@dataclass(frozen=True)
class TwoAnswers:
    network: str
    correlated: Answer
    published: Answer
    narrowed: tuple[str, ...] = ()  # the networks whose range is much shorter here than as published

    @property
    def range_ratio(self) -> float:
        """The published range over this model's."""
        return network_range(self.published.fit, self.network) / network_range(self.correlated.fit, self.network)

    @property
    def near(self) -> bool:
        """Whether to compare the effects where there are sales, and not next to the station."""
        return any(is_extrapolated(answer.fit, self.network) for answer in (self.correlated, self.published))

    @property
    def verdict(self) -> str:
        """Whether the two agree, in a sentence."""
        return self._compare()[0]

    @property
    def reason(self) -> str:
        """Why they differ. Empty if they agree."""
        return self._compare()[1]

    def _compare(self) -> tuple[str, str]:
        if self.correlated.supported and self.published.supported:
            return self._compare_estimates()
        if self.published.supported:
            verdict = tr(
                'The model as published keeps "{network}" ({answer}), but this model finds no clear effect.',
                network=self.network,
                answer=self._published_answer(),
            )
            return verdict, _shared_residuals()
        if self.correlated.supported:
            verdict = tr('The model as published would leave out "{network}".', network=self.network)
            reason = tr(
                "It chooses by BIC, which asks for more evidence than the test does. Also, odd prices and what "
                "neighbours share can hide an effect from it."
            )
            return verdict, reason
        return tr('The model as published agrees: it finds no clear effect of "{network}".', network=self.network), ""

    def _compare_estimates(self) -> tuple[str, str]:
        network = self.network
        correlated = self.correlated.fit
        published = self.published.fit
        effect = quoted_effect(correlated, network, self.near)
        published_effect = quoted_effect(published, network, self.near)["estimate"]
        answer = self._published_answer()
        differs = tr(
            'The model as published gives another answer for "{network}": {answer}.', network=network, answer=answer
        )
        if self.range_ratio > SIMILAR_RANGES:
            return differs, tr(
                "A difference in price over so wide an area cannot be told from that of the district or city around "
                "the station. The published model credits it to the station. This model counts only what stands out "
                "from the surroundings."
            )
        if self.range_ratio < 1 / SIMILAR_RANGES and self.narrowed:
            return differs, tr(
                "This model finds a wide effect here instead of at {networks}. That effect too may belong to the "
                "cities, not to their stations.",
                networks=listed(map(quoted, self.narrowed)),
            )
        if self.range_ratio < 1 / SIMILAR_RANGES:
            return differs, tr(
                "It takes every sale as independent, so a few sales close to stations can decide its range. This "
                "model allows for what neighbours share, and gives odd prices less weight."
            )
        if not (fades(correlated, network) and fades(published, network)):
            return tr('The model as published finds a similar range for "{network}".', network=network), ""
        if not effect["low"] <= published_effect <= effect["high"]:
            return differs, _shared_residuals()
        agrees = tr(
            'The model as published agrees on "{network}", within the uncertainty: {answer}.',
            network=network,
            answer=answer,
        )
        return agrees, ""

    def _published_answer(self) -> str:
        fit = self.published.fit
        metres = distance(network_range(fit, self.network))
        if not fades(fit, self.network):
            return tr("an effect that hardly fades, with a range of {range}", range=metres)
        change = quoted_change(fit, self.network, self.near)
        return tr("{change}, with a range of {range} at the largest station", change=change, range=metres)

    def cells(self, answer: Answer) -> Json:
        """One model's column of the table. An effect that does not fade is no premium, so none is given."""
        fit = answer.fit
        scale = PriceScale.of(fit)

        def with_interval(effect: Json) -> str:
            if not fades(fit, self.network):
                return tr("hardly fades")
            return f"{scale.signed(effect['estimate'])} ({scale.interval(effect['low'], effect['high'])})"

        return {
            "model": fit["name"],
            "supported": answer.supported,
            "at_station": with_interval(mean_effect(fit, self.network)),
            "near": with_interval(quoted_effect(fit, self.network, near=True)),
            "range": network_range(fit, self.network),
        }


def _shared_residuals() -> str:
    return tr(
        "The published model takes every sale as independent, so it credits the stations with whatever the sales "
        "around them share, such as a cheap or dear neighbourhood. This model allows for that, and for how built-up a "
        "place is."
    )


def two_answers(summary: Json) -> list[TwoAnswers]:
    """For each network of the main group. Empty unless the summary holds the published model's fits."""
    group = main_group(summary)
    if not group["details"].get("published"):
        return []
    chosen = chosen_fit(summary, group)
    full = fits_of(summary, group)[-1]
    target = {key: group[key] for key in ("target", "log_target")}
    published = [{**fit, **target} for fit in group["details"]["published"]["fits"]]
    published_chosen = next(fit for fit in published if fit["chosen"])

    def answer(network: str, chosen: Json, full: Json, supported: list[str]) -> Answer:
        return Answer(chosen if network in networks_in(chosen) else full, network in supported)

    pairs = [
        TwoAnswers(
            network,
            correlated=answer(network, chosen, full, supported_networks(summary, group)),
            published=answer(network, published_chosen, published[-1], networks_in(best_by_bic(published))),
        )
        for network in networks_in_report_order(full)
    ]
    narrowed = tuple(pair.network for pair in pairs if pair.published.supported and pair.range_ratio > SIMILAR_RANGES)
    return [replace(pair, narrowed=narrowed) for pair in pairs]


def published_findings(summary: Json) -> list[str]:
    """A paragraph for each reason, after the verdicts of the networks that share it."""
    verdicts: dict[str, list[str]] = {}
    for answers in two_answers(summary):
        verdicts.setdefault(answers.reason, []).append(answers.verdict)
    return [paragraph(*same, reason) for reason, same in verdicts.items()]
