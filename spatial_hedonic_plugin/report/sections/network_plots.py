"""The network model's plots: distance decay, the range's profile likelihood, and BIC and ranges across groups."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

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
from .network_published import TwoAnswers
from .network_summary import half_distances, is_extrapolated, mean_effect, network_details, network_range, networks_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DECAY_RANGES = 3  # the length of the decay plot, in ranges: exp(-3), or 5% of the effect, is left there
MAX_DEVIANCE = 15.0  # the top of the profile plot, about four times the height at which the 95% interval ends
LOG_AXIS_RATIO = 20.0  # an axis is logarithmic if the longest range is more than this many times the shortest
BOTH_DECAYS_FROM = 0.1  # of the shorter range, where a logarithmic axis of distance starts
MARKERS = "s^vDPX<"  # one for each model that is drawn beside the full one
MAX_MODELS_UNDER_LEGEND = 3  # beside the full one; with more, the legend goes above the plot
RANGE_NOTES = {
    "estimated": tr("Estimated in each fit alone."),
    "smoothed": tr("Grey: estimated in each fit alone. Black: smoothed, as used."),
}


def decay(fit: Json, network: str) -> Picture:
    """The mean change in price against the distance from a station."""
    scale = PriceScale.of(fit)
    effect = mean_effect(fit, network)
    largest_range = network_range(fit, network)
    median_scale = network_details(fit, network)["median_scale"]
    distances = np.linspace(0, DECAY_RANGES * largest_range, drawing.CURVE_POINTS)
    unit, metres_per_unit = _distance_unit(distances[-1])
    x = distances / metres_per_unit
    half_change = scale.change(effect["estimate"]) / 2

    # Each curve's label, and its station's range as a share of the largest station's.
    if median_scale < 1:
        curves = [(plot_label("Largest station"), 1.0), (plot_label("Typical station"), median_scale)]
    else:
        curves = [(plot_label("Any station"), 1.0)]

    axes = drawing.canvas(x=plot_label("Distance from the station ({unit})", unit=unit), y=scale.label)
    drawing.zero_line(axes)
    for (label, station_scale), half_distance, colour in zip(curves, half_distances(fit, network), drawing.COLOURS):
        weight = spillover_weight(distances, np.array(station_scale), largest_range)
        low, estimate, high = (scale.change(effect[key] * weight) for key in ("low", "estimate", "high"))
        is_largest = station_scale == 1
        if is_largest:
            axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, estimate, color=colour, label=label, linestyle="-" if is_largest else "--")
        axes.plot(half_distance / metres_per_unit, half_change, "o", color=colour, markersize=4)
    axes.set_xlim(0, x[-1])
    few_sales = ""
    if is_extrapolated(fit, network):
        few_sales = _shade_few_sales(axes, network_details(fit, network)["near_distance"] / metres_per_unit)
    drawing.legend(axes)
    note = tr("Dots mark where the change in price is halved. The band is the 95% interval, taking the range as known.")
    return drawing.picture(axes, tr("How the mean effect fades"), note, few_sales)


def both_decays(answers: TwoAnswers) -> Picture:
    """The mean change in price against the distance from a typical station, by each of the two models."""
    network = answers.network
    fits = [answers.correlated.fit, answers.published.fit]
    labels = [plot_label("This model"), plot_label("As published")]
    scale = PriceScale.of(fits[0])
    details = network_details(fits[0], network)
    ranges = [network_range(fit, network) * details["median_scale"] for fit in fits]
    is_logarithmic = max(ranges) > LOG_AXIS_RATIO * min(ranges)
    end = DECAY_RANGES * max(ranges)
    if is_logarithmic:
        distances = np.geomspace(BOTH_DECAYS_FROM * min(ranges), end, drawing.CURVE_POINTS)
    else:
        distances = np.linspace(0, end, drawing.CURVE_POINTS)
    unit, metres_per_unit = _distance_unit(end)
    x = distances / metres_per_unit

    axes = drawing.canvas(x=plot_label("Distance from a typical station ({unit})", unit=unit), y=scale.label)
    drawing.zero_line(axes)
    for fit, typical_range, label, colour, style in zip(fits, ranges, labels, drawing.COLOURS, ("-", "--")):
        weight = spillover_weight(distances, np.array(1.0), typical_range)
        effect = mean_effect(fit, network)
        low, estimate, high = (scale.change(effect[key] * weight) for key in ("low", "estimate", "high"))
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, estimate, color=colour, label=label, linestyle=style)
    axes.set_xlim(x[0], x[-1])
    few_sales = _shade_few_sales(axes, details["near_distance"] / metres_per_unit) if answers.near else ""
    if is_logarithmic:
        drawing.logarithmic(axes, "x")
    drawing.legend(axes)
    note = tr("The bands are 95% intervals, taking the ranges as known.")
    return drawing.picture(axes, tr('The two answers for "{network}"', network=network), note, few_sales)


def _shade_few_sales(axes: Axes, end: float) -> str:
    """Shades the distances up to `end`, and returns the note that explains it. The axis must have its limits."""
    axes.axvspan(axes.get_xlim()[0], end, color=drawing.PALE, alpha=0.7, linewidth=0, zorder=0)
    return tr("Few sales lie in the grey part.")


def range_profile(fit: Json, network: str) -> Picture:
    """The profile likelihood of the range, as the deviance: -2 log L above its minimum."""
    profile = network_details(fit, network)["profile"]
    ranges = np.array(profile["range"], dtype=float)
    deviances = np.array(profile["deviance"], dtype=float)
    visible = np.flatnonzero(deviances <= MAX_DEVIANCE)
    shown = slice(max(visible[0] - 1, 0), visible[-1] + 2)  # one more point on each side, so the curve leaves the plot
    estimate = network_range(fit, network)
    unit, metres_per_unit = _distance_unit(estimate)

    axes = drawing.canvas(
        x=plot_label("Range at the largest station ({unit})", unit=unit), y=plot_label("Loss of fit (−2 log L)")
    )
    axes.plot(ranges[shown] / metres_per_unit, deviances[shown], "o-", color=drawing.BLUE, markersize=2.5)
    axes.axhline(stats.chi2.ppf(CONFIDENCE, df=1), color=drawing.GREY, linestyle="--", linewidth=0.9)
    drawing.vertical_line(axes, estimate / metres_per_unit)
    axes.set_ylim(-0.4, MAX_DEVIANCE)
    if ranges[shown].max() > LOG_AXIS_RATIO * ranges[shown].min():
        drawing.logarithmic(axes, "x")
    note = tr("The 95% interval holds the ranges at which the curve is below the dashed line.")
    return drawing.picture(axes, tr("Profile likelihood of the range"), note)


def bic_over_groups(axis: GroupAxis, candidates: list[list[Json]]) -> Picture:
    """Each network model's BIC minus that of SM, for each group (Murakami & Seya 2022, fig. 4).

    Of very many candidate models, the first ones and the full one are drawn. So are only those that every group has.
    """
    bics = [{fit["name"]: fit["statistics"]["bic"] for fit in fits} for fits in candidates]
    *submodels, full = [
        fit["name"] for fit in candidates[0] if networks_in(fit) and all(fit["name"] in bic for bic in bics)
    ]
    crowded = len(submodels) > MAX_MODELS_UNDER_LEGEND

    axes = axis.canvas((3.5, 3.5) if crowded else drawing.HALF, y=plot_label("BIC minus that of SM"))
    drawing.zero_line(axes)
    for name, colour, marker in zip(submodels, cycle(drawing.COLOURS), MARKERS):
        axis.line(axes, [bic[name] - bic["SM"] for bic in bics], colour, name, marker)
    axis.line(axes, [bic[full] - bic["SM"] for bic in bics], drawing.INK, full)
    drawing.legend(axes, above=crowded)
    note = tr("Below zero, a model is better than SM. Lower is better.")
    return drawing.picture(axes, tr("What the networks add"), note)


def range_over_groups(axis: GroupAxis, fits: list[Json], network: str) -> Picture:
    """A network's range in each of `fits`, one for each group (Murakami & Seya 2022, fig. 5)."""
    source = network_details(fits[0], network)["range_source"]
    used = np.array([network_range(fit, network) for fit in fits])
    unsmoothed = np.array([network_details(fit, network).get("raw_range", network_range(fit, network)) for fit in fits])
    unit, metres_per_unit = _distance_unit(float(np.median(used)))

    axes = axis.canvas(y=plot_label("Range ({unit})", unit=unit))
    if source == "smoothed":
        axis.line(axes, unsmoothed / metres_per_unit, drawing.GREY)
    axis.line(axes, used / metres_per_unit, "black")
    if unsmoothed.max() > LOG_AXIS_RATIO * unsmoothed.min():
        drawing.logarithmic(axes, "y")
    else:
        axes.set_ylim(0, 1.1 * max(unsmoothed.max(), used.max()) / metres_per_unit)
    title = tr('Range of "{network}" at its largest station', network=network)
    return drawing.picture(axes, title, RANGE_NOTES[source])


def _distance_unit(metres: float) -> tuple[str, float]:
    """The unit that suits a distance, and its length in metres."""
    return ("km", 1000.0) if metres >= 1000 else ("m", 1.0)
