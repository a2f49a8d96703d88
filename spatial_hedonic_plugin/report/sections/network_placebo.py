"""The placebo check in the report: where each real network falls among its made-up copies."""

from __future__ import annotations

import numpy as np

from ...language import tr
from ...models.network.placebo import PLACEBO_LEVEL, are_too_few
from .. import drawing
from ..drawing import Picture
from ..fonts import plot_label
from ..formats import fixed, p_equals, paragraph
from ..summary import Json
from .network_summary import ALL_STATIONS, networks_in

BINS = 40  # across the plot
MIN_HALF_WIDTH = 4.0  # of the plot's axis of scores
HEADROOM = 1.45  # the plot's height over its highest bar, which leaves room for the legend


def placebo_caution(group: Json, fit: Json, network: str) -> str:
    """For the paragraph on a network's premium. Empty if the network stands out, or was not checked."""
    if network not in _placebos(group) or _stands_out(fit, network):
        return ""
    if _too_few(group, network):
        return tr("There are too few made-up networks for the placebo check to support this: ask for 99.")
    return paragraph(
        tr("But it does not stand out in the placebo check, so do not rely on it."), _counts(group, fit, network)
    )


def placebo_findings(group: Json, fit: Json) -> list[str]:
    """One paragraph on the networks that `placebo_caution` does not cover."""
    kept = networks_in(fit)
    verdicts: dict[str, list[str]] = {}  # by their counts, which networks may share
    for network in _placebos(group):
        if _stands_out(fit, network) and network in kept:
            verdict = tr('The network "{network}" stands out in the placebo check.', network=network)
        elif _stands_out(fit, network):
            verdict = tr(
                'On its own, the network "{network}" stands out in the placebo check, although the model leaves it '
                "out.",
                network=network,
            )
        elif network not in kept and not _too_few(group, network):
            verdict = tr('The network "{network}" does not stand out in the placebo check.', network=network)
        else:
            continue
        verdicts.setdefault(_counts(group, fit, network), []).append(verdict)
    return [paragraph(*(paragraph(*same, counts) for counts, same in verdicts.items()))] if verdicts else []


def placebo_plots(group: Json, fit: Json) -> list[Picture]:
    return [_plot(group, fit, network) for network in _placebos(group)]


def _placebos(group: Json) -> Json:
    """The scores of each network, in the report's order."""
    placebos = group["details"].get("placebos", {})
    return dict(sorted(placebos.items(), key=lambda item: item[0] != ALL_STATIONS))


def _p_value(fit: Json, network: str) -> float:
    return fit["statistics"][f"placebo_p[{network}]"]


def _stands_out(fit: Json, network: str) -> bool:
    return _p_value(fit, network) <= PLACEBO_LEVEL


def _too_few(group: Json, network: str) -> bool:
    return are_too_few(len(_placebos(group)[network]["made_up"]))


def _counts(group: Json, fit: Json, network: str) -> str:
    count = len(_placebos(group)[network]["made_up"])
    p_value = _p_value(fit, network)
    as_strong = round(p_value * (1 + count)) - 1  # p = (1 + as_strong) / (1 + count)
    if not as_strong:
        return tr(
            "None of {count} made-up networks has as strong a link with prices ({p}).",
            count=fixed(count),
            p=p_equals(p_value),
        )
    return tr(
        "The link with prices is as strong or stronger for {strong} of {count} made-up networks ({p}).",
        strong=fixed(as_strong),
        count=fixed(count),
        p=p_equals(p_value),
    )


def _plot(group: Json, fit: Json, network: str) -> Picture:
    """A histogram of the made-up networks' scores, with a line at the real one's."""
    scores = _placebos(group)[network]
    real = scores["real"]
    made_up = np.array(scores["made_up"])
    half_width = max(1.1 * abs(real), 1.1 * np.abs(made_up).max(), MIN_HALF_WIDTH)
    edges = np.linspace(-half_width, half_width, BINS + 1)
    counts = np.histogram(made_up, edges)[0]

    axes = drawing.canvas(x=plot_label("Score (above 0: dearer near stations)"), y=plot_label("Networks"))
    axes.hist(made_up, bins=edges, color=drawing.GREY, label=plot_label("Made-up networks"))
    axes.plot([real, real], [0, counts.max()], color=drawing.COLOURS[1], label=plot_label("The real network"))
    axes.plot(real, counts.max(), "o", color=drawing.COLOURS[1], markersize=5)
    axes.set(xlim=(-half_width, half_width), ylim=(0, HEADROOM * counts.max()))
    axes.locator_params(axis="y", integer=True)
    drawing.legend(axes)
    title = tr('"{network}" among made-up networks', network=network)
    return drawing.picture(axes, title, _counts(group, fit, network))
