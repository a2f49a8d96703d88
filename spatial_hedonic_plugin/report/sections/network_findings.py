"""The network model's finding in plain words, and the look-ups in its summary that the report shares."""

from __future__ import annotations

import math

from ...language import listed, quoted, tr
from ...space.correlation import is_notable
from ..effects import PriceScale, is_clear
from ..formats import distance, fixed, paragraph
from ..summary import Json, chosen_fit, fits_of, main_group

ALL_STATIONS = "all"  # the name of the network that holds every station


def networks_in(fit: Json) -> list[str]:
    return list(fit["details"].get("networks", ()))


def networks_in_report_order(fit: Json) -> list[str]:
    """The network of all stations comes first, because the others' effects are on top of it."""
    return sorted(networks_in(fit), key=lambda network: network != ALL_STATIONS)


def network_details(fit: Json, network: str) -> Json:
    return fit["details"]["networks"][network]


def mean_effect(fit: Json, network: str) -> Json:
    """The row of the coefficient table for the mean effect next to a station."""
    return fit["coefficients"][f"network[{network}]"]


def network_range(fit: Json, network: str) -> float:
    """The range at the network's largest station, in metres."""
    return fit["statistics"][f"range[{network}]"]


def range_interval(fit: Json, network: str) -> tuple[float | None, float | None]:
    """The ends of the range's 95% interval. An end is None if the data set no limit there."""
    return fit["statistics"].get(f"range_low[{network}]"), fit["statistics"].get(f"range_high[{network}]")


def half_distances(fit: Json, network: str) -> tuple[float, float]:
    """The distances in metres at which the mean change in price is halved, for the largest and a typical station."""
    # The effect at distance d is b exp(-d / range), so a share s of it is left at d = -range ln(s).
    share = PriceScale.of(fit).half_share(mean_effect(fit, network)["estimate"])
    at_largest = -math.log(share) * network_range(fit, network)
    return at_largest, at_largest * network_details(fit, network)["median_scale"]


def best_by_bic(fits: list[Json]) -> Json:
    return min(fits, key=lambda fit: fit["statistics"]["bic"])


def candidates_by_group(summary: Json) -> list[list[Json]]:
    """The candidate models of each group. The last of each list is the full model."""
    return [fits_of(summary, group) for group in summary["groups"]]


def station_comparisons(fit: Json) -> dict[str, str]:
    """What the networks' terms compare, for the coefficient table."""
    return {
        f"network[{network}]": tr('next to a station of "{network}", on average', network=network)
        for network in networks_in(fit)
        if _fades(fit, network)
    }


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fits = fits_of(summary, group)
    chosen = chosen_fit(summary, group)
    networks = networks_in_report_order(chosen)

    sentences = [_premium(chosen, network) for network in networks]
    sentences += _combined_effects(chosen)
    sentences += _model_selection(fits, chosen)
    if networks:
        sentences += _autocorrelation_caution(chosen)
    if len(summary["groups"]) > 1:
        sentences += [_across_groups(summary, network) for network in networks_in(fits[-1])]
    if networks:
        sentences.append(
            tr("Each effect is an average over a network's stations, compared with a similar property far from them.")
        )
    return sentences


def _fades(fit: Json, network: str) -> bool:
    """Whether the effect decays within the study area, so that it can be told from the intercept."""
    return bool(network_details(fit, network)["fades"])


def _premium(fit: Json, network: str) -> str:
    """A paragraph on one network: the size of its effect, how fast that decays, and how certain the range is."""
    if _fades(fit, network):
        return paragraph(_effect_size(fit, network), _decay(fit, network), _range_caution(fit, network))
    return tr(
        'The effect of the network "{network}" hardly fades among these sites: its range is {range}. It cannot be '
        "separated from the general price level, so no premium for being next to a station is given.",
        network=network,
        range=distance(network_range(fit, network)),
    )


def _effect_size(fit: Json, network: str) -> str:
    scale = PriceScale.of(fit)
    effect = mean_effect(fit, network)
    place = _next_to_station(fit, network)
    dearer = scale.words(effect["estimate"])
    interval = scale.interval(effect["low"], effect["high"])
    if is_clear(effect):
        return tr(
            "{place}, property is {dearer} (95% interval {interval}).", place=place, dearer=dearer, interval=interval
        )
    return tr(
        "{place}, the data show no clear difference in price on average: the estimate is {dearer}, "
        "but its 95% interval ({interval}) includes zero.",
        place=place,
        dearer=dearer,
        interval=interval,
    )


def _next_to_station(fit: Json, network: str) -> str:
    """The opening of the sentence on a network's effect."""
    networks = networks_in(fit)
    if networks == [ALL_STATIONS]:
        return tr("Next to a station")
    if network == ALL_STATIONS:
        return tr('Next to a station (the network "{network}")', network=network)
    if ALL_STATIONS in networks:
        return tr('On top of that, next to a "{network}" station', network=network)
    return tr('Next to a "{network}" station', network=network)


