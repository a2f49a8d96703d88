"""The network model's finding in plain words."""

from __future__ import annotations

from ...language import listed, quoted, tr
from ..effects import PriceScale, is_clear
from ..formats import distance, fixed, paragraph
from ..summary import Json, chosen_fit, fits_of, is_correlated, main_group
from .network_placebo import placebo_caution, placebo_findings
from .network_published import published_findings
from .network_summary import (
    ALL_STATIONS,
    best_by_bic,
    candidates_by_group,
    fades,
    half_distances,
    is_extrapolated,
    mean_effect,
    near_distance,
    network_details,
    network_range,
    networks_in,
    networks_in_report_order,
    passes_test,
    quoted_change,
    quoted_effect,
    range_interval,
    supported_networks,
)


def station_comparisons(fit: Json) -> dict[str, str]:
    """What the networks' terms compare, for the coefficient table."""
    comparisons = {}
    for network in networks_in(fit):
        if is_extrapolated(fit, network):
            comparison = tr('next to a station of "{network}", on average (extrapolated)', network=network)
        else:
            comparison = tr('next to a station of "{network}", on average', network=network)
        if fades(fit, network):
            comparisons[f"network[{network}]"] = comparison
    return comparisons


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fits = fits_of(summary, group)
    chosen = chosen_fit(summary, group)
    networks = networks_in_report_order(chosen)

    sentences = [paragraph(_premium(chosen, network), placebo_caution(group, chosen, network)) for network in networks]
    sentences += _combined_effects(chosen)
    if is_correlated(group):
        sentences += _selection_by_test(fits, chosen, group["details"]["choose"])
    else:
        sentences += _selection_by_bic(fits, chosen)
        sentences += _autocorrelation_caution(group) if networks else []
    sentences += placebo_findings(group, chosen)
    sentences += published_findings(summary)
    if len(summary["groups"]) > 1:
        sentences += [_across_groups(summary, network) for network in networks_in(fits[-1])]
    if networks:
        sentences.append(_what_is_compared(group))
    return sentences


def _what_is_compared(group: Json) -> str:
    if is_correlated(group):
        return tr(
            "Each effect is an average over a network's stations, compared with a similar property in an equally "
            "built-up place far from them. Stations may themselves cause building, and what that adds to prices is "
            "not counted."
        )
    return tr("Each effect is an average over a network's stations, compared with a similar property far from them.")


def _premium(fit: Json, network: str) -> str:
    """A paragraph on one network: the size of its effect, how fast that decays, and how certain the range is."""
    if fades(fit, network):
        decay = _extrapolation(fit, network) if is_extrapolated(fit, network) else _decay(fit, network)
        return paragraph(_effect_size(fit, network), decay, _range_caution(fit, network))
    return tr(
        'The effect of the network "{network}" hardly fades among these sites: its range is {range}. It cannot be '
        "separated from the general price level, so no premium for being next to a station is given.",
        network=network,
        range=distance(network_range(fit, network)),
    )


def _effect_size(fit: Json, network: str) -> str:
    scale = PriceScale.of(fit)
    near = is_extrapolated(fit, network)
    effect = quoted_effect(fit, network, near)
    place = _near_station(fit, network) if near else _next_to_station(fit, network)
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


def _near_station(fit: Json, network: str) -> str:
    """As `_next_to_station`, at the distance where there are sales."""
    networks = networks_in(fit)
    metres = near_distance(fit, network)
    if networks == [ALL_STATIONS]:
        return tr("At {distance} from a typical station", distance=metres)
    if network != ALL_STATIONS and ALL_STATIONS in networks:
        return tr('On top of that, at {distance} from a typical "{network}" station', distance=metres, network=network)
    return tr('At {distance} from a typical station (the network "{network}")', distance=metres, network=network)


