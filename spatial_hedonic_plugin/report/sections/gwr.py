"""The report of `gwr`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...data.terms import field_names
from ...models.gwr.model import CLEARLY_BETTER
from ...models.study import Study
from ...progress import Progress
from .. import drawing
from ..coefficients import coefficient_rows
from ..formats import counted, distance, fixed, number
from ..maps import MOST_MAPS, Frame, View, surface_maps
from ..summary import Json, chosen_fit, fits_of, main_group
from ..varying import constant_part, varying_part, widest_spread

TITLE = "How price effects vary from place to place"
MOST_LOCATIONS = 200
MOST_COLUMNS = 6


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    whole, fit = fits_of(summary, group)[0], chosen_fit(summary, group)
    gain = (whole["statistics"]["aicc"] or np.inf) - fit["statistics"]["aicc"]
    rival = "one model for each regime" if fit["details"]["regimes"] else "one model for the whole area"
    if gain > CLEARLY_BETTER:
        verdict = f"Letting coefficients vary fits better than {rival} (AICc falls by {fixed(gain)})."
        sentences = [*widest_spread(fit, group), verdict]
    elif fit["details"]["criterion"] == "aicc":
        sentences = [f"The data show no clear sign that coefficients vary: by AICc, {rival} will do."]
    else:
        sentences = [f"At this bandwidth, the local model is not clearly better by AICc than {rival}. Another may be."]
    if group["group"]:
        sentences[0] = f"{group['group']}: {sentences[0]}"
    how = "as given" if fit["details"]["criterion"] is None else "which scored best"
    return [*sentences, *_spillover(fit, whole), f"The bandwidth is {_bandwidth(fit)}, {how}."]


def _bandwidth(fit: Json) -> str:
    bandwidth, kernel = fit["statistics"]["bandwidth"], fit["details"]["kernel"]
    size = counted(int(bandwidth), "row") if kernel.startswith("adaptive") else distance(bandwidth)
    return f"{size} ({kernel.replace('_', ' ').replace('gauss', 'Gauss')} kernel)"


def _spillover(fit: Json, whole: Json) -> list[str]:
    if whole["name"] != "lag":
        return []
    rho = fit["coefficients"]["rho"]
    if rho["estimate"] is None:
        return ["Rho could not be estimated at any site, since too few rows carry the weight. Use a wider bandwidth."]
    mean, low, high = (fixed(rho[key], 2) for key in ("estimate", "lower_quartile", "upper_quartile"))
    overall = fixed(whole["coefficients"]["rho"]["estimate"], 2)
    sentence = (
        f"Rho, how much of the neighbours' prices passes into a price, averages {mean}, and lies between "
        f"{low} and {high} at half of the sites. In the global model it is {overall}."
    )
    if rho.get("at_locations") is not None:
        sentence += f" At the other places given it averages {fixed(rho['at_locations'], 2)}."
    return [sentence, "With a lag, coefficients and price changes are before the neighbours' feedback."]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, result = main_group(summary), study.main
    fit = chosen_fit(summary, group)
    varying = varying_part(fit)
    names = field_names(varying)
    shown = sorted(names, key=lambda term: (term != "rho", term == "intercept"))
    columns = [*(f"b_{names[term]}" for term in shown[: MOST_MAPS - 2]), "local_r2", "effective_n"]
    marks = result.tables["places"].to_numpy() if "places" in result.tables else None
    view = View(Frame.around(result.sample.coordinates), marks)
    return {
        "coefficients": coefficient_rows(constant_part(fit), group),
        "varying": varying,
        "curve": [_curve(fit)] if "curve" in fit["details"] else [],
        "maps": surface_maps(result, dict.fromkeys(columns, view), progress=progress),
        "locations": _locations(study, {term: f"b_{names[term]}" for term in shown[:MOST_COLUMNS]}),
    }


def _curve(fit: Json) -> drawing.Picture:
    details = fit["details"]
    unit = "rows" if details["kernel"].startswith("adaptive") else "m"
    axes = drawing.canvas(x=f"Bandwidth ({unit})", y="AICc" if details["criterion"] == "aicc" else "Mean squared error")
    bandwidths, scores = (np.array(details["curve"][key], dtype=float) for key in ("bandwidth", "score"))
    axes.plot(np.log(bandwidths), scores, ".-", color=drawing.BLUE, linewidth=1)
    axes.axvline(np.log(fit["statistics"]["bandwidth"]), color=drawing.GREY, linewidth=0.7)
    ticks = sorted({float(f"{tick:.1g}") for tick in np.geomspace(bandwidths[0], bandwidths[-1], 5)})
    axes.set_xticks(np.log(ticks))
    axes.set_xticklabels([number(tick, 1) for tick in ticks])
    return drawing.picture(axes, "The score of each bandwidth tried", f"On {counted(details['search_rows'], 'row')}.")


def _locations(study: Study, columns: dict[str, str]) -> dict[str, Any] | None:
    """The paper's table 2."""
    table = study.main.tables.get("locations")
    if table is None:
        return None
    rows = table[["location", *columns.values(), "flag"]].head(MOST_LOCATIONS).to_numpy().tolist()
    return {"terms": list(columns), "rows": rows, "more": max(len(table) - MOST_LOCATIONS, 0)}