def _decay(fit: Json, network: str) -> str:
    details = network_details(fit, network)
    largest, typical = map(distance, half_distances(fit, network))
    half = tr("Half of that") if is_clear(mean_effect(fit, network)) else tr("Half of any such effect")
    if not details["largest_has_sites"]:
        return tr("{half} is gone after {typical} at a typical station.", half=half, typical=typical)
    if typical != largest:
        return tr(
            "{half} is gone after {largest} at the largest station ({station}), and after {typical} at a typical one.",
            half=half,
            largest=largest,
            station=details["largest_station"],
            typical=typical,
        )
    if details["median_scale"] < 1:  # the stations differ in size, but the two distances round alike
        return tr(
            "{half} is gone after {largest} at the largest station, as at a typical one.", half=half, largest=largest
        )
    return tr("{half} is gone after {largest}.", half=half, largest=largest)


def _range_caution(fit: Json, network: str) -> str:
    """Empty if the range was estimated, and its interval has both ends."""
    source = network_details(fit, network)["range_source"]
    if source == "given":
        return tr("The range was given, not estimated.")
    if source == "smoothed":
        return tr("The range is smoothed over the repeated fits.")
    low, high = range_interval(fit, network)
    if low is None and high is None:
        return tr("The range is uncertain: the data set no lower or upper limit to it.")
    if low is None:
        return tr("The range is uncertain: the data set no lower limit to it.")
    if high is None:
        return tr("The range is uncertain: the data set no upper limit to it.")
    return ""


def _combined_effects(fit: Json) -> list[str]:
    """Networks need not be nested, so a total is only for a station in both. Unclear effects are not added up."""
    networks = networks_in(fit)
    clear = [network for network in networks if is_clear(mean_effect(fit, network)) and _fades(fit, network)]
    subnetworks = [network for network in networks if network != ALL_STATIONS]
    sentences = []
    for network in subnetworks:
        if network in clear and ALL_STATIONS in clear:
            total = mean_effect(fit, network)["estimate"] + mean_effect(fit, ALL_STATIONS)["estimate"]
            sentences.append(
                tr(
                    'Next to a station that is in both "{network}" and "{every}", the two together make property '
                    "about {dearer}.",
                    network=network,
                    every=ALL_STATIONS,
                    dearer=PriceScale.of(fit).words(total),
                )
            )
    if len(subnetworks) > 1:
        names = listed(map(quoted, subnetworks))
        sentences.append(
            tr("The effects of {networks} combine at places that are near a station of each.", networks=names)
        )
    return sentences


def _model_selection(fits: list[Json], chosen: Json) -> list[str]:
    """A sentence on BIC, if it rejects a network or prefers another model than the chosen one."""
    best = best_by_bic(fits)
    full = fits[-1]
    rejected = [quoted(network) for network in networks_in(full) if network not in networks_in(best)]
    above_best = chosen["statistics"]["bic"] - best["statistics"]["bic"]
    if above_best > 0:
        gap = fixed(above_best, 1)
        if rejected:
            preference = tr(
                "BIC prefers {model} by {gap}, so the evidence for {networks} is weak.",
                model=best["name"],
                gap=gap,
                networks=listed(rejected),
            )
        else:
            preference = tr("BIC prefers {model} by {gap}.", model=best["name"], gap=gap)
        return [paragraph(tr("These figures are from the full model, as asked."), preference)]
    if not networks_in(chosen):
        return [
            tr(
                "The data show no clear link between prices and nearness to these stations, beyond what the rest of "
                "the model explains: BIC prefers {model}, which has no network. A small effect is not ruled out.",
                model=chosen["name"],
            )
        ]
    if rejected:
        return [
            tr(
                "Adding {networks} does not improve the model enough to be kept: it raises BIC by {rise}.",
                networks=listed(rejected),
                rise=fixed(full["statistics"]["bic"] - chosen["statistics"]["bic"], 1),
            )
        ]
    return []


def _autocorrelation_caution(fit: Json) -> list[str]:
    moran_i = fit["statistics"].get("residual_moran", 0.0)
    if not is_notable(moran_i, fit["rows"]):
        return []
    return [
        tr(
            "Read this with care. The residuals are spatially autocorrelated: neighbours' prices are more alike than "
            "the model explains (Moran's I is {i}). The intervals are then too narrow, and even made-up stations can "
            "seem to matter.",
            i=fixed(moran_i, 2),
        )
    ]


def _across_groups(summary: Json, network: str) -> str:
    """How a network's effect and range differ between the full models of repeated fits."""
    candidates = candidates_by_group(summary)
    full_fits = [fits[-1] for fits in candidates if network in networks_in(fits[-1])]
    full_fits.sort(key=lambda fit: mean_effect(fit, network)["estimate"])
    ranges = [network_range(fit, network) for fit in full_fits]
    shortest = distance(min(ranges))
    longest = distance(max(ranges))

    def effect_in(fit: Json) -> str:
        change = PriceScale.of(fit).signed(mean_effect(fit, network)["estimate"])
        return f"{change} ({fit['group']})"

    return paragraph(
        tr(
            'Over the {count} fits of the full model, the effect of "{network}" runs from {low} to {high}.',
            count=len(full_fits),
            network=network,
            low=effect_in(full_fits[0]),
            high=effect_in(full_fits[-1]),
        ),
        tr("Its range runs from {low} to {high}.", low=shortest, high=longest) if shortest != longest else "",
        tr(
            "The effect's interval excludes zero in {clear} of them, and BIC keeps the network in {kept}.",
            clear=sum(is_clear(mean_effect(fit, network)) for fit in full_fits),
            kept=sum(network in networks_in(best_by_bic(fits)) for fits in candidates),
        ),
    )
