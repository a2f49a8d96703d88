"""The network model's plots: decay, the range's profile, and the paper's figures 4 and 5."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from scipy import stats

from ...language import tr
from ...models.result import CONFIDENCE
from ...network.tier import spillover_weight
from .. import drawing
from ..drawing import Picture
from ..effects import PriceScale
from ..fonts import plot_label
from ..summary import Json
from ..trends import GroupAxis
from .network_findings import half_distances, mean_effect, networks_in

PROFILE_HEIGHT = 15.0
WIDE_SPREAD = 20.0  # longest range over shortest, above which an axis is logarithmic
MAX_LINES = 8
RANGE_NOTES = {
    "estimated": tr("Estimated in each fit alone."),
    "smoothed": tr("Grey: estimated in each fit alone. Black: smoothed, as used."),
}


def decay(fit: Json, network: str) -> Picture:
    scale, effect = PriceScale.of(fit), mean_effect(fit, network)
    reach, typical = fit["statistics"][f"range[{network}]"], fit["details"]["networks"][network]["median_scale"]
    unit, metres = _unit(3 * reach)
    distance = np.linspace(0, 3 * reach, 200)
    axes = drawing.canvas(x=plot_label("Distance from the station ({unit})", unit=unit), y=scale.label)
    drawing.zero_line(axes)
    halved = scale.change(effect["estimate"]) / 2
    curves = [(plot_label("Any station"), 1.0)]
    if typical < 1:
        curves = [(plot_label("Largest station"), 1.0), (plot_label("Typical station"), typical)]
    for (label, size), half, colour in zip(curves, half_distances(fit, network), drawing.COLOURS):
        weight = spillover_weight(distance, np.array(size), reach)
        low, middle, high = (scale.change(effect[key] * weight) for key in ("low", "estimate", "high"))
        if size == 1:
            axes.fill_between(distance / metres, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(distance / metres, middle, color=colour, label=label, linestyle="-" if size == 1 else "--")
        axes.plot(half / metres, halved, "o", color=colour, markersize=4)
    axes.set_xlim(0, distance[-1] / metres)
    drawing.legend(axes)
    note = tr("At the dots, half is gone. The band is the 95% interval, if the range is right.")
    return drawing.picture(axes, tr("How the mean effect fades"), note)


def range_profile(fit: Json, network: str) -> Picture:
    profile, reach = fit["details"]["networks"][network]["profile"], fit["statistics"][f"range[{network}]"]
    ranges, deviances = np.array(profile["range"], dtype=float), np.array(profile["deviance"], dtype=float)
    inside = np.flatnonzero(deviances <= PROFILE_HEIGHT)
    shown = slice(max(inside[0] - 1, 0), inside[-1] + 2)
    unit, metres = _unit(reach)
    axes = drawing.canvas(
        x=plot_label("Range at the largest station ({unit})", unit=unit), y=plot_label("Loss of fit (−2 log L)")
    )
    axes.plot(ranges[shown] / metres, deviances[shown], "o-", color=drawing.BLUE, markersize=2.5)
    axes.axhline(stats.chi2.ppf(CONFIDENCE, 1), color=drawing.GREY, linestyle="--", linewidth=0.9)
    axes.axvline(reach / metres, color=drawing.GREY, linewidth=0.7)
    axes.set_ylim(-0.4, PROFILE_HEIGHT)
    if ranges[shown].max() > WIDE_SPREAD * ranges[shown].min():
        drawing.logarithmic(axes, "x")
    return drawing.picture(
        axes, tr("How well the data fix the range"), tr("The 95% interval is under the dashed line.")
    )


def bic_over_groups(axis: GroupAxis, ladders: list[list[Json]]) -> Picture:
    """Of a very long ladder, the first models and the full one."""
    bics = [{fit["name"]: fit["statistics"]["bic"] for fit in fits} for fits in ladders]
    *smaller, full = [fit["name"] for fit in ladders[0] if networks_in(fit)]
    crowded = len(smaller) > 3
    axes = axis.canvas((3.5, 3.5) if crowded else drawing.HALF, y=plot_label("BIC less that of SM"))
    drawing.zero_line(axes)
    for name, colour, marker in zip(smaller[: MAX_LINES - 1], cycle(drawing.COLOURS), "s^vDPX<"):
        axis.line(axes, [bic[name] - bic["SM"] for bic in bics], colour, name, marker)
    axis.line(axes, [bic[full] - bic["SM"] for bic in bics], drawing.INK, full)
    drawing.legend(axes, above=crowded)
    return drawing.picture(
        axes, tr("What the networks add"), tr("Below zero, a model is better than SM. Lower is better.")
    )


def range_over_groups(axis: GroupAxis, fits: list[Json], network: str) -> Picture:
    about = [fit["details"]["networks"][network] for fit in fits]
    used = np.array([fit["statistics"][f"range[{network}]"] for fit in fits])
    raw = np.array([own.get("raw_range", reach) for own, reach in zip(about, used)])
    unit, metres = _unit(float(np.median(used)))
    axes, source = axis.canvas(y=plot_label("Range ({unit})", unit=unit)), about[0]["range_source"]
    if source == "smoothed":
        axis.line(axes, raw / metres, drawing.GREY)
    axis.line(axes, used / metres, "black")
    if raw.max() > WIDE_SPREAD * raw.min():
        drawing.logarithmic(axes, "y")
    else:
        axes.set_ylim(0, 1.1 * max(raw.max(), used.max()) / metres)
    return drawing.picture(
        axes, tr('Range of "{network}" at its largest station', network=network), RANGE_NOTES[source]
    )


def _unit(metres: float) -> tuple[str, float]:
    return ("km", 1000.0) if metres >= 1000 else ("m", 1.0)
