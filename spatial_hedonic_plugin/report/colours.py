"""The colours of a map, and the bar that explains them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Vector
from ..models.result import Legend
from . import drawing, formats
from .effects import PriceScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SATURATED = 99.5  # the percentile at which colours stop getting deeper
FAR_FROM_CENTRE = 0.25  # values that come no nearer than this share of the furthest would all look alike


def colours_for(columns: list[Vector], legend: Legend) -> dict[str, Any]:
    """Red is above the legend's centre and blue below. Values that are all well to one side get that side's shades."""
    columns = [column for column in columns if np.isfinite(column).any()] or [np.array([legend.centre or 0.0])]
    low, high = np.nanpercentile(np.concatenate(columns), [100 - SATURATED, SATURATED])
    if legend.centre is None:
        return {"cmap": "viridis", "vmin": low, "vmax": high}
    nearest, furthest = sorted(np.abs([low - legend.centre, high - legend.centre]))
    if not low <= legend.centre <= high and FAR_FROM_CENTRE * furthest < nearest < furthest:
        return {"cmap": _shades(red=low > legend.centre), "vmin": low, "vmax": high}
    sizes = np.abs(np.array(columns) - legend.centre)
    reach = np.nanpercentile(sizes, SATURATED, axis=1).max() or np.nanmax(sizes) or 1.0
    return {"cmap": "RdBu_r", "vmin": legend.centre - reach, "vmax": legend.centre + reach}


def _shades(*, red: bool) -> Any:
    """One side of the diverging colours, without the white that would look like no effect."""
    from matplotlib import cm, colors

    both = cm.ScalarMappable(cmap="RdBu_r").get_cmap()
    return colors.ListedColormap(both(np.linspace(0.6, 1) if red else np.linspace(0, 0.4)))


def colour_bar(axes: Axes, colours: Any, scale: PriceScale | None, *, alone: bool = False) -> None:
    """Under the axes, or `alone` in them. With `scale`, the colours are effects, labelled as changes in price."""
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
    """A bar of its own, for a row of maps."""
    from matplotlib.cm import ScalarMappable

    axes, shown = drawing.canvas((3.5, 0.38)), ScalarMappable(cmap=colours["cmap"])
    shown.set_clim(colours["vmin"], colours["vmax"])
    colour_bar(axes, shown, scale, alone=True)
    return drawing.picture(axes, title)


def colour_ticks(low: float, high: float, count: int, scale: PriceScale | None) -> tuple[Vector, list[str]]:
    """Evenly spaced, then each moved to a number just long enough to tell it from the next."""
    even = (low + high) / 2 + (high - low) * np.linspace(-0.4, 0.4, count)
    exact = even if scale is None else scale.change(even)
    in_percent = scale is not None and scale.logged
    for digits in range(2, 16):
        rounded = np.array([float(f"{value:.{digits}g}") for value in exact])
        ticks = np.log1p(np.maximum(rounded / 100, np.nextafter(-1, 0))) if in_percent else rounded
        if np.abs(ticks - even).max() <= 0.04 * (high - low):
            break
    labels = [formats.number(value, digits) + "%" * in_percent for value in rounded]
    return ticks, labels if scale is None else [formats.signed(label) for label in labels]
