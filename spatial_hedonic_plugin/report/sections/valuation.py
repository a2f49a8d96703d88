"""The report of `valuation`."""

from __future__ import annotations

from typing import Any

from ...models.study import Study
from ...progress import Progress, part
from ..coefficients import coefficient_rows
from ..effects import PriceScale
from ..formats import fixed, listed, number, percent, quoted
from ..maps import site_map
from ..structure import structure_context
from ..summary import Json, chosen_fit, main_group
from .networkwords import networks_in

TITLE = "What each property is worth"


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fit, details = chosen_fit(summary, group), group["details"]
    prefix = f"{group['group']}: " if group["group"] else ""
    half, most = ((percent if fit["log_target"] else number)(miss) for miss in details["misses"])
    sizes = sorted(details["spreads"].items(), key=lambda item: -item[1])
    order = listed(f"{name} ({number(size, 2)})" for name, size in sizes if size)
    return [
        f"{prefix}Half of the values are within {half} of the price, and nine in ten within {most}. The model explains "
        f"{fixed(100 * fit['statistics']['r_squared'])}% of the variation.",
        "No sale's own price is among its nearest sales, but all took part in the rest of the fit, so expect "
        'larger misses for other properties, the more so the fewer the sales. The tool "compare" measures that.',
        f"Values differ most by {order}, each given as a standard deviation on the model's scale.",
        *_choices(fit, details),
    ]


def _choices(fit: Json, details: Json) -> list[str]:
    choices = {
        "takes the logarithm of": details["logged"],
        "lets the effect vary over space for": details["varying"],
        "keeps the stations of": networks_in(fit),
    }
    made = [f"{words} {listed(map(quoted, names))}" for words, names in choices.items() if names]
    dropped = "network_notes" in details and not networks_in(fit)
    return [
        *([f"The model {'; '.join(made)}."] if made else []),
        *["The stations add nothing that BIC would keep."] * dropped,
    ]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, result = main_group(summary), study.main
    fit = chosen_fit(summary, group)
    shown = [name for name, size in group["details"]["spreads"].items() if size]
    comparisons = {f"network[{name}]": f"next to a station of {quoted(name)}, on average" for name in networks_in(fit)}
    maps = []
    for position, name in enumerate(shown):
        progress(0.3 * position / len(shown))
        maps.append(site_map(result, name, scale=PriceScale.of(fit)))
    return {
        "coefficients": coefficient_rows(fit, group, comparisons),
        "maps": maps,
        **structure_context(result, fit, group, part(progress, 0.3, 1)),
    }
