"""Maps of a result's columns: surfaces on a grid near the sites, and values at the sites themselves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Matrix, Points, Vector
from ..models.result import Legend, Result
from ..progress import Progress, silent
from . import drawing, formats
from .drawing import Picture
from .effects import PriceScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CELLS_ACROSS = 300
STRAY_SHARE = 0.005  # of the sites, on each side, that may lie too far out to be shown
SATURATED = 99.5  # the percentile at which colours stop getting deeper
NO_DATA = "#d9dcdf"
MOST_MAPS = 24


class Frame:
    """The part of the plane that the maps of one sample show. A few remote sites do not shrink the rest."""

    def __init__(self, sites: Points) -> None:
        low, high = np.quantile(sites, [STRAY_SHARE, 1 - STRAY_SHARE], axis=0)
        slack = 0.15 * (high - low).max()
        near = ((sites >= low - slack) & (sites <= high + slack)).all(axis=1)
        low, high = sites[near].min(axis=0), sites[near].max(axis=0)
        longest = max((high - low).max(), 1.0)
        half = np.maximum(high - low, 0.4 * longest) / 2 + 0.05 * longest
        self.sites, self.outside = sites, int((~near).sum())
        self.cell = 2 * half.max() / CELLS_ACROSS
        self.columns, self.rows = np.ceil(2 * half / self.cell).astype(int)
        self.left, self.bottom = (low + high) / 2 - half
        self.width, self.height = self.columns * self.cell, self.rows * self.cell
        self.extent = (self.left, self.left + self.width, self.bottom, self.bottom + self.height)

    @property
    def note(self) -> str:
        return f"Not shown: {formats.counted(self.outside, 'remote site')}." if self.outside else ""

    def centres(self) -> Points:
        """The cells' centres, row by row from the bottom; NaN for those far from every site."""
        x, y = np.meshgrid(np.arange(self.columns) + 0.5, np.arange(self.rows) + 0.5)
        centres = np.column_stack([x.ravel(), y.ravel()]) * self.cell + (self.left, self.bottom)
        tree = cKDTree(np.unique(self.sites, axis=0))
        spacing = np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.9) if tree.n > 1 else 0.0
        centres[np.isinf(tree.query(centres, distance_upper_bound=max(2 * spacing, 2 * self.cell))[0])] = np.nan
        return centres

    def axes(self) -> Axes:
        """An empty map with a scale bar."""
        axes = drawing.canvas((3.5, 0.45 + 3.3 * min(self.height / self.width, 1.1)))
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect="equal", xticks=[], yticks=[], facecolor=NO_DATA)
        for spine in axes.spines.values():
            spine.set_visible(False)
        power = 10.0 ** math.floor(math.log10(self.width / 5))
        length = max(step * power for step in (1, 2, 5) if step * power <= self.width / 5)
        end, level = self.left + 0.97 * self.width, self.bottom + 0.03 * self.height
        axes.plot([end - length, end], [level, level], color=drawing.INK, linewidth=1.5, solid_capstyle="butt")
        label = formats.distance(length).replace(".0 ", " ")
        axes.annotate(label, (end, level), (0, 3), textcoords="offset points", ha="right", color=drawing.INK)
        return axes


def surface_maps(
    result: Result,
    columns: Mapping[str, Points | None] | None = None,
    *,
    scale: PriceScale | None = None,
    progress: Progress = silent,
) -> list[Picture]:
    """One map for each of `columns` (by default, the first that vary over space), with its places to mark.

    With `scale`, the columns are effects and their colours are labelled as changes in price.
    """
    if result.surface is None or columns == {}:
        return []
    frame = Frame(result.sample.coordinates)
    grids = result.at(frame.centres())
    columns = dict.fromkeys(grids.columns[:MOST_MAPS]) if columns is None else columns
    pictures = []
    for position, (name, marks) in enumerate(columns.items()):
        progress(position / len(columns))
        legend, axes = result.legends[name], frame.axes()
        peers = [other for other in columns if legend.scale and result.legends[other].scale == legend.scale]
        colours = _colours([result.values[other] for other in peers or [name]], legend)
        grid: Matrix = grids[name].to_numpy().reshape(frame.rows, frame.columns)
        image = axes.imshow(grid, origin="lower", extent=frame.extent, interpolation="nearest", **colours)
        if marks is not None:
            size = float(np.clip(500 / max(len(marks), 1), 0.6, 12))
            axes.scatter(*marks.T, s=size, facecolors="none", edgecolors="black", linewidths=0.35 if size < 8 else 0.6)
        _colour_bar(axes, image, scale)
        pictures.append(drawing.picture(axes, legend.label, frame.note))
    return pictures


def site_map(result: Result, name: str, *, scale: PriceScale | None = None) -> Picture:
    """One of the result's columns at the sites."""
    frame, values, legend = Frame(result.sample.coordinates), result.values[name], result.legends[name]
    axes, size = frame.axes(), float(np.clip(12_000 / len(values), 0.8, 25))
    dots = axes.scatter(*frame.sites.T, c=values, s=size, linewidths=0, **_colours([values], legend))
    _colour_bar(axes, dots, scale)
    return drawing.picture(axes, legend.label, frame.note)


def _colours(columns: list[Vector], legend: Legend) -> dict[str, Any]:
    if legend.centre is None:
        low, high = np.nanpercentile(np.concatenate(columns), [100 - SATURATED, SATURATED])
        return {"cmap": "viridis", "vmin": low, "vmax": high}
    sizes = np.abs(np.array(columns) - legend.centre)
    reach = np.nanpercentile(sizes, SATURATED, axis=1).max() or np.nanmax(sizes) or 1.0
    return {"cmap": "RdBu_r", "vmin": legend.centre - reach, "vmax": legend.centre + reach}


def _colour_bar(axes: Axes, colours: Any, scale: PriceScale | None) -> None:
    bar = axes.figure.colorbar(colours, ax=axes, orientation="horizontal", extend="both", aspect=35, pad=0.02)
    bar.outline.set_visible(False)
    bar.ax.tick_params(color=drawing.GREY, labelcolor=drawing.INK, labelsize=drawing.FONT_SIZE, length=2)
    if scale is not None:
        ticks = colours.get_clim()[1] * np.array([-0.9, -0.45, 0.0, 0.45, 0.9])
        round_changes = np.array([float(f"{change:.2g}") for change in scale.change(ticks)])
        if round_changes.min() > -100 or not scale.logged:
            ticks = np.log1p(round_changes / 100) if scale.logged else round_changes
        bar.set_ticks(ticks)
        bar.set_ticklabels([scale.signed(tick) for tick in ticks])
