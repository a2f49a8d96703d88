"""Moran's I as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Points, Vector
from ..data.table import count_reasons
from ..models.moran import CLUSTERS, Moran
from ..space.weights import Weights
from . import drawing, formats
from .drawing import Picture
from .html import page_template
from .maps import Frame
from .summary import FORMAT, Json

COLOURS = dict(zip(CLUSTERS, ("#b2182b", "#2166ac", "#ef8a62", "#67a9cf", "#c3c7cc", "#404040")))
MEANINGS = dict(
    zip(
        CLUSTERS,
        (
            "A high value among high values",
            "A low value among low values",
            "A high value among low values",
            "A low value among high values",
            "The neighbours' values could be chance",
            "Not tested",
        ),
    )
)


def weights_summary(weights: Weights, reasons: Vector, settings: Mapping[str, Any], warnings: Sequence[str]) -> Json:
    """`reasons` says why each input row was left out, and is "" for those used."""
    return {
        "format": FORMAT,
        "settings": dict(settings),
        "warnings": list(dict.fromkeys([*warnings, *weights.warnings])),
        "rows": {"used": len(weights.counts), "left_out": count_reasons(reasons)},
        "weights": {"label": weights.label, "standardised": weights.standardised, **weights.statistics},
    }


def moran_summary(result: Moran, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    reasons = result.columns["left_out"].fillna("").to_numpy(dtype=object)
    summary = weights_summary(result.weights, reasons, settings, [*warnings, *result.warnings])
    return {**summary, "statistics": dict(result.statistics), "clusters": result.clusters}


def moran_findings(result: Moran, field: str) -> list[str]:
    statistics, clusters, level = result.statistics, result.clusters, result.significance
    p = statistics.get("permutation_p", statistics["p_value"])
    verdict = "Neighbours have similar values" if statistics["moran_z"] > 0 else "Neighbours have dissimilar values"
    tested = len(result.coordinates) - clusters["no neighbours"]
    chance = (
        f"On average, at most {100 * level:g}% of those are false discoveries."
        if "local_q" in result.columns
        else f"With no pattern at all, about {level * tested:,.0f} would be marked by chance."
    )
    return [
        f'{verdict if p <= level else "There is no clear sign that neighbours are alike in their values"} of "{field}":'
        f" Moran's I is {formats.fixed(statistics['moran_i'], 3)} "
        f"(z = {formats.fixed(statistics['moran_z'], 2)}, p {'' if p < 0.001 else '= '}{formats.p_value(p)}).",
        f"Of {formats.counted(tested, 'site')}, {clusters['high-high']:,} are in high clusters, "
        f"{clusters['low-low']:,} in low clusters, and {clusters['high-low'] + clusters['low-high']:,} stand out from "
        f"their neighbours. {chance}",
    ]


def moran_report(result: Moran, field: str, summary: Json, command: str | None = None) -> str:
    return page_template("moran").render(
        field=field,
        summary=summary,
        findings=moran_findings(result, field),
        meanings=MEANINGS,
        plots=[_scatterplot(result, field), _cluster_map(result)],
        command=command,
        version=__version__,
    )


def _scatterplot(result: Moran, field: str) -> Picture:
    axes = drawing.canvas((3.5, 3.4), x=f"{field} (standard score)", y="Neighbours' scores, weighted")
    points = result.used[["score", "score_lag"]].to_numpy()
    drawing.zero_line(axes)
    axes.axvline(0, color=drawing.GREY, linewidth=0.7, zorder=1)
    _dots(axes, points, result)
    ends = np.array([points[:, 0].min(), points[:, 0].max()])
    axes.plot(
        ends, np.polyval(np.polyfit(points[:, 0], points[:, 1], 1), ends), color=drawing.INK, linewidth=1, zorder=3
    )
    above = {"loc": "lower center", "bbox_to_anchor": (0.45, 1), "ncol": 3, "columnspacing": 0.4, "handletextpad": 0}
    axes.legend(frameon=False, fontsize=drawing.FONT_SIZE, markerscale=5 / _dot_size(points), **above)
    plain = result.weights.standardised and result.weights.counts.all()
    return drawing.picture(axes, "Moran scatterplot", "The line's slope is Moran's I." if plain else "")


def _cluster_map(result: Moran) -> Picture:
    frame = Frame.around(result.coordinates)
    axes = frame.axes()
    axes.set_facecolor("#f6f7f8")
    _dots(axes, result.coordinates, result)
    return drawing.picture(axes, "Clusters", f"Colours as in the scatterplot. {frame.note}")


def _dots(axes: Any, points: Points, result: Moran) -> None:
    size, kinds = _dot_size(points), result.used["cluster"].to_numpy()
    for name, colour in COLOURS.items():
        if (kinds == name).any():
            style = {"color": colour, "markersize": size, "markeredgewidth": 0, "label": name}
            axes.plot(*points[kinds == name].T, "o", zorder=1.5 if name == "not significant" else 2, **style)


def _dot_size(points: Points) -> float:
    return float(np.clip(90 / np.sqrt(len(points)), 1.5, 5))
