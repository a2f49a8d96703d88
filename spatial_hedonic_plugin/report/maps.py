"""Maps of a result's columns: surfaces on a grid near the sites, and values at the sites themselves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Points, Vector
from ..language import counted, tr
from ..models.result import Result, Surface, evaluate
from ..parallel import run_cancellable
from ..progress import Progress, part, silent, step
from ..space.spacing import distinct_places
from . import drawing, formats
from .coefficients import comparison_of
from .colours import colour_bar, colours_for
from .drawing import Picture
from .effects import PriceScale
from .summary import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CELLS_ACROSS = 360
STRAY_SHARE = 0.02  # of the sites, on each side, that may lie too far out to be shown
NO_DATA = "#d9dcdf"
MAX_MAPS = 24
FEW_MARKS = 10  # are filled, to show on any colour; more would hide it
SPACED_SITES = 20_000  # enough to tell the usual distance between sites
WIDTH = 3.5  # inches, for two maps across the page


class Frame:
    """The rectangle that a map shows, cut into cells. `half` is half its width and height."""

    def __init__(self, centre: Vector, half: Vector, note: str = "") -> None:
        self.note, self.cell = note, 2 * half.max() / CELLS_ACROSS
        self.columns, self.rows = np.ceil(2 * half / self.cell).astype(int)
        self.left, self.bottom = centre - half
        self.width, self.height = self.columns * self.cell, self.rows * self.cell
        self.extent = (self.left, self.left + self.width, self.bottom, self.bottom + self.height)

    @classmethod
    def around(cls, sites: Points) -> Frame:
        """All the sites, but for a few remote ones that would shrink the rest."""
        low, high = np.quantile(sites, [STRAY_SHARE, 1 - STRAY_SHARE], axis=0)
        slack = 0.3 * (high - low).max()
        near = ((sites >= low - slack) & (sites <= high + slack)).all(axis=1)
        low, high = sites[near].min(axis=0), sites[near].max(axis=0)
        longest = max((high - low).max(), 1.0)
        remote = counted(int((~near).sum()), "remote site")
        note = "" if near.all() else tr("Left out of the frame: {sites}.", sites=remote)
        return cls((low + high) / 2, np.maximum(high - low, 0.4 * longest) / 2 + 0.04 * longest, note)

    def inside(self, points: Points) -> Points:
        return points[((points >= self.extent[::2]) & (points <= self.extent[1::2])).all(axis=1)]

    def centres(self, sites: Points) -> Points:
        """The cells' centres, row by row from the bottom; NaN for those far from every site."""
        x, y = np.meshgrid(np.arange(self.columns) + 0.5, np.arange(self.rows) + 0.5)
        centres = np.column_stack([x.ravel(), y.ravel()]) * self.cell + (self.left, self.bottom)
        tree = cKDTree(distinct_places(sites), balanced_tree=False)
        some = tree.data[:: 1 + tree.n // SPACED_SITES]
        spacing = np.quantile(tree.query(some, 2)[0][:, 1], 0.9) if tree.n > 1 else 0.0
        centres[np.isinf(tree.query(centres, distance_upper_bound=3 * max(spacing, self.cell))[0])] = np.nan
        return centres

    def axes(self, width: float = WIDTH, *, bar: bool = True) -> Axes:
        """An empty map with a scale bar."""
        axes = drawing.canvas((width, (0.45 if bar else 0.1) + (width - 0.2) * min(self.height / self.width, 1.1)))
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


@dataclass(frozen=True, eq=False)
class View:
    """How to map one column."""

    frame: Frame
    marks: Points | None = None  # places to circle
    scale: PriceScale | None = None  # if the column, times `step`, is an effect on the price
    step: float = 1.0
    title: str = ""  # instead of the legend's label
    width: float = WIDTH
    bar: bool = True  # of colours, under the map

    def of_term(self, term: str, group: Json) -> View:
        """This view for a term's coefficient: as the change in price that the tables quote, if they do."""
        words, size = comparison_of(group["terms"][term]) if term in group["terms"] else ("", 1.0)
        title = tr("Price change for {comparison}", comparison=words)
        return replace(self, scale=PriceScale.of(group), step=size, title=title) if words else self


def surface_maps(
    result: Result,
    views: Mapping[str, View] | None = None,
    *,
    progress: Progress = silent,
) -> list[Picture]:
    """One map for each column in `views`; by default, for the first columns that vary over space."""
    if result.surface is None:
        return []
    sites = result.sample.coordinates
    if views is None:
        views = dict.fromkeys(result.at(sites[:1]).columns[:MAX_MAPS], View(Frame.around(sites)))
    frames = list(dict.fromkeys(view.frame for view in views.values()))
    grids = {
        frame: _grids(result.surface, frame, sites, step(part(progress, 0, 0.5), position, len(frames)))
        for position, frame in enumerate(frames)
    }
    pictures = []
    for position, (name, view) in enumerate(views.items()):
        progress(0.5 + 0.5 * position / len(views))
        axes = draw_grid(view, view.step * grids[view.frame][name], view_colours(result, views, name))
        pictures.append(drawing.picture(axes, view.title or result.legends[name].label, view.frame.note))
    return pictures


def view_colours(result: Result, views: Mapping[str, View], name: str) -> dict[str, Any]:
    """Those of one column, which it shares with the others on its legend's scale."""
    legend = result.legends[name]
    peers = [other for other in views if legend.scale and result.legends[other].scale == legend.scale]
    return colours_for([views[name].step * result.values[other] for other in peers or [name]], legend)


def draw_grid(view: View, cells: Vector, colours: Mapping[str, Any]) -> Axes:
    """A map of one value for each of the frame's cells."""
    frame, axes = view.frame, view.frame.axes(view.width, bar=view.bar)
    grid = cells.reshape(frame.rows, frame.columns)
    image = axes.imshow(grid, origin="lower", extent=frame.extent, interpolation="nearest", **colours)
    if view.marks is not None:
        x, y = frame.inside(view.marks).T
        size = float(np.clip(400 / max(len(x), 1), 0.6, 10))
        fill = "white" if len(x) <= FEW_MARKS else "none"
        axes.scatter(x, y, s=size, facecolors=fill, edgecolors="black", linewidths=0.25 + size / 30)
    if view.bar:
        colour_bar(axes, image, view.scale)
    return axes


def _grids(surface: Surface, frame: Frame, sites: Points, progress: Progress) -> dict[str, Vector]:
    """Each column at the frame's cells; NaN at those far from every site."""
    centres = run_cancellable(partial(frame.centres, sites), lambda: progress(0.0))
    near = np.isfinite(centres[:, 0])
    # A frame without any such cell still needs the columns' names.
    columns = evaluate(surface, np.vstack([sites[:1], centres[near]]), progress)
    grids = {name: np.full(len(centres), np.nan) for name in columns}
    for name, values in columns.items():
        grids[name][near] = values[1:]
    return grids


def site_map(result: Result, name: str, *, scale: PriceScale | None = None) -> Picture:
    """One of the result's columns at the sites."""
    sites, values, legend = result.sample.coordinates, result.values[name], result.legends[name]
    frame = Frame.around(sites)
    axes, size = frame.axes(), float(np.clip(12_000 / len(values), 1.2, 25))
    rows, note = drawing.dots_of(values)
    dots = axes.scatter(*sites[rows].T, c=values[rows], s=size, linewidths=0, **colours_for([values], legend))
    colour_bar(axes, dots, scale)
    return drawing.picture(axes, legend.label, frame.note, note)
