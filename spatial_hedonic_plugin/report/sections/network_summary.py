"""Look-ups in the network model's summary, which its finding, tables and plots share."""

from __future__ import annotations

import math

from ...language import tr
from ..effects import PriceScale
from ..formats import distance
from ..summary import Json, chosen_fit, fits_of, is_correlated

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


def fades(fit: Json, network: str) -> bool:
    """Whether the effect decays within the study area, so that it can be told from the intercept."""
    return bool(network_details(fit, network)["fades"])


def is_extrapolated(fit: Json, network: str) -> bool:
    """Whether over half of the change in price next to a typical station is gone where the sales begin."""
    return bool(network_details(fit, network)["extrapolated"])


def quoted_effect(fit: Json, network: str, near: bool) -> Json:
    """The mean effect next to a station or, if `near`, at the distance from a typical one where there are sales."""
    return network_details(fit, network)["near_typical"] if near else mean_effect(fit, network)


def near_distance(fit: Json, network: str) -> str:
    return distance(network_details(fit, network)["near_distance"])


def quoted_change(fit: Json, network: str, near: bool) -> str:
    """Such as "+12%" or, if `near`, "+12% at 200 m"."""
    change = PriceScale.of(fit).signed(quoted_effect(fit, network, near)["estimate"])
    return tr("{change} at {distance}", change=change, distance=near_distance(fit, network)) if near else change


def passes_test(fit: Json, network: str) -> bool:
    """The test, which only the chosen and the full fit with correlated residuals have."""
    return bool(network_details(fit, network)["passes_test"])


def supported_networks(summary: Json, group: Json) -> list[str]:
    """The networks that the data support, whichever model was asked for."""
    if not is_correlated(group):
        return networks_in(best_by_bic(fits_of(summary, group)))
    chosen = chosen_fit(summary, group)
    if group["details"]["choose"] == "full":
        return [network for network in networks_in(chosen) if passes_test(chosen, network)]
    return networks_in(chosen)
