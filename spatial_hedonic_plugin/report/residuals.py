"""Checks of the residuals: their size, their distribution and their spatial autocorrelation."""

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
    """The section "How well it fits"."""

    size: str  # sentences on how close the fitted values are to the prices
    autocorrelation: str  # sentences on Moran's I
    autocorrelated: bool  # in a way that the model does not allow for
    plots: list[Picture]
    map: Picture


def check_residuals(result: Result, progress: Progress = silent) -> ResidualCheck:
    scale = PriceScale(result.sample.target, result.sample.log_target)
    residuals = result.values["residual"]
    if result.held_out_errors is not None and "loo_rmse" in result.statistics:
        return _check_kriged(result, result.held_out_errors, scale, progress)
    moran_i = run_cancellable(
        partial(neighbour_correlation, result.sample.coordinates, residuals), lambda: progress(0.0)
    )
    autocorrelated = is_notable(moran_i, len(residuals)) and result.details.get("residuals") != "correlated"
    plots = [
        _against_fitted(result.values["fitted"], residuals, scale),
        _histogram(residuals, tr("Spread of the residuals"), plot_label("Residual")),
    ]
    progress(0.8)
    return ResidualCheck(
        size=_size(residuals, scale),
        autocorrelation=_autocorrelation(result, moran_i, autocorrelated),
        autocorrelated=autocorrelated,
        plots=plots,
        map=site_map(result, "residual", scale=scale),
    )


def _check_kriged(result: Result, held_out_errors: Vector, scale: PriceScale, progress: Progress) -> ResidualCheck:
    """Each fitted value holds part of its own price here, so the residuals are too small and show no correlation."""
    statistics = result.statistics
    size = formats.paragraph(
        tr(
            "When a sale is valued from the other sales (leave-one-out), the RMSE is {rmse}.",
            rmse=formats.number(statistics["loo_rmse"]),
        ),
        scale.note or tr("Sizes are on the log scale, where 0.10 is about 10%."),
        tr(
            "The RMSE of the fitted values is {rmse}, but that flatters the model: each of them uses the sale's own "
            "price, through kriging. Expect larger errors far from any sale.",
            rmse=formats.number(statistics["rmse"]),
        ),
    )
    autocorrelation = tr(
        "What neighbours share is part of the spatial effect, and the intervals allow for it. The residuals on the "
        "map are what is left, so they show odd prices but cannot test for spatial autocorrelation."
    )
    standardised = held_out_errors / (held_out_errors.std() or 1.0)
    plots = [
        _against_fitted(result.values["fitted"], result.values["residual"], scale),
        _histogram(standardised, tr("Spread of the leave-one-out errors"), plot_label("Standardised error")),
    ]
    progress(0.8)
    return ResidualCheck(size, autocorrelation, False, plots, site_map(result, "residual", scale=scale))


def _size(residuals: Vector, scale: PriceScale) -> str:
    errors = np.abs(scale.change(-residuals))  # of each fitted value, relative to its price
    median, ninth_decile = map(scale.size, np.quantile(errors, [0.5, 0.9]))
    return formats.paragraph(
        tr(
            "Half of the fitted values are within {half} of the price, and nine in ten within {most}.",
            half=median,
            most=ninth_decile,
        ),
        scale.note,
        tr("These are the rows that were fitted: expect larger errors for other properties."),
    )


def _autocorrelation(result: Result, moran_i: float, autocorrelated: bool) -> str:
    kind = result.details.get("residuals")  # only the mixed models and the lasso have one
    if kind == "correlated":
        verdict = tr("The intervals in this report allow for what neighbours share (spatial autocorrelation).")
    elif autocorrelated:
        verdict = tr(
            "The residuals are spatially autocorrelated: neighbours have similar residuals. So the intervals in this "
            "report are probably too narrow."
        )
    elif kind and "detail" in result.values:
        verdict = tr(
            "The local detail has taken what neighbours share out of these residuals. The coefficients' intervals do "
            "not allow for it."
        )
    elif result.details.get("ignores_correlation"):
        verdict = tr("Neighbours' residuals are somewhat more alike than this model expects (weak autocorrelation).")
    else:
        verdict = tr("There is little sign that neighbours have similar residuals (spatial autocorrelation).")
    statistic = tr(
        "Moran's I of the residuals, over each site's nearest neighbours, is {i}.", i=formats.fixed(moran_i, 2)
    )
    return formats.paragraph(verdict, statistic)


def _against_fitted(fitted: Vector, residuals: Vector, scale: PriceScale) -> Picture:
    label = plot_label("Fitted value, on the log scale") if scale.logged else plot_label("Fitted value")
    axes = drawing.canvas((3.5, 1.7), x=label, y=plot_label("Residual"))
    drawing.zero_line(axes)
    opacity = float(np.clip(1000 / len(fitted), 0.08, 0.7))  # many dots are paler, so that their density shows
    rows, note = drawing.dots_of(residuals)
    axes.plot(fitted[rows], residuals[rows], ".", color=drawing.BLUE, markersize=3, markeredgewidth=0, alpha=opacity)
    return drawing.picture(axes, tr("Residuals against fitted values"), tr("An even band around zero is good."), note)


def _histogram(residuals: Vector, title: str, label: str) -> Picture:
    axes = drawing.canvas((3.5, 1.5), x=label, y=plot_label("Rows"))
    bins = int(np.clip(np.sqrt(len(residuals)), 5, 60))  # the square-root rule, within what can be read
    edges = np.asarray(axes.hist(residuals, bins=bins, color=drawing.BLUE, alpha=0.5)[1])
    if residuals.std() > 0:
        x = np.linspace(edges[0], edges[-1], drawing.CURVE_POINTS)
        bin_width = edges[1] - edges[0]
        normal_counts = stats.norm.pdf(x, residuals.mean(), residuals.std()) * len(residuals) * bin_width
        axes.plot(x, normal_counts, color=drawing.INK, linewidth=1)
    return drawing.picture(axes, title, tr("The line is a normal curve."))
