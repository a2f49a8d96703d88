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
# A site is remote, and left out of the frame, if it lies outside the box that holds all but REMOTE_SHARE of the sites
# on each side, by more than REMOTE_MARGIN times that box's longer side.
REMOTE_SHARE = 0.02
REMOTE_MARGIN = 0.3
FRAME_MARGIN = 0.04  # around the sites, as a share of their longer side
MIN_ASPECT = 0.4  # a frame's shorter side over its longer one, before that margin
MAX_HEIGHT = 1.1  # of a map on the page, as a multiple of its width
BLANK_BEYOND_SPACINGS = 3  # a cell is blank if every site is farther away than this many spacings between sites
SCALE_BAR_PARTS = 5  # the scale bar is at most one part in so many of the map's width
NO_DATA = "#d9dcdf"
MAX_MAPS = 24
MAX_FILLED_MARKS = 10  # so few circles are filled, to show on any colour; more would hide the map
SPACING_SAMPLE = 20_000  # enough sites to estimate the spacing between sites
WIDTH = 3.5  # inches, for two maps across the page


class Frame:
    """The rectangle that a map shows, cut into square cells. `half_size` is half its width and height, in metres."""

    def __init__(self, centre: Vector, half_size: Vector, note: str = "") -> None:
        self.note = note
        self.cell_size = 2 * half_size.max() / CELLS_ACROSS
        self.columns, self.rows = np.ceil(2 * half_size / self.cell_size).astype(int)
        self.left, self.bottom = centre - half_size
        self.width = self.columns * self.cell_size
        self.height = self.rows * self.cell_size
        self.extent = (self.left, self.left + self.width, self.bottom, self.bottom + self.height)

    @classmethod
    def around(cls, sites: Points) -> Frame:
        """A frame around all the sites, except a few remote ones that would make the map of the rest too small."""
        core_low, core_high = np.quantile(sites, [REMOTE_SHARE, 1 - REMOTE_SHARE], axis=0)
        margin = REMOTE_MARGIN * (core_high - core_low).max()
        shown = ((sites >= core_low - margin) & (sites <= core_high + margin)).all(axis=1)
        low = sites[shown].min(axis=0)
        high = sites[shown].max(axis=0)
        longer_side = max((high - low).max(), 1.0)
        half_size = np.maximum(high - low, MIN_ASPECT * longer_side) / 2 + FRAME_MARGIN * longer_side
        remote = counted(int((~shown).sum()), "remote site")
        note = "" if shown.all() else tr("Left out of the frame: {sites}.", sites=remote)
        return cls((low + high) / 2, half_size, note)

    def inside(self, points: Points) -> Points:
        """The points that lie in the frame."""
        return points[((points >= self.extent[::2]) & (points <= self.extent[1::2])).all(axis=1)]

    def centres(self, sites: Points) -> Points:
        """The cells' centres, row by row from the bottom; NaN for those far from every site."""
        x, y = np.meshgrid(np.arange(self.columns) + 0.5, np.arange(self.rows) + 0.5)
        centres = np.column_stack([x.ravel(), y.ravel()]) * self.cell_size + (self.left, self.bottom)
        tree = cKDTree(distinct_places(sites), balanced_tree=False)
        max_distance = BLANK_BEYOND_SPACINGS * max(_spacing(tree), self.cell_size)
        distances, _ = tree.query(centres, distance_upper_bound=max_distance)  # infinite beyond the bound
        centres[np.isinf(distances)] = np.nan
        return centres

    def axes(self, width: float = WIDTH, *, bar: bool = True) -> Axes:
        """An empty map with a scale bar, `width` inches wide. With `bar`, it has room for a colour bar."""
        map_height = (width - 0.2) * min(self.height / self.width, MAX_HEIGHT)  # 0.2 inches are margins
        room_below = 0.45 if bar else 0.1
        axes = drawing.canvas((width, room_below + map_height))
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect="equal", xticks=[], yticks=[], facecolor=NO_DATA)
        for spine in axes.spines.values():
            spine.set_visible(False)
        self._draw_scale_bar(axes)
        return axes

    def _draw_scale_bar(self, axes: Axes) -> None:
        """In the lower right corner, with a round length."""
        max_length = self.width / SCALE_BAR_PARTS
        power = 10.0 ** math.floor(math.log10(max_length))
        length = max(multiple * power for multiple in (1, 2, 5) if multiple * power <= max_length)
        right = self.left + 0.97 * self.width
        y = self.bottom + 0.03 * self.height
        axes.plot([right - length, right], [y, y], color=drawing.INK, linewidth=1.5, solid_capstyle="butt")
        label = formats.distance(length).replace(".0 ", " ")
        axes.annotate(label, (right, y), (0, 3), textcoords="offset points", ha="right", color=drawing.INK)


