"""The report's sections on the transport network model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...data.terms import field_names
from ...language import tr
from ...models.network.choice import CRITICAL_Z
from ...models.result import Result, coefficient_row
from ...models.study import Study
from ...progress import Progress, part
from ..coefficients import coefficient_rows
from ..effects import PriceScale
from ..formats import distance, paragraph, span
from ..maps import Frame, View, surface_maps
from ..structure import structure_context
from ..summary import Json, chosen_fit, fits_of, main_group
from ..trends import GroupAxis, coefficient_trends
from . import network_plots
from .network_findings import findings, station_comparisons
from .network_placebo import placebo_plots
from .network_published import TwoAnswers, two_answers
from .network_summary import (
    best_by_bic,
    candidates_by_group,
    half_distances,
    is_extrapolated,
    mean_effect,
    near_distance,
    network_details,
    network_range,
    networks_in,
    networks_in_report_order,
    quoted_change,
    range_interval,
    supported_networks,
)

__all__ = ["TITLE", "context", "findings"]

TITLE = tr("Stations and prices")
MAX_STATIONS_LISTED = 8  # for each network
CLOSE_UP_BELOW = 0.01  # a range shorter than this share of the map would be hidden by its station's circle
CLOSE_UP_RANGES = 5.0  # from the centre of a close-up to its left and right edges
CLOSE_UP_ASPECT = 0.8  # its height over its width


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    result = study.main
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    variables = {
        "best": best_by_bic(fits_of(summary, group)),
        "critical_z": CRITICAL_Z,
        "placebo_plots": placebo_plots(group, fit),
        "two_answers": [_two_answers_section(answers) for answers in two_answers(summary)],
        "coefficients": coefficient_rows(fit, group, station_comparisons(fit)),
        "networks": [_network_section(result, fit, network) for network in networks_in_report_order(fit)],
        "maps": surface_maps(result, _map_views(result, fit), progress=part(progress, 0.1, 0.6)),
        **structure_context(result, fit, group, part(progress, 0.6, 0.6)),
    }
    if len(study.results) > 1:
        variables.update(_across_groups(summary, part(progress, 0.6, 1.0)))
    return variables


def _network_section(result: Result, fit: Json, network: str) -> dict[str, Any]:
    """The numbers and plots that the template shows for one network."""
    details = network_details(fit, network)
    plots = [network_plots.decay(fit, network)]
    if "profile" in details:
        plots.append(network_plots.range_profile(fit, network))
    return {
        **details,
        "name": network,
        "effect": mean_effect(fit, network),
        "extrapolated": is_extrapolated(fit, network),
        "range": network_range(fit, network),
        "range_note": _range_note(fit, network),
        "half_distances": half_distances(fit, network),
        "plots": plots,
        "top_stations": _top_stations(_stations(result, network), PriceScale.of(fit)),
    }


def _two_answers_section(answers: TwoAnswers) -> dict[str, Any]:
    """The table, plot and words that compare one network's effect with that in the model as published."""
    return {
        "name": answers.network,
        "columns": [answers.cells(answers.correlated), answers.cells(answers.published)],
        "near_distance": near_distance(answers.correlated.fit, answers.network),
        "extrapolated": answers.near,
        "words": paragraph(answers.verdict, answers.reason),
        "plot": network_plots.both_decays(answers),
    }


def _top_stations(stations: pd.DataFrame, scale: PriceScale) -> list[Json]:
    """The stations with the largest effects where there are sales. Empty if their effects do not differ."""
    served = _with_sites(stations)
    if served["effect"].map(scale.signed).nunique() <= 1:
        return []
    by_size = served["effect_near"].abs().sort_values(ascending=False, kind="stable").index
    top = served.loc[by_size[:MAX_STATIONS_LISTED]].query("se_effect_near > 0")  # 0 if the weight underflows
    return [
        {**station, **coefficient_row(station["effect_near"], station["se_effect_near"])}
        for station in top.to_dict("records")
    ]


def _range_note(fit: Json, network: str) -> str:
    """The range's 95% interval or, if it was not estimated in this fit alone, where it came from."""
    details = network_details(fit, network)
    if details["range_source"] == "smoothed":
        return tr("smoothed; {range} in this fit alone", range=distance(details.get("raw_range")))
    if details["range_source"] == "given":
        return tr("given")
    low, high = range_interval(fit, network)
    if low is None and high is None:
        return tr("the data set no limits")
    if low is None:
        return tr("up to {high}; no lower limit", high=distance(high))
    if high is None:
        return tr("from {low}; no upper limit", low=distance(low))
    return span(distance(low), distance(high))


def _stations(result: Result, network: str) -> pd.DataFrame:
    stations = result.tables["stations"]
    return stations[stations["network"] == network]


def _with_sites(stations: pd.DataFrame) -> pd.DataFrame:
    """The stations that are the nearest to some site. The effects of the others rest on no prices near them."""
    return stations[stations["sites"] > 0]


def _map_views(result: Result, fit: Json) -> dict[str, View]:
    """The maps of the spatial effect and of each network, with its stations (Murakami & Seya 2022, figs. 7 and 8)."""
    stations = result.tables["stations"]
    suffixes = field_names(stations["network"].unique())
    networks = networks_in_report_order(fit)
    study_area = Frame.around(result.sample.coordinates)
    scale = PriceScale.of(fit)

    views = {}
    if "spatial_sd" in fit["statistics"]:
        views["spatial"] = View(study_area, scale=scale)
    if networks:
        places = stations[stations["network"].isin(networks)][["x", "y"]].drop_duplicates()
        views["transport"] = View(study_area, places.to_numpy(), scale)
    for network in networks:
        members = _stations(result, network)
        view = View(_network_frame(members, study_area), members[["x", "y"]].to_numpy(), scale)
        views[f"network_{suffixes[network]}"] = view
        views[f"station_{suffixes[network]}"] = view
    return views


def _network_frame(stations: pd.DataFrame, study_area: Frame) -> Frame:
    """The study area or, if the effects would not show there, a close-up of the largest station that has sites."""
    served = _with_sites(stations)
    largest = served.iloc[served["range"].argmax()]
    if largest["range"] > CLOSE_UP_BELOW * max(study_area.width, study_area.height):
        return study_area
    note = tr(
        "A close-up around {station}: the range is too short to see on a map of the whole area.",
        station=largest["station"],
    )
    centre = np.array([largest["x"], largest["y"]])
    half_size = CLOSE_UP_RANGES * largest["range"] * np.array([1, CLOSE_UP_ASPECT])
    return Frame(centre, half_size, note)


def _across_groups(summary: Json, progress: Progress) -> dict[str, Any]:
    """The plots and the table that compare repeated fits."""
    axis = GroupAxis(summary)
    candidates = candidates_by_group(summary)
    full_fits = [fits[-1] for fits in candidates]
    plots = [network_plots.bic_over_groups(axis, candidates)]
    for network in networks_in(full_fits[0]):
        if network_details(full_fits[0], network)["range_source"] != "given":
            plots.append(network_plots.range_over_groups(axis, full_fits, network))
    near = {network: any(is_extrapolated(fit, network) for fit in full_fits) for network in networks_in(full_fits[0])}
    rows = [
        {
            "full": fits[-1],
            "best": best_by_bic(fits),
            "supported": supported_networks(summary, group),
            "changes": {network: quoted_change(fits[-1], network, near[network]) for network in near},
        }
        for group, fits in zip(summary["groups"], candidates)
    ]
    return {
        "group_plots": plots,
        "group_rows": rows,
        "trends": coefficient_trends(axis, full_fits, progress),
    }
