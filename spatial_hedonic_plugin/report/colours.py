"""The colours of a map, and the bar that explains them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Vector
from ..models.result import Legend
from . import drawing, formats
from .colour_rules import TAIL, single_side
from .effects import PriceScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

END_PERCENTILE = 100 * (1 - TAIL)  # at which colours stop getting deeper
TICK_SPAN = 0.4  # from the middle of a colour bar to its outermost ticks, as a share of its length
TICK_TOLERANCE = 0.04  # how far rounding may move a tick, as a share of the bar's length


def colours_for(columns: list[Vector], legend: Legend) -> dict[str, Any]:
    """matplotlib's `cmap`, `vmin` and `vmax`, for columns of one length that share a scale of colours.

    Red is above the legend's centre and blue below. Values that are all far to one side get that side's shades.
    """
    columns = [column for column in columns if np.isfinite(column).any()] or [np.array([legend.centre or 0.0])]
    values = np.concatenate(columns)
    low, high = np.nanpercentile(values, [100 - END_PERCENTILE, END_PERCENTILE])
    if legend.centre is None:
        return {"cmap": "viridis", "vmin": low, "vmax": high}
    side = single_side(values, low=low, high=high, centre=legend.centre)
    if side and low < high:  # matplotlib cannot spread shades over a single value
        return {"cmap": _shades(red=side > 0), "vmin": low, "vmax": high}
    deviations = np.abs(np.array(columns) - legend.centre)  # (columns, rows)
    half_width = np.nanpercentile(deviations, END_PERCENTILE, axis=1).max() or np.nanmax(deviations) or 1.0
    return {"cmap": "RdBu_r", "vmin": legend.centre - half_width, "vmax": legend.centre + half_width}


def _shades(*, red: bool) -> Any:
    """One side of the diverging colours, without the white that would look like no effect."""
    from matplotlib import cm, colors

    diverging = cm.ScalarMappable(cmap="RdBu_r").get_cmap()
    return colors.ListedColormap(diverging(np.linspace(0.6, 1) if red else np.linspace(0, 0.4)))


def colour_bar(axes: Axes, colours: Any, scale: PriceScale | None, *, alone: bool = False) -> None:
    """Draws a colour bar under the axes, or `alone` in them. With `scale`, it is labelled in changes of price."""
    figure: Any = axes.figure
    place = {"cax": axes} if alone else {"ax": axes, "aspect": 35, "pad": 0.02}
    bar = figure.colorbar(colours, orientation="horizontal", extend="both", **place)
    bar.outline.set_visible(False)
    bar.ax.tick_params(color=drawing.GREY, labelcolor=drawing.INK, labelsize=drawing.FONT_SIZE, length=2)
    low, high = colours.get_clim()
    for count in (5, 3, 2):
        ticks, labels = colour_ticks(low, high, count, scale)
        if drawing.have_room(labels, figure.get_figwidth()):
            break
    bar.set_ticks(ticks)
    bar.set_ticklabels(labels)


def colour_key(colours: Mapping[str, Any], scale: PriceScale | None, title: str) -> drawing.Picture:
    """A colour bar as a separate picture, for a row of maps."""
    from matplotlib.cm import ScalarMappable

    axes = drawing.canvas((3.5, 0.38))
    mappable = ScalarMappable(cmap=colours["cmap"])
    mappable.set_clim(colours["vmin"], colours["vmax"])
    colour_bar(axes, mappable, scale, alone=True)
    return drawing.picture(axes, title)


def colour_ticks(low: float, high: float, count: int, scale: PriceScale | None) -> tuple[Vector, list[str]]:
    """The positions and labels of `count` ticks: evenly spaced, then rounded to as few digits as keeps them so."""
    even = (low + high) / 2 + (high - low) * np.linspace(-TICK_SPAN, TICK_SPAN, count)
    exact = even if scale is None else scale.change(even)
    in_percent = scale is not None and scale.logged
    for digits in range(2, 16):
        rounded = np.array([formats.rounded(value, digits) for value in exact])
        # Back to the log scale. A fall that rounds to 100% has no logarithm, so stay just above it.
        ticks = np.log1p(np.maximum(rounded / 100, np.nextafter(-1, 0))) if in_percent else rounded
        if np.abs(ticks - even).max() <= TICK_TOLERANCE * (high - low):
            break
    labels = [formats.number(value, digits) + "%" * in_percent for value in rounded]
    return ticks, labels if scale is None else [formats.signed(label) for label in labels]