def _spacing(sites: cKDTree) -> float:
    """The distance within which nine sites in ten have their nearest neighbour."""
    if sites.n <= 1:
        return 0.0
    distances, _ = sites.query(sites.data[:: 1 + sites.n // SPACING_SAMPLE], 2)  # the nearest is the site itself
    return float(np.quantile(distances[:, 1], 0.9))


@dataclass(frozen=True, eq=False)
class View:
    """How to map one column."""

    frame: Frame
    marks: Points | None = None  # places to circle
    scale: PriceScale | None = None  # if the column, times `step`, is an effect on the price
    step: float = 1.0
    title: str = ""  # instead of the legend's label
    width: float = WIDTH
    bar: bool = True  # whether to draw a colour bar under the map

    def of_term(self, term: str, group: Json) -> View:
        """This view for a term's coefficient: as the change in price that the tables quote, if they do."""
        comparison, term_step = comparison_of(group["terms"][term]) if term in group["terms"] else ("", 1.0)
        title = tr("Price change for {comparison}", comparison=comparison)
        return replace(self, scale=PriceScale.of(group), step=term_step, title=title) if comparison else self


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
    """The colours of one column. Columns whose legends name the same scale get the same colours."""
    legend = result.legends[name]
    peers = [other for other in views if legend.scale and result.legends[other].scale == legend.scale]
    return colours_for([views[name].step * result.values[other] for other in peers or [name]], legend)


def draw_grid(view: View, cells: Vector, colours: Mapping[str, Any]) -> Axes:
    """A map of one value for each of the frame's cells."""
    frame = view.frame
    axes = frame.axes(view.width, bar=view.bar)
    grid = cells.reshape(frame.rows, frame.columns)
    image = axes.imshow(grid, origin="lower", extent=frame.extent, interpolation="nearest", **colours)
    if view.marks is not None:
        x, y = frame.inside(view.marks).T
        size = float(np.clip(400 / max(len(x), 1), 0.6, 10))  # many circles are smaller
        fill = "white" if len(x) <= MAX_FILLED_MARKS else "none"
        axes.scatter(x, y, s=size, facecolors=fill, edgecolors="black", linewidths=0.25 + size / 30)
    if view.bar:
        colour_bar(axes, image, view.scale)
    return axes


def _grids(surface: Surface, frame: Frame, sites: Points, progress: Progress) -> dict[str, Vector]:
    """Each column at the frame's cells; NaN at those far from every site."""
    centres = run_cancellable(partial(frame.centres, sites), lambda: progress(0.0))
    near = np.isfinite(centres[:, 0])
    # One site is added, so that the columns' names are known even if no cell is near a site.
    columns = evaluate(surface, np.vstack([sites[:1], centres[near]]), progress)
    grids = {name: np.full(len(centres), np.nan) for name in columns}
    for name, values in columns.items():
        grids[name][near] = values[1:]
    return grids


def site_map(result: Result, name: str, *, scale: PriceScale | None = None) -> Picture:
    """One of the result's columns at the sites."""
    sites = result.sample.coordinates
    values = result.values[name]
    legend = result.legends[name]
    frame = Frame.around(sites)
    axes = frame.axes()
    size = float(np.clip(12_000 / len(values), 1.2, 25))  # many dots are smaller
    rows, note = drawing.dots_of(values)
    dots = axes.scatter(*sites[rows].T, c=values[rows], s=size, linewidths=0, **colours_for([values], legend))
    colour_bar(axes, dots, scale)
    return drawing.picture(axes, legend.label, frame.note, note)
