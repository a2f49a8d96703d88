"""The network model's finding in plain words."""

from __future__ import annotations

import math

from ...language import listed, quoted, tr
from ...space.correlation import is_notable
from ..effects import PriceScale, is_clear
from ..formats import distance, fixed, paragraph
from ..summary import Json, chosen_fit, fits_of, main_group

EVERY_STATION = "all"


def networks_in(fit: Json) -> list[str]:
    return list(fit["details"].get("networks", ()))


def widest_first(fit: Json) -> list[str]:
    """Its networks in the order that the report speaks of them."""
    return sorted(networks_in(fit), key=lambda network: network != EVERY_STATION)


def mean_effect(fit: Json, network: str) -> Json:
    return fit["coefficients"][f"network[{network}]"]


def station_comparisons(fit: Json) -> dict[str, str]:
    """What the networks' terms compare, for the coefficient table."""
    return {
        f"network[{network}]": tr('next to a station of "{network}", on average', network=network)
        for network in networks_in(fit)
        if _fades(fit, network)
    }


def best_by_bic(fits: list[Json]) -> Json:
    return min(fits, key=lambda fit: fit["statistics"]["bic"])


def half_distances(fit: Json, network: str) -> tuple[float, float]:
    """Metres after which the mean change in price is halved, at the largest station and at a typical one."""
    share = PriceScale.of(fit).half_share(mean_effect(fit, network)["estimate"])
    largest = -math.log(share) * fit["statistics"][f"range[{network}]"]
    return largest, largest * fit["details"]["networks"][network]["median_scale"]


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fits, chosen = fits_of(summary, group), chosen_fit(summary, group)
    kept = widest_first(chosen)
    sentences = [_premium(chosen, network) for network in kept]
    sentences += [*_together(chosen), *_choice(fits, chosen), *(_doubt(chosen) if kept else ())]
    if len(summary["groups"]) > 1:
        sentences += [_over_groups(summary, network) for network in networks_in(fits[-1])]
    if kept:
        sentences.append(
            tr("Each effect is an average over a network's stations, against a like property beyond their reach.")
        )
    return sentences


def _fades(fit: Json, network: str) -> bool:
    return bool(fit["details"]["networks"][network]["fades"])


def _premium(fit: Json, network: str) -> str:
    if _fades(fit, network):
        return paragraph(_effect(fit, network), _reach(fit, network), _range_caution(fit, network))
    return tr(
        'The effect of the network "{network}" hardly fades among these sites: its range is {range}. It cannot be told '
        "from the general price level, so no premium for being next to a station is given.",
        network=network,
        range=distance(fit["statistics"][f"range[{network}]"]),
    )


def _doubt(fit: Json) -> list[str]:
    correlation = fit["statistics"].get("residual_moran", 0.0)
    if not is_notable(correlation, fit["rows"]):
        return []
    return [
        tr(
            "Read this with care. Neighbouring prices share more than the model explains (Moran's I is {i}), and then "
            "even made-up stations can seem to matter. The intervals are too narrow.",
            i=fixed(correlation, 2),
        )
    ]


def _place(fit: Json, network: str) -> str:
    """The opening of a sentence."""
    networks = networks_in(fit)
    if networks == [EVERY_STATION]:
        return tr("Next to a station")
    if network == EVERY_STATION:
        return tr('Next to a station (the network "{network}")', network=network)
    if EVERY_STATION in networks:
        return tr('On top of that, next to a "{network}" station', network=network)
    return tr('Next to a "{network}" station', network=network)


def _effect(fit: Json, network: str) -> str:
    scale, effect = PriceScale.of(fit), mean_effect(fit, network)
    words = {
        "place": _place(fit, network),
        "dearer": scale.words(effect["estimate"]),
        "interval": scale.interval(effect["low"], effect["high"]),
    }
    if is_clear(effect):
        return tr("{place}, property is {dearer} (95% interval {interval}).").format(**words)
    return tr(
        "{place}, the data show no clear difference in price on average: the estimate is {dearer}, "
        "but its 95% interval ({interval}) includes zero."
    ).format(**words)


def _reach(fit: Json, network: str) -> str:
    about = fit["details"]["networks"][network]
    largest, typical = map(distance, half_distances(fit, network))
    half = tr("Half of that") if is_clear(mean_effect(fit, network)) else tr("Half of any such effect")
    words = {"half": half, "largest": largest, "typical": typical, "station": about["largest_station"]}
    if not about["largest_has_sites"]:
        return tr("{half} is gone after {typical} at a typical station.").format(**words)
    if typical != largest:
        return tr(
            "{half} is gone after {largest} at the largest station ({station}), and after {typical} at a typical one."
        ).format(**words)
    if about["median_scale"] < 1:
        return tr("{half} is gone after {largest} at the largest station, as at a typical one.").format(**words)
    return tr("{half} is gone after {largest}.").format(**words)


