"""The report of `gwr`, geographically weighted regression."""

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
KERNEL_SHAPES = {"bisquare": tr("bisquare"), "gaussian": tr("Gaussian"), "exponential": tr("exponential")}
MAX_LOCATIONS = 200  # rows in the table of estimates at other places
MAX_LOCATION_TERMS = 6  # its columns
DIAGNOSTIC_MAPS = ("local_r2", "effective_n")


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    global_fit = fits_of(summary, group)[0]
    fit = chosen_fit(summary, group)
    aicc_gain = (global_fit["statistics"]["aicc"] or np.inf) - fit["statistics"]["aicc"]
    global_model = tr("one model for each regime") if fit["details"]["regimes"] else tr("one model for the whole area")
    if aicc_gain > CLEARLY_BETTER:
        verdict = tr(
            "Letting coefficients vary fits better than {rival} (AICc falls by {gain}).",
            rival=global_model,
            gain=fixed(aicc_gain),
        )
        sentences = [verdict, *spread_findings(fit, group)]
    elif fit["details"]["criterion"] == "aicc":
        sentences = [
            tr("The data show no clear sign that coefficients vary: by AICc, {rival} is enough.", rival=global_model)
        ]
    else:
        sentences = [
            tr(
                "At this bandwidth, the local model is not clearly better by AICc than {rival}. At another "
                "bandwidth, it may be.",
                rival=global_model,
            )
        ]
    return [*sentences, *_local_rho(fit, global_fit), _bandwidth(fit)]


def _bandwidth(fit: Json) -> str:
    bandwidth = fit["statistics"]["bandwidth"]
    kind, _, shape = fit["details"]["kernel"].partition("_")  # such as "adaptive_bisquare"
    if kind == "adaptive":
        size = tr("{rows} (adaptive {shape} kernel)", rows=counted(int(bandwidth), "row"), shape=KERNEL_SHAPES[shape])
    else:
        size = tr("{distance} (fixed {shape} kernel)", distance=distance(bandwidth), shape=KERNEL_SHAPES[shape])
    if fit["details"]["criterion"] is None:
        return tr("The bandwidth is {size}, as given.", size=size)
    return tr("The bandwidth is {size}, which scored best.", size=size)


def _local_rho(fit: Json, global_fit: Json) -> list[str]:
    if global_fit["name"] != "lag":
        return []
    rho = fit["coefficients"]["rho"]
    if rho["estimate"] is None:
        return [
            tr("Rho could not be estimated at any site, since the local fits use too few rows. Use a wider bandwidth.")
        ]
    sentence = tr(
        "Rho measures how strongly a price depends on the neighbours' prices. It averages {mean}, and lies between "
        "{low} and {high} at half of the sites. In the global model it is {overall}.",
        mean=fixed(rho["estimate"], 2),
        low=fixed(rho["lower_quartile"], 2),
        high=fixed(rho["upper_quartile"], 2),
        overall=fixed(global_fit["coefficients"]["rho"]["estimate"], 2),
    )
    if rho.get("at_locations") is not None:
        elsewhere = tr("At the other places given it averages {mean}.", mean=fixed(rho["at_locations"], 2))
        sentence = paragraph(sentence, elsewhere)
    feedback = tr("With a spatial lag, coefficients and price changes do not include the feedback through neighbours.")
    return [sentence, feedback]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    result = study.main
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    varying = varying_part(fit)
    columns = {term: f"b_{name}" for term, name in field_names(varying).items()}
    terms = sorted(columns, key=lambda term: (term != "rho", term == "intercept"))  # rho first, the intercept last
    marks = result.tables["places"].to_numpy() if "places" in result.tables else None
    view = View(Frame.around(result.sample.coordinates), marks)
    views = {columns[term]: view.of_term(term, group) for term in terms[: MAX_MAPS - len(DIAGNOSTIC_MAPS)]}
    views.update(dict.fromkeys(DIAGNOSTIC_MAPS, view))
    return {
        "coefficients": coefficient_rows(constant_part(fit), group),
        "varying": varying,
        "spreads": spreads(fit, group),
        "bandwidth_plots": [_bandwidth_scores(fit)] if "curve" in fit["details"] else [],
        "maps": surface_maps(result, views, progress=progress),
        "locations": _locations(study, {term: columns[term] for term in terms[:MAX_LOCATION_TERMS]}),
    }


def _bandwidth_scores(fit: Json) -> drawing.Picture:
    details = fit["details"]
    axes = drawing.canvas(
        x=plot_label("Bandwidth (rows)") if details["kernel"].startswith("adaptive") else plot_label("Bandwidth (m)"),
        y="AICc" if details["criterion"] == "aicc" else plot_label("Mean squared error"),
    )
    bandwidths, scores = (np.array(details["curve"][key], dtype=float) for key in ("bandwidth", "score"))
    axes.plot(bandwidths, scores, ".-", color=drawing.BLUE, linewidth=1)
    drawing.vertical_line(axes, fit["statistics"]["bandwidth"])
    drawing.logarithmic(axes, "x")
    note = tr(
        "Scored on {rows}. Lower is better, and the line marks the choice.", rows=counted(details["search_rows"], "row")
    )
    return drawing.picture(axes, tr("The score of each bandwidth tried"), note)


def _locations(study: Study, columns: dict[str, str]) -> dict[str, Any] | None:
    """The local coefficients at the other places that were given (Páez, Uchida & Miyamoto, table 2)."""
    table = study.main.tables.get("locations")
    if table is None:
        return None
    rows = table[["location", *columns.values(), "flag"]].head(MAX_LOCATIONS).to_numpy(dtype=object).tolist()
    return {"terms": list(columns), "rows": rows, "more": max(len(table) - MAX_LOCATIONS, 0)}
