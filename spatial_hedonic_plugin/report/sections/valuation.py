"""The report of `valuation`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...language import joined, listed, quoted, tr
from ...models.study import Study
from ...progress import Progress, part
from ..coefficients import coefficient_rows
from ..effects import PriceScale
from ..formats import fixed, paragraph
from ..maps import site_map
from ..structure import structure_context
from ..summary import Json, chosen_fit, main_group
from .network_findings import station_comparisons
from .network_summary import networks_in

TITLE = tr("What each property is worth")
PARTS = {"attributes": tr("the attributes"), "location": tr("the location"), "transport": tr("nearness to stations")}


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    details = group["details"]
    scale = PriceScale.of(fit)
    median_error, ninth_decile_error = map(scale.size, details["misses"])
    sentences = [
        paragraph(
            tr(
                "Half of the values are within {half} of the price, and nine in ten within {most}.",
                half=median_error,
                most=ninth_decile_error,
            ),
            tr("The model explains {share}% of the variation.", share=fixed(100 * fit["statistics"]["r_squared"])),
        ),
        tr(
            "These sales were also used to fit the model, so expect larger errors for other properties, especially "
            'if there are few sales. The tool "compare" measures those errors.'
        ),
    ]
    parts = [f"{PARTS[name]} ({scale.signed(sd)})" for name, sd in _part_sds(details).items()]
    if parts:
        sentences.append(
            tr(
                "Values differ because of these parts, with the change for one standard deviation of each: {parts}.",
                parts=joined(parts),
            )
        )
    choices = _automatic_choices(fit, details)
    if choices:
        sentences.append(paragraph(*choices))
    return sentences


def _part_sds(details: Json) -> dict[str, float]:
    """The standard deviation of each part of the value that varies, the largest first."""
    return {name: sd for name, sd in sorted(details["spreads"].items(), key=lambda item: -item[1]) if sd}


def _automatic_choices(fit: Json, details: Json) -> list[str]:
    """Sentences on what the fit chose by itself: logarithms, varying coefficients and networks."""
    choices = [
        (tr("The model takes the logarithm of {names}."), details["logged"]),
        (tr("The effect of {names} varies over space."), details["varying"]),
        (tr("The stations of {names} improve the model, and are kept."), networks_in(fit)),
    ]
    sentences = [sentence.format(names=listed(map(quoted, names))) for sentence, names in choices if names]
    stations_given = "network_notes" in details
    if stations_given and not networks_in(fit):
        sentences.append(tr("The stations show no clear effect, so they are left out."))
    return sentences


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    result = study.main
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    part_sds = _part_sds(group["details"])
    maps = []
    for position, name in enumerate(part_sds):
        progress(0.3 * position / len(part_sds))
        maps.append(site_map(result, name, scale=PriceScale.of(fit)))
    return {
        "coefficients": coefficient_rows(fit, group, station_comparisons(fit)),
        "maps": maps,
        "value_parts": [
            (result.legends[name].label, sd, np.quantile(result.values[name], [0.1, 0.9]))
            for name, sd in part_sds.items()
        ],
        **structure_context(result, fit, group, part(progress, 0.3, 1)),
    }