def _range_caution(fit: Json, network: str) -> str:
    source = fit["details"]["networks"][network]["range_source"]
    if source == "given":
        return tr("That reach was given, not estimated.")
    if source == "smoothed":
        return tr("That reach is smoothed over the repeated fits.")
    low, high = (fit["statistics"].get(f"range_{end}[{network}]") for end in ("low", "high"))
    if low is None and high is None:
        return tr("That reach is uncertain: the data set no lower or upper limit to it.")
    if low is None:
        return tr("That reach is uncertain: the data set no lower limit to it.")
    return tr("That reach is uncertain: the data set no upper limit to it.") if high is None else ""


def _together(fit: Json) -> list[str]:
    """Networks need not be nested, so a total is only for a station in both. Unclear effects are not added up."""
    scale, networks = PriceScale.of(fit), networks_in(fit)
    clear = [network for network in networks if is_clear(mean_effect(fit, network)) and _fades(fit, network)]
    named = [network for network in networks if network != EVERY_STATION]
    sentences = []
    for network in (network for network in named if {network, EVERY_STATION} <= set(clear)):
        total = mean_effect(fit, network)["estimate"] + mean_effect(fit, EVERY_STATION)["estimate"]
        sentences.append(
            tr(
                'Next to a station that is in both "{network}" and "{every}", the two together make property about '
                "{dearer}.",
                network=network,
                every=EVERY_STATION,
                dearer=scale.words(total),
            )
        )
    if len(named) > 1:
        names = listed(map(quoted, named))
        sentences.append(tr("The effects of {networks} combine where their stations' reaches overlap.", networks=names))
    return sentences


def _choice(fits: list[Json], chosen: Json) -> list[str]:
    """What BIC makes of the networks, where that is not plain from the effects."""
    best, offered = best_by_bic(fits), networks_in(fits[-1])
    gap = chosen["statistics"]["bic"] - best["statistics"]["bic"]
    dropped = [quoted(network) for network in offered if network not in networks_in(best)]
    if gap > 0:
        asked, words = (
            tr("These figures are from the full model, as asked."),
            {"model": best["name"], "gap": fixed(gap, 1)},
        )
        if not dropped:
            return [paragraph(asked, tr("BIC prefers {model} by {gap}.").format(**words))]
        words["networks"] = listed(dropped)
        return [
            paragraph(
                asked, tr("BIC prefers {model} by {gap}, so the evidence for {networks} is weak.").format(**words)
            )
        ]
    if not networks_in(chosen):
        return [
            tr(
                "The data show no clear link between prices and nearness to these stations, beyond what the rest of "
                "the model explains: BIC prefers {model}, which has no network. A small effect is not ruled out.",
                model=chosen["name"],
            )
        ]
    if dropped:
        return [
            tr(
                "Adding {networks} does not improve the model enough to be kept: it raises BIC by {rise}.",
                networks=listed(dropped),
                rise=fixed(fits[-1]["statistics"]["bic"] - chosen["statistics"]["bic"], 1),
            )
        ]
    return []


def _over_groups(summary: Json, network: str) -> str:
    ladders = [fits_of(summary, group) for group in summary["groups"]]
    full = [fits[-1] for fits in ladders if network in networks_in(fits[-1])]
    full.sort(key=lambda fit: mean_effect(fit, network)["estimate"])
    low, high = (
        f"{PriceScale.of(fit).signed(mean_effect(fit, network)['estimate'])} ({fit['group']})"
        for fit in (full[0], full[-1])
    )
    ranges = [fit["statistics"][f"range[{network}]"] for fit in full]
    shortest, longest = distance(min(ranges)), distance(max(ranges))
    return paragraph(
        tr(
            'Over the {count} fits of the full model, the effect of "{network}" runs from {low} to {high}.',
            count=len(full),
            network=network,
            low=low,
            high=high,
        ),
        tr("Its range runs from {low} to {high}.", low=shortest, high=longest) if shortest != longest else "",
        tr(
            "The effect's interval leaves out zero in {clear} of them, and BIC keeps the network in {kept}.",
            clear=sum(is_clear(mean_effect(fit, network)) for fit in full),
            kept=sum(network in networks_in(best_by_bic(fits)) for fits in ladders),
        ),
    )
