"""The residual check: how large the misses are, their shape, and whether neighbours share them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from ..arrays import Vector
from ..language import tr
from ..models.result import Result
from ..parallel import run_cancellable
from ..progress import Progress, silent
from ..space.correlation import is_notable, neighbour_correlation
from . import drawing, formats
from .drawing import Picture
from .effects import PriceScale
from .fonts import plot_label
from .maps import site_map


@dataclass(frozen=True)
class ResidualCheck:
    size: str
    pattern: str
    dependent: bool  # neighbours share their misses
    plots: list[Picture]
    map: Picture


def check_residuals(result: Result, progress: Progress = silent) -> ResidualCheck:
    scale = PriceScale(result.sample.target, result.sample.log_target)
    fitted, residual = result.values["fitted"], result.values["residual"]
    correlation = run_cancellable(
        partial(neighbour_correlation, result.sample.coordinates, residual), lambda: progress(0.0)
    )
    dependent = is_notable(correlation, len(residual))
    plots = [_against_fitted(fitted, residual, scale), _histogram(residual)]
    progress(0.8)
    where = site_map(result, "residual", scale=scale)
    return ResidualCheck(_size(residual, scale), _pattern(correlation, dependent), dependent, plots, where)


def _size(residual: Vector, scale: PriceScale) -> str:
    misses = np.quantile(np.abs(scale.change(-residual)), [0.5, 0.9])
    half, most = map(scale.size, misses)
    return formats.paragraph(
        tr(
            "Half of the fitted values are within {half} of the price, and nine in ten within {most}.",
            half=half,
            most=most,
        ),
        scale.note,
        tr("These are the rows that were fitted: expect larger misses for other properties."),
    )


def _pattern(correlation: float, dependent: bool) -> str:
    return formats.paragraph(
        tr("Neighbours share something that the model misses, so the intervals in this report are probably too narrow.")
        if dependent
        else tr("There is little sign that neighbours share their misses."),
        tr("Moran's I of the residuals, over each site's nearest neighbours, is {i}.", i=formats.fixed(correlation, 2)),
    )


def _against_fitted(fitted: Vector, residual: Vector, scale: PriceScale) -> Picture:
    label = plot_label("Fitted value, on the log scale") if scale.logged else plot_label("Fitted value")
    axes = drawing.canvas((3.5, 1.7), x=label, y=plot_label("Residual"))
    drawing.zero_line(axes)
    opacity = float(np.clip(1000 / len(fitted), 0.08, 0.7))
    rows, note = drawing.dots_of(residual)
    axes.plot(fitted[rows], residual[rows], ".", color=drawing.BLUE, markersize=3, markeredgewidth=0, alpha=opacity)
    return drawing.picture(axes, tr("Residuals against fitted values"), tr("An even band around zero is good."), note)


def _histogram(residual: Vector) -> Picture:
    axes = drawing.canvas((3.5, 1.5), x=plot_label("Residual"), y=plot_label("Rows"))
    bins = int(np.clip(np.sqrt(len(residual)), 5, 60))
    edges = np.asarray(axes.hist(residual, bins=bins, color=drawing.BLUE, alpha=0.5)[1])
    if residual.std() > 0:
        x = np.linspace(edges[0], edges[-1], 200)
        normal = stats.norm.pdf(x, residual.mean(), residual.std()) * len(residual) * (edges[1] - edges[0])
        axes.plot(x, normal, color=drawing.INK, linewidth=1)
    return drawing.picture(axes, tr("Spread of the residuals"), tr("The line is a normal curve."))
