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
from .network_findings import networks_in, station_comparisons

TITLE = tr("What each property is worth")
PARTS = {"attributes": tr("the attributes"), "location": tr("the location"), "transport": tr("nearness to stations")}


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fit, details = chosen_fit(summary, group), group["details"]
    scale = PriceScale.of(fit)
    half, most = map(scale.size, details["misses"])
    sizes = joined(f"{PARTS[name]} ({scale.signed(size)})" for name, size in _parts(details).items())
    return [
        paragraph(
            tr(
                "Half of the values are within {half} of the price, and nine in ten within {most}.",
                half=half,
                most=most,
            ),
            tr("The model explains {share}% of the variation.", share=fixed(100 * fit["statistics"]["r_squared"])),
        ),
        tr(
            "These sales were also used to fit the model, so expect larger misses for other properties, the more so "
            'the fewer the sales. The tool "compare" measures that.'
        ),
        *([tr("What sets values apart, for one standard deviation of each: {parts}.", parts=sizes)] if sizes else []),
        *filter(None, [paragraph(*_choices(fit, details))]),
    ]


def _parts(details: Json) -> dict[str, float]:
    """The standard deviation of each part that varies, the largest first."""
    return {name: size for name, size in sorted(details["spreads"].items(), key=lambda item: -item[1]) if size}


def _choices(fit: Json, details: Json) -> list[str]:
    choices = [
        (tr("The model takes the logarithm of {names}."), details["logged"]),
        (tr("The effect of {names} varies over space."), details["varying"]),
        (tr("The stations of {names} improve the model, and are kept."), networks_in(fit)),
    ]
    made = [sentence.format(names=listed(map(quoted, names))) for sentence, names in choices if names]
    if "network_notes" in details and not networks_in(fit):
        made.append(tr("The stations add nothing that BIC would keep."))
    return made


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, result = main_group(summary), study.main
    fit = chosen_fit(summary, group)
    shown = _parts(group["details"])
    maps = []
    for position, name in enumerate(shown):
        progress(0.3 * position / len(shown))
        maps.append(site_map(result, name, scale=PriceScale.of(fit)))
    return {
        "coefficients": coefficient_rows(fit, group, station_comparisons(fit)),
        "maps": maps,
        "sizes": [
            (result.legends[name].label, size, np.quantile(result.values[name], [0.1, 0.9]))
            for name, size in shown.items()
        ],
        **structure_context(result, fit, group, part(progress, 0.3, 1)),
    }
