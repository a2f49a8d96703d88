"""The report's sections on the transport network model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...data.terms import field_names
from ...language import tr
from ...models.result import Result, coefficient_row
from ...models.study import Study
from ...progress import Progress, part
from ..coefficients import coefficient_rows
from ..effects import PriceScale
from ..formats import distance, span
from ..maps import Frame, View, surface_maps
from ..structure import structure_context
from ..summary import Json, chosen_fit, fits_of, main_group
from ..trends import GroupAxis, coefficient_trends
from . import network_plots
from .network_findings import (
    best_by_bic,
    findings,
    half_distances,
    mean_effect,
    station_comparisons,
    widest_first,
)

__all__ = ["TITLE", "context", "findings"]

TITLE = tr("Stations and prices")
STATIONS_LISTED = 8
CLOSE_UP_BELOW = 0.01  # a range shorter than this share of the map would hide under its station's circle
CLOSE_UP_RANGES = 5.0  # from the centre of a close-up to its edge


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, result = main_group(summary), study.main
    fits, fit = fits_of(summary, group), chosen_fit(summary, group)
    return {
        "best": best_by_bic(fits),
        "coefficients": coefficient_rows(fit, group, station_comparisons(fit)),
        "networks": [_network(result, fit, name) for name in widest_first(fit)],
        "maps": surface_maps(result, _map_views(result, fit), progress=part(progress, 0.1, 0.6)),
        **structure_context(result, fit, group, part(progress, 0.6, 0.6)),
        **(_over_groups(summary, part(progress, 0.6, 1.0)) if len(study.results) > 1 else {}),
    }


def _network(result: Result, fit: Json, name: str) -> dict[str, Any]:
    about, stations = fit["details"]["networks"][name], _stations(result, name)
    served = stations[stations["sites"] > 0]  # the others' effects are inferred from no prices of their own
    largest = served.loc[served["effect"].abs().sort_values(ascending=False, kind="stable").index[:STATIONS_LISTED]]
    differ = served["effect"].map(PriceScale.of(fit).signed).nunique() > 1
    return {
        **about,
        "name": name,
        "effect": mean_effect(fit, name),
        "range": fit["statistics"][f"range[{name}]"],
        "range_note": _range_note(fit, name),
        "halves": half_distances(fit, name),
        "plots": [
            network_plots.decay(fit, name),
            *([network_plots.range_profile(fit, name)] if "profile" in about else []),
        ],
        "largest": [_station_row(row) for row in largest.to_dict("records") if differ],
    }


def _station_row(station: Json) -> Json:
    return {**station, **coefficient_row(station["effect"], station["se_effect"])}


def _range_note(fit: Json, name: str) -> str:
    about = fit["details"]["networks"][name]
    if about["range_source"] == "smoothed":
        return tr("smoothed; {range} in this fit alone", range=distance(about.get("raw_range")))
    if about["range_source"] == "given":
        return tr("given")
    low, high = (fit["statistics"].get(f"range_{end}[{name}]") for end in ("low", "high"))
    if low is None:
        return tr("the data set no limits") if high is None else tr("up to {high}; no lower limit", high=distance(high))
    return tr("from {low}; no upper limit", low=distance(low)) if high is None else span(distance(low), distance(high))


def _stations(result: Result, network: str) -> pd.DataFrame:
    stations = result.tables["stations"]
    return stations[stations["network"] == network]


def _map_views(result: Result, fit: Json) -> dict[str, View]:
    """The paper's figures 7 and 8, with the stations that each map is about."""
    stations, whole = result.tables["stations"], Frame.around(result.sample.coordinates)
    suffixes, kept = field_names(stations["network"].unique()), widest_first(fit)
    scale = PriceScale.of(fit)
    views = {"spatial": View(whole, scale=scale)} if "spatial_sd" in fit["statistics"] else {}
    if kept:
        places = stations[stations["network"].isin(kept)][["x", "y"]].drop_duplicates()
        views["transport"] = View(whole, places.to_numpy(), scale)
    for name in kept:
        own = _stations(result, name)
        view = View(_network_frame(own, whole), own[["x", "y"]].to_numpy(), scale)
        views.update({f"{kind}_{suffixes[name]}": view for kind in ("network", "station")})
    return views


def _network_frame(stations: pd.DataFrame, whole: Frame) -> Frame:
    """The whole area or, if the effects would not show there, a close-up of the largest station that has sites."""
    served = stations[stations["sites"] > 0]
    largest = served.iloc[served["range"].argmax()]
    if largest["range"] > CLOSE_UP_BELOW * max(whole.width, whole.height):
        return whole
    note = tr(
        "A close-up around {station}: the reach is too short to see over the whole area.", station=largest["station"]
    )
    return Frame(np.array([largest["x"], largest["y"]]), CLOSE_UP_RANGES * largest["range"] * np.array([1, 0.8]), note)


def _over_groups(summary: Json, progress: Progress) -> dict[str, Any]:
    axis, ladders = GroupAxis(summary), [fits_of(summary, group) for group in summary["groups"]]
    full = [fits[-1] for fits in ladders]
    estimated = [name for name, about in full[0]["details"]["networks"].items() if about["range_source"] != "given"]
    return {
        "group_plots": [
            network_plots.bic_over_groups(axis, ladders),
            *(network_plots.range_over_groups(axis, full, name) for name in estimated),
        ],
        "group_rows": [{"full": fits[-1], "best": best_by_bic(fits)} for fits in ladders],
        "trends": coefficient_trends(axis, full, progress),
    }
