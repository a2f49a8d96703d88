"""The report of `gwr`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...data.terms import field_names
from ...language import counted, tr
from ...models.gwr.model import CLEARLY_BETTER
from ...models.study import Study
from ...progress import Progress
from .. import drawing
from ..coefficients import coefficient_rows
from ..fonts import plot_label
from ..formats import distance, fixed, paragraph
from ..maps import MAX_MAPS, Frame, View, surface_maps
from ..summary import Json, chosen_fit, fits_of, main_group
from ..varying import constant_part, spread_findings, spreads, varying_part

TITLE = tr("How price effects vary from place to place")
SHAPES = {"bisquare": tr("bisquare"), "gaussian": tr("Gaussian"), "exponential": tr("exponential")}
MAX_LOCATIONS = 200
MAX_COLUMNS = 6


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    whole, fit = fits_of(summary, group)[0], chosen_fit(summary, group)
    gain = (whole["statistics"]["aicc"] or np.inf) - fit["statistics"]["aicc"]
    rival = tr("one model for each regime") if fit["details"]["regimes"] else tr("one model for the whole area")
    if gain > CLEARLY_BETTER:
        verdict = tr(
            "Letting coefficients vary fits better than {rival} (AICc falls by {gain}).", rival=rival, gain=fixed(gain)
        )
        sentences = [verdict, *spread_findings(fit, group)]
    elif fit["details"]["criterion"] == "aicc":
        sentences = [tr("The data show no clear sign that coefficients vary: by AICc, {rival} will do.", rival=rival)]
    else:
        sentences = [
            tr(
                "At this bandwidth, the local model is not clearly better by AICc than {rival}. Another may be.",
                rival=rival,
            )
        ]
    return [*sentences, *_spillover(fit, whole), _bandwidth(fit)]


def _bandwidth(fit: Json) -> str:
    bandwidth, (kind, _, shape) = fit["statistics"]["bandwidth"], fit["details"]["kernel"].partition("_")
    if kind == "adaptive":
        size = tr("{rows} (adaptive {shape} kernel)", rows=counted(int(bandwidth), "row"), shape=SHAPES[shape])
    else:
        size = tr("{distance} (fixed {shape} kernel)", distance=distance(bandwidth), shape=SHAPES[shape])
    if fit["details"]["criterion"] is None:
        return tr("The bandwidth is {size}, as given.", size=size)
    return tr("The bandwidth is {size}, which scored best.", size=size)


def _spillover(fit: Json, whole: Json) -> list[str]:
    if whole["name"] != "lag":
        return []
    rho = fit["coefficients"]["rho"]
    if rho["estimate"] is None:
        return [
            tr("Rho could not be estimated at any site, since too few rows carry the weight. Use a wider bandwidth.")
        ]
    sentence = tr(
        "Rho, how much of the neighbours' prices passes into a price, averages {mean}, and lies between "
        "{low} and {high} at half of the sites. In the global model it is {overall}.",
        mean=fixed(rho["estimate"], 2),
        low=fixed(rho["lower_quartile"], 2),
        high=fixed(rho["upper_quartile"], 2),
        overall=fixed(whole["coefficients"]["rho"]["estimate"], 2),
    )
    if rho.get("at_locations") is not None:
        elsewhere = tr("At the other places given it averages {mean}.", mean=fixed(rho["at_locations"], 2))
        sentence = paragraph(sentence, elsewhere)
    return [sentence, tr("With a lag, coefficients and price changes are before the neighbours' feedback.")]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, result = main_group(summary), study.main
    fit = chosen_fit(summary, group)
    varying = varying_part(fit)
    names = field_names(varying)
    shown = sorted(names, key=lambda term: (term != "rho", term == "intercept"))
    marks = result.tables["places"].to_numpy() if "places" in result.tables else None
    view = View(Frame.around(result.sample.coordinates), marks)
    views = {f"b_{names[term]}": view.of_term(term, group) for term in shown[: MAX_MAPS - 2]}
    return {
        "coefficients": coefficient_rows(constant_part(fit), group),
        "varying": varying,
        "spreads": spreads(fit, group),
        "curve": [_curve(fit)] if "curve" in fit["details"] else [],
        "maps": surface_maps(result, {**views, "local_r2": view, "effective_n": view}, progress=progress),
        "locations": _locations(study, {term: f"b_{names[term]}" for term in shown[:MAX_COLUMNS]}),
    }


def _curve(fit: Json) -> drawing.Picture:
    details = fit["details"]
    axes = drawing.canvas(
        x=plot_label("Bandwidth (rows)") if details["kernel"].startswith("adaptive") else plot_label("Bandwidth (m)"),
        y="AICc" if details["criterion"] == "aicc" else plot_label("Mean squared error"),
    )
    bandwidths, scores = (np.array(details["curve"][key], dtype=float) for key in ("bandwidth", "score"))
    axes.plot(bandwidths, scores, ".-", color=drawing.BLUE, linewidth=1)
    axes.axvline(fit["statistics"]["bandwidth"], color=drawing.GREY, linewidth=0.7)
    drawing.logarithmic(axes, "x")
    note = tr(
        "Scored on {rows}. Lower is better, and the line marks the choice.", rows=counted(details["search_rows"], "row")
    )
    return drawing.picture(axes, tr("The score of each bandwidth tried"), note)


def _locations(study: Study, columns: dict[str, str]) -> dict[str, Any] | None:
    """The paper's table 2."""
    table = study.main.tables.get("locations")
    if table is None:
        return None
    rows = table[["location", *columns.values(), "flag"]].head(MAX_LOCATIONS).to_numpy(dtype=object).tolist()
    return {"terms": list(columns), "rows": rows, "more": max(len(table) - MAX_LOCATIONS, 0)}
