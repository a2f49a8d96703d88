"""The network model's finding in plain words."""

from __future__ import annotations

import math

from ...space.correlation import is_notable
from ..effects import PriceScale, is_clear
from ..formats import distance, fixed, listed, quoted
from ..summary import Json, chosen_fit, fits_of, main_group

EVERY_STATION = "all"


def networks_in(fit: Json) -> list[str]:
    return list(fit["details"].get("networks", ()))


def mean_effect(fit: Json, network: str) -> Json:
    return fit["coefficients"][f"network[{network}]"]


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
    kept = sorted(networks_in(chosen), key=lambda network: network != EVERY_STATION)
    sentences = [_premium(chosen, network) for network in kept]
    sentences += [*_together(chosen), *_choice(fits, chosen), *(_doubt(chosen) if kept else ())]
    if group["group"] is not None:
        sentences[0] = f"{group['group']}: {sentences[0]}"
    if len(summary["groups"]) > 1:
        sentences += [_over_groups(summary, network) for network in networks_in(fits[-1])]
    if kept:
        sentences.append(
            "Each effect is an average over a network's stations, against a like property beyond their reach."
        )
    return sentences


def _fades(fit: Json, network: str) -> bool:
    return bool(fit["details"]["networks"][network]["fades"])


def _premium(fit: Json, network: str) -> str:
    if _fades(fit, network):
        return f"{_effect(fit, network)} {_reach(fit, network)}"
    return (
        f"The effect of the network {quoted(network)} hardly fades among these sites: its range is "
        f"{distance(fit['statistics'][f'range[{network}]'])}. It cannot be told from the general price level, so no "
        "premium for being next to a station is given."
    )


def _doubt(fit: Json) -> list[str]:
    correlation = fit["statistics"].get("residual_moran", 0.0)
    if not is_notable(correlation, fit["rows"]):
        return []
    return [
        f"Read this with care. Neighbouring prices share more than the model explains (Moran's I is "
        f"{fixed(correlation, 2)}), and then even made-up stations can seem to matter. The intervals are too narrow."
    ]


def _place(fit: Json, network: str) -> str:
    networks = networks_in(fit)
    if network == EVERY_STATION:
        return "Next to a station" + (f" (the network {quoted(network)})" if len(networks) > 1 else "")
    return f"{'On top of that, next' if EVERY_STATION in networks else 'Next'} to a {quoted(network)} station"


def _effect(fit: Json, network: str) -> str:
    scale, effect, place = PriceScale.of(fit), mean_effect(fit, network), _place(fit, network)
    words = scale.words(effect["estimate"]) + ("" if scale.logged else f", in {scale.unit}")
    interval = scale.interval(effect["low"], effect["high"])
    if is_clear(effect):
        return f"{place}, property is {words} (95% interval {interval})."
    return (
        f"{place}, the data show no clear difference in price on average: the estimate is {words}, "
        f"but its 95% interval ({interval}) includes zero."
    )


def _reach(fit: Json, network: str) -> str:
    about = fit["details"]["networks"][network]
    largest, typical = map(distance, half_distances(fit, network))
    half = "Half of that" if is_clear(mean_effect(fit, network)) else "Half of any such effect"
    sentence = f"{half} is gone after {largest}"
    if not about["largest_has_sites"]:
        sentence = f"{half} is gone after {typical} at a typical station"
    elif typical != largest:
        sentence += f" at the largest station ({about['largest_station']}), and after {typical} at a typical one"
    elif about["median_scale"] < 1:
        sentence += " at the largest station, as at a typical one"
    return f"{sentence}.{_range_caution(fit, network)}"


def _range_caution(fit: Json, network: str) -> str:
    source = fit["details"]["networks"][network]["range_source"]
    if source == "given":
        return " That reach was given, not estimated."
    if source == "smoothed":
        return " That reach is smoothed over the repeated fits."
    sides = {"lower": f"range_low[{network}]", "upper": f"range_high[{network}]"}
    unlimited = [side for side, key in sides.items() if fit["statistics"].get(key) is None]
    return f" That reach is uncertain: the data set no {listed(unlimited, 'or')} limit to it." if unlimited else ""


def _together(fit: Json) -> list[str]:
    """Networks need not be nested, so a total is only for a station in both. Unclear effects are not added up."""
    scale, networks = PriceScale.of(fit), networks_in(fit)
    clear = [network for network in networks if is_clear(mean_effect(fit, network)) and _fades(fit, network)]
    named = [network for network in networks if network != EVERY_STATION]
    sentences = []
    for network in (network for network in named if {network, EVERY_STATION} <= set(clear)):
        total = mean_effect(fit, network)["estimate"] + mean_effect(fit, EVERY_STATION)["estimate"]
        sentences.append(
            f"Next to a station that is in both {quoted(network)} and {quoted(EVERY_STATION)}, "
            f"the two together make property about {scale.words(total)}."
        )
    if len(named) > 1:
        sentences.append(f"The effects of {listed(map(quoted, named))} combine where their stations' reaches overlap.")
    return sentences


def _choice(fits: list[Json], chosen: Json) -> list[str]:
    """What BIC makes of the networks, where that is not plain from the effects."""
    best, offered = best_by_bic(fits), networks_in(fits[-1])
    gap = chosen["statistics"]["bic"] - best["statistics"]["bic"]
    dropped = [quoted(network) for network in offered if network not in networks_in(best)]
    if gap > 0:
        doubt = f", so the evidence for {listed(dropped)} is weak" if dropped else ""
        return [
            f"These figures are from the full model, as asked. BIC prefers {best['name']} by {fixed(gap, 1)}{doubt}."
        ]
    if not networks_in(chosen):
        return [
            "The data show no clear link between prices and nearness to these stations, beyond what the rest of the "
            f"model explains: BIC prefers {chosen['name']}, which has no network. A small effect is not ruled out."
        ]
    if dropped:
        rise = fixed(fits[-1]["statistics"]["bic"] - chosen["statistics"]["bic"], 1)
        return [f"Adding {listed(dropped)} does not improve the model enough to be kept: it raises BIC by {rise}."]
    return []


def _over_groups(summary: Json, network: str) -> str:
    ladders = [fits_of(summary, group) for group in summary["groups"]]
    full = [fits[-1] for fits in ladders if network in networks_in(fits[-1])]
    full.sort(key=lambda fit: mean_effect(fit, network)["estimate"])
    low, high = (
        f"{PriceScale.of(fit).words(mean_effect(fit, network)['estimate'])} ({fit['group']})"
        for fit in (full[0], full[-1])
    )
    ranges = [fit["statistics"][f"range[{network}]"] for fit in full]
    shortest, longest = distance(min(ranges)), distance(max(ranges))
    reach = f", and its range from {shortest} to {longest}" if shortest != longest else ""
    clear = sum(is_clear(mean_effect(fit, network)) for fit in full)
    kept = sum(network in networks_in(best_by_bic(fits)) for fits in ladders)
    return (
        f"Over the {len(full)} fits of the full model, the effect of {quoted(network)} runs from {low} to {high}"
        f"{reach}. The effect's interval leaves out zero in {clear} of them, and BIC keeps the network in {kept}."
    )
