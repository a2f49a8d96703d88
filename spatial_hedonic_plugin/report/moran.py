"""Moran's I as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Points, Vector
from ..language import counted, tr
from ..models.moran import CLUSTERS, Moran
from ..space.weights import Weights
from . import drawing, formats
from .drawing import Picture
from .fonts import plot_label
from .maps import Frame
from .page import render_page
from .repeat import Repeat
from .reporter import Reporter
from .summary import Json, run_summary

COLOURS = dict(zip(CLUSTERS, ("#b2182b", "#2166ac", "#ef8a62", "#67a9cf", "#c3c7cc", "#404040")))
NAMES = dict(
    zip(
        CLUSTERS,
        (
            tr("High among high"),
            tr("Low among low"),
            tr("High among low"),
            tr("Low among high"),
            tr("Could be chance"),
            tr("Not tested"),
        ),
    )
)


def weights_summary(weights: Weights, reasons: Vector, settings: Mapping[str, Any], warnings: Sequence[str]) -> Json:
    return run_summary(reasons, settings, [*warnings, *weights.warnings], weights=weights.summary)


def moran_summary(result: Moran, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    reasons = result.columns["left_out"].fillna("").to_numpy(dtype=object)
    summary = weights_summary(result.weights, reasons, settings, [*warnings, *result.warnings])
    return {**summary, "statistics": dict(result.statistics), "clusters": result.clusters}


def moran_findings(result: Moran, field: str) -> list[str]:
    return [_global_finding(result, field), _local_finding(result)]


def _global_finding(result: Moran, field: str) -> str:
    statistics = result.statistics
    p_value = statistics.get("permutation_p", statistics["p_value"])
    if p_value > result.significance:
        verdict = tr('There is no clear sign that neighbours are alike in their values of "{field}".', field=field)
    elif statistics["moran_z"] > 0:
        verdict = tr('Neighbours have similar values of "{field}".', field=field)
    else:
        verdict = tr('Neighbours have dissimilar values of "{field}".', field=field)
    test = tr(
        "Moran's I is {i} (z = {z}, {p}).",
        i=formats.fixed(statistics["moran_i"], 3),
        z=formats.fixed(statistics["moran_z"], 2),
        p=formats.p_equals(p_value),
    )
    return formats.paragraph(verdict, test)


def _local_finding(result: Moran) -> str:
    """The counts of clusters and outliers by local Moran's I (LISA), and how many of them chance would give."""
    clusters = result.clusters
    tested = len(result.coordinates) - clusters["no neighbours"]
    counts = tr(
        "Of {sites}, {high:,} are in high clusters, {low:,} in low clusters, and {odd:,} stand out from their "
        "neighbours.",
        sites=counted(tested, "site"),
        high=clusters["high-high"],
        low=clusters["low-low"],
        odd=clusters["high-low"] + clusters["low-high"],
    )
    level = result.significance
    if "local_q" in result.columns:  # the false discovery rate was controlled
        chance = tr("On average, at most {share:g}% of those are false discoveries.", share=100 * level)
    else:
        chance = tr("With no pattern at all, about {count:,.0f} would be marked by chance.", count=level * tested)
    return formats.paragraph(counts, chance)


def moran_report(result: Moran, field: str, summary: Json, command: Repeat | None = None) -> str:
    findings = moran_findings(result, field)
    plots = [_cluster_map(result), _scatterplot(result)]
    return render_page("moran", summary, findings, command, field=field, names=NAMES, colours=COLOURS, plots=plots)


def moran_reporter(field: str) -> Reporter[Moran]:
    return Reporter(
        summary=moran_summary,
        findings=lambda result: moran_findings(result, field),
        page=lambda result, summary, command: moran_report(result, field, summary, command),
    )


def _scatterplot(result: Moran) -> Picture:
    axes = drawing.canvas(
        (3.5, 3.4), x=plot_label("The site's own standard score"), y=plot_label("Spatial lag of the scores")
    )
    points = result.used[["score", "score_lag"]].to_numpy()
    drawing.zero_line(axes)
    drawing.vertical_line(axes, 0, zorder=1)
    _draw_by_cluster(axes, points, result)
    scores, lags = points.T
    ends = np.array([scores.min(), scores.max()])
    regression_line = np.polyval(np.polyfit(scores, lags, 1), ends)
    axes.plot(ends, regression_line, color=drawing.INK, linewidth=1, zorder=3)
    # The slope is z'Wz / z'z. Moran's I is that times n / sum(W), which is 1 if every row of W adds up to 1.
    slope_is_moran_i = result.weights.standardised and result.weights.counts.all()
    note = tr("The line's slope is Moran's I.") if slope_is_moran_i else ""
    return drawing.picture(axes, tr("Moran scatterplot"), note)


def _cluster_map(result: Moran) -> Picture:
    frame = Frame.around(result.coordinates)
    axes = frame.axes()
    axes.set_facecolor("#f6f7f8")
    _draw_by_cluster(axes, result.coordinates, result)
    return drawing.picture(axes, tr("Where the clusters are"), tr("Colours are as in the table."), frame.note)


def _draw_by_cluster(axes: Any, points: Points, result: Moran) -> None:
    """Draws a dot for each site in its cluster's colour, with the significant ones on top."""
    size = float(np.clip(90 / np.sqrt(len(points)), 1.5, 5))  # many dots are smaller
    clusters = result.used["cluster"].to_numpy()
    for name, colour in COLOURS.items():
        if (clusters == name).any():
            style = {"color": colour, "markersize": size, "markeredgewidth": 0}
            axes.plot(*points[clusters == name].T, "o", zorder=1.5 if name == "not significant" else 2, **style)
