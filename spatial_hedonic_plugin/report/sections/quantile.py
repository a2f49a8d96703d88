"""The report of `quantile`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...data.terms import field_names
from ...language import examples, tr
from ...models.quantile.mean import with_mean
from ...models.result import Result
from ...models.study import Study
from ...progress import Progress, part
from .. import drawing
from ..coefficients import comparison_of
from ..colours import colour_key
from ..effects import PriceScale
from ..fonts import plot_label
from ..formats import paragraph
from ..maps import WIDTH, Frame, View, surface_maps, view_colours
from ..summary import Json, chosen_fit, fits_of, main_group
from ..varying import QUOTED, Changes, spread_findings, spreads

TITLE = tr("How price effects vary by place and by price level")
MAX_TERMS, MAX_QUANTILES = 8, 5  # in the grid of maps
MAX_PATHS = 12
MAX_COLUMNS = 9  # quantiles in the table of price changes


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fits = fits_of(summary, group)
    varying = _varying(fits, group)
    verdict = tr("No predictor's effect is found to vary from place to place.")
    if varying:
        verdict = tr(
            "A pattern over space is kept in the effect of {terms}, at one quantile or more. Chance alone often "
            "leaves one.",
            terms=examples(varying),
        )
    contrasts = [
        tr(
            "For {comparison}, the price changes on average by {low} at quantile {lowest:g}, and by {high} at "
            "quantile {highest:g}.",
            comparison=row.comparison,
            low=row.changes[0],
            lowest=fits[0]["quantile"],
            high=row.changes[-1],
            highest=fits[-1]["quantile"],
        )
        for row in _mean_effects(fits, group)[:QUOTED]
        if len(fits) > 1
    ]
    return [
        *contrasts,
        verdict,
        *_spread(chosen_fit(summary, group), group),
        tr("A high quantile stands for prices that are high for their attributes and place, not high in themselves."),
    ]


def _varying(fits: list[Json], group: Json) -> list[str]:
    """The predictors' terms that have a pattern at some quantile."""
    return [term for term in list(group["terms"])[1:] if any(fit["coefficients"][term]["eigenvectors"] for fit in fits)]


def _spread(fit: Json, group: Json) -> list[str]:
    where = tr("That is at quantile {quantile:g}.", quantile=fit["quantile"])
    return [paragraph(sentence, where) for sentence in spread_findings(fit, group)[:1]]


def _mean_effects(fits: list[Json], group: Json) -> list[Changes]:
    """Each predictor's mean effect over the sites, in each of `fits`."""
    scale, rows = PriceScale.of(fits[0]), []
    for term, about in group["terms"].items():
        words, step = comparison_of(about)
        if words:
            changes = [scale.signed(fit["coefficients"][term]["estimate"] * step) for fit in fits]
            rows.append(Changes(term, words, changes))
    return rows


def _title(fit: Json) -> str:
    return tr("Quantile {quantile:g}", quantile=fit["quantile"])


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, (result, mean) = main_group(summary), with_mean(study.main, part(progress, 0, 0.3))
    fits = fits_of(summary, group)
    grid, paths = _grid(result, fits, group, bool(mean), part(progress, 0.3, 0.9)), []
    for fit in (fit for fit in _spaced(fits, MAX_PATHS) if "path" in fit["details"]):
        progress(0.9)
        paths.append(_path(fit))
    return {
        "coefficients": [],
        "maps": [],
        "quantiles": [fit["quantile"] for fit in _spaced(fits, MAX_COLUMNS)],
        "mean_effects": _mean_effects(_spaced(fits, MAX_COLUMNS), group),
        "spreads": spreads(chosen_fit(summary, group), group),
        "paths": paths,
        "mean": mean,
        **grid,
    }


def _spaced(fits: list[Json], most: int) -> list[Json]:
    return [fits[at] for at in np.linspace(0, len(fits) - 1, min(most, len(fits))).round().astype(int)]


def _grid(result: Result, fits: list[Json], group: Json, mean: bool, progress: Progress) -> dict[str, Any]:
    """The paper's figure 2: a row of maps for each term that varies, and its key of colours."""
    names, varying = field_names(result.sample.names), _varying(fits, group)
    terms = [*varying[: MAX_TERMS - 1], "intercept"]
    titles = {"mean": tr("Mean")} if mean else {}
    titles.update({fit["name"]: _title(fit) for fit in _spaced(fits, MAX_QUANTILES)})
    across = max(len(titles), 2)
    plain = View(Frame.around(result.sample.coordinates), width=2 * WIDTH / across, bar=False)
    views = {f"b_{names[term]}_{name}": plain.of_term(term, group) for term in terms for name in titles}
    maps, rows = iter(surface_maps(result, views, progress=progress)), []
    for term, first in zip(terms, list(views)[:: len(titles)]):
        key = colour_key(view_colours(result, views, first), views[first].scale, views[first].title or term)
        rows.append((key, [drawing.Picture(title, next(maps).source) for title in titles.values()]))
    left_out = (len(varying) + 1) * (len(fits) + mean) - len(views)
    more = tr("Maps that are not shown: {count:,}.", count=left_out) if left_out else ""
    return {"grid": rows, "across": across, "grid_note": paragraph(plain.frame.note, more)}


def _path(fit: Json) -> drawing.Picture:
    path, statistics = fit["details"]["path"], fit["statistics"]
    axes = drawing.canvas(drawing.THIRD, x=plot_label("Penalty"), y="BIC")
    axes.plot(path["penalty"], path["bic"], ".-", color=drawing.BLUE, linewidth=1, markersize=3)
    axes.plot(statistics["penalty"], statistics["bic"], "o", color=drawing.COLOURS[1], fillstyle="none", markersize=8)
    drawing.logarithmic(axes, "x")
    return drawing.picture(axes, _title(fit))