def _extrapolation(fit: Json, network: str) -> str:
    """Takes the place of `_decay` where the effect is not quoted next to the station."""
    details = network_details(fit, network)
    largest_range = network_range(fit, network)
    typical = distance(largest_range * details["median_scale"])
    if details["largest_has_sites"] and details["median_scale"] < 1:
        decay = tr(
            "The range is {typical} there, and {largest} at the largest station ({station}), where the same mean "
            "effect gives {change}.",
            typical=typical,
            largest=distance(largest_range),
            station=details["largest_station"],
            change=tr(
                "{change} at {distance}",
                change=PriceScale.of(fit).signed(details["near_largest"]["estimate"]),
                distance=near_distance(fit, network),
            ),
        )
    else:
        decay = tr("The range is {typical} there.", typical=typical)
    return paragraph(decay, tr("Few sales are closer, so the figure right next to a station is an extrapolation."))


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
    """Networks need not be nested, so a total is only for a station in both.

    Effects that are unclear or extrapolated are not added up.
    """
    networks = networks_in(fit)
    clear = [
        network
        for network in networks
        if is_clear(mean_effect(fit, network)) and fades(fit, network) and not is_extrapolated(fit, network)
    ]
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


def _selection_by_test(fits: list[Json], chosen: Json, choose: str) -> list[str]:
    """Sentences on the networks that do not pass the test."""
    kept = networks_in(chosen)
    dropped = [quoted(network) for network in networks_in(fits[-1]) if network not in kept]
    weak = [quoted(network) for network in kept if not passes_test(chosen, network)]
    if not kept:
        return [
            tr(
                "The data show no clear link between prices and nearness to these stations, beyond what the rest of "
                "the model explains: no network passes the test. A small effect is not ruled out."
            )
        ]
    sentences = []
    if weak and choose == "full":
        evidence = tr("The effect of {networks} does not pass the test, so it may be chance.", networks=listed(weak))
        sentences.append(paragraph(tr("These figures are from the full model, as asked."), evidence))
    elif weak:
        sentences.append(
            tr(
                "The effect of {networks} does not pass the test. It is kept because it lowers BIC, as when "
                "single stations have large effects that differ.",
                networks=listed(weak),
            )
        )
    if dropped:
        sentences.append(
            tr("The model leaves out {networks}, whose effect does not pass the test.", networks=listed(dropped))
        )
    return sentences


def _selection_by_bic(fits: list[Json], chosen: Json) -> list[str]:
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


def _autocorrelation_caution(group: Json) -> list[str]:
    if not group["details"].get("ignores_correlation"):
        return []
    return [
        tr(
            "Read this with care. The residuals are spatially autocorrelated: neighbours' prices are more alike than "
            "the model explains. The intervals are then too narrow, and even made-up stations can seem to matter. Set "
            "Residuals to correlated, and fit again."
        )
    ]


def _across_groups(summary: Json, network: str) -> str:
    """How a network's effect and range differ between the full models of repeated fits."""
    candidates = candidates_by_group(summary)
    full_fits = [fits[-1] for fits in candidates if network in networks_in(fits[-1])]
    near = any(is_extrapolated(fit, network) for fit in full_fits)
    full_fits.sort(key=lambda fit: quoted_effect(fit, network, near)["estimate"])
    ranges = [network_range(fit, network) for fit in full_fits]
    shortest = distance(min(ranges))
    longest = distance(max(ranges))
    clear = sum(is_clear(quoted_effect(fit, network, near)) for fit in full_fits)
    kept = sum(network in supported_networks(summary, group) for group in summary["groups"])
    group = main_group(summary)
    if not is_correlated(group):
        counts = tr("The effect's interval excludes zero in {clear} of them, and BIC keeps the network in {kept}.")
    elif group["details"]["choose"] == "full":
        counts = tr("The effect's interval excludes zero in {clear} of them, and it passes the test in {kept}.")
    else:
        counts = tr("The effect's interval excludes zero in {clear} of them, and the network is kept in {kept}.")

    def effect_in(fit: Json) -> str:
        return f"{quoted_change(fit, network, near)} ({fit['group']})"

    return paragraph(
        tr(
            'Over the {count} fits of the full model, the effect of "{network}" runs from {low} to {high}.',
            count=len(full_fits),
            network=network,
            low=effect_in(full_fits[0]),
            high=effect_in(full_fits[-1]),
        ),
        tr("Its range runs from {low} to {high}.", low=shortest, high=longest) if shortest != longest else "",
        counts.format(clear=clear, kept=kept),
    )
