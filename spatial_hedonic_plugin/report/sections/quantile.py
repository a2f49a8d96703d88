"""The report of `quantile`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...data.terms import field_names
from ...language import examples, tr
from ...models.quantile.mean import with_mean_columns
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
# What fits on the page.
MAX_MAPPED_TERMS = 8
MAX_MAPPED_QUANTILES = 5
MAX_PATH_PLOTS = 12
MAX_TABLE_QUANTILES = 9


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fits = fits_of(summary, group)
    varying = _varying_terms(fits, group)
    if varying:
        variation = tr(
            "The effect of {terms} varies over space at one quantile or more. A small variation is often due to "
            "chance.",
            terms=examples(varying),
        )
    else:
        variation = tr("No predictor's effect is found to vary from place to place.")
    return [
        *_quantile_contrasts(fits, group),
        variation,
        *_spread_finding(chosen_fit(summary, group), group),
        tr(
            "A high quantile describes properties that are expensive for their attributes and place. They need not be "
            "the most expensive properties."
        ),
    ]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group = main_group(summary)
    fits = fits_of(summary, group)
    map_grid = _map_grid(with_mean_columns(study.main), fits, group, part(progress, 0, 0.9))
    path_plots = []
    for fit in _evenly_spaced(fits, MAX_PATH_PLOTS):
        if "path" in fit["details"]:
            progress(0.9)
            path_plots.append(_path_plot(fit))
    table_fits = _evenly_spaced(fits, MAX_TABLE_QUANTILES)
    return {
        "coefficients": [],  # the template has tables and maps in place of these two shared sections
        "maps": [],
        "quantiles": [fit["quantile"] for fit in table_fits],
        "mean_effects": _mean_effects(table_fits, group),
        "spreads": spreads(chosen_fit(summary, group), group),
        "paths": path_plots,
        **map_grid,
    }


def _varying_terms(fits: list[Json], group: Json) -> list[str]:
    """The terms, apart from the intercept, for which the lasso kept an eigenvector at some quantile."""
    return [term for term in list(group["terms"])[1:] if any(fit["coefficients"][term]["eigenvectors"] for fit in fits)]


def _quantile_contrasts(fits: list[Json], group: Json) -> list[str]:
    """Sentences that compare the first predictors' effects at the lowest and the highest quantile."""
    if len(fits) == 1:
        return []
    return [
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
    ]


def _spread_finding(fit: Json, group: Json) -> list[str]:
    """How the first varying effect differs between the sites. The list is empty if none varies."""
    at_quantile = tr("That is at quantile {quantile:g}.", quantile=fit["quantile"])
    return [paragraph(sentence, at_quantile) for sentence in spread_findings(fit, group)[:1]]


def _mean_effects(fits: list[Json], group: Json) -> list[Changes]:
    """Each predictor's mean effect over the sites, in each of `fits`."""
    scale = PriceScale.of(fits[0])
    rows = []
    for term, description in group["terms"].items():
        comparison, step = comparison_of(description)
        if comparison:
            changes = [scale.signed(fit["coefficients"][term]["estimate"] * step) for fit in fits]
            rows.append(Changes(term, comparison, changes))
    return rows


def _title(fit: Json) -> str:
    return tr("Quantile {quantile:g}", quantile=fit["quantile"])


def _evenly_spaced(fits: list[Json], max_count: int) -> list[Json]:
    positions = np.linspace(0, len(fits) - 1, min(max_count, len(fits))).round().astype(int)
    return [fits[position] for position in positions]


def _map_grid(result: Result, fits: list[Json], group: Json, progress: Progress) -> dict[str, Any]:
    """Peng & Inoue's figure 2: a row of maps for each varying term, with a column for the mean and each quantile."""
    stems = field_names(result.sample.names)
    varying = _varying_terms(fits, group)
    terms = [*varying[: MAX_MAPPED_TERMS - 1], "intercept"]
    has_mean = group["details"]["mean_model"] is not None
    titles = {"mean": tr("Mean")} if has_mean else {}  # of the columns, by the suffix of their fields
    titles.update({fit["name"]: _title(fit) for fit in _evenly_spaced(fits, MAX_MAPPED_QUANTILES)})
    n_columns = max(len(titles), 2)
    base_view = View(Frame.around(result.sample.coordinates), width=2 * WIDTH / n_columns, bar=False)
    field_rows = {term: [f"b_{stems[term]}_{suffix}" for suffix in titles] for term in terms}
    views = {field: base_view.of_term(term, group) for term, fields in field_rows.items() for field in fields}
    maps = dict(zip(views, surface_maps(result, views, progress=progress)))

    rows = []
    for term, fields in field_rows.items():
        view = views[fields[0]]
        key = colour_key(view_colours(result, views, fields[0]), view.scale, view.title or term)
        pictures = [drawing.Picture(title, maps[field].source) for title, field in zip(titles.values(), fields)]
        rows.append((key, pictures))
    n_omitted = (len(varying) + 1) * (len(fits) + has_mean) - len(views)
    omitted_note = tr("Maps that are not shown: {count:,}.", count=n_omitted) if n_omitted else ""
    return {"grid": rows, "grid_columns": n_columns, "grid_note": paragraph(base_view.frame.note, omitted_note)}


def _path_plot(fit: Json) -> drawing.Picture:
    """BIC against the penalty, with a circle at the chosen one."""
    path = fit["details"]["path"]
    statistics = fit["statistics"]
    axes = drawing.canvas(drawing.THIRD, x=plot_label("Penalty"), y="BIC")
    axes.plot(path["penalty"], path["bic"], ".-", color=drawing.BLUE, linewidth=1, markersize=3)
    axes.plot(statistics["penalty"], statistics["bic"], "o", color=drawing.COLOURS[1], fillstyle="none", markersize=8)
    drawing.logarithmic(axes, "x")
    return drawing.picture(axes, _title(fit))
