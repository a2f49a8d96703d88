"""The report of `quantile`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...data.terms import field_names
from ...models.quantile.mean import with_mean
from ...models.study import Study
from ...progress import Progress, part
from .. import drawing
from ..coefficients import comparison_of
from ..effects import PriceScale
from ..formats import counted, listed
from ..maps import Frame, View, surface_maps
from ..summary import Json, chosen_fit, fits_of, main_group
from ..varying import QUOTED, widest_spread

TITLE = "How price effects vary by place and by price level"
MOST_TERMS, MOST_QUANTILES = 8, 5  # in the grid of maps
MOST_PATHS = 12


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    fits, fit = fits_of(summary, group), chosen_fit(summary, group)
    varying = [
        term for term in list(group["terms"])[1:] if any(each["coefficients"][term]["eigenvectors"] for each in fits)
    ]
    if varying:
        named = varying if len(varying) <= MOST_TERMS else [*varying[:QUOTED], f"{len(varying) - QUOTED} more terms"]
        verdict = f"The lasso keeps a spatial pattern in the effect of {listed(named)}, at one quantile or more."
        verdict += " Chance alone often leaves one."
    else:
        verdict = "No predictor's effect is found to vary from place to place."
    spread = [f"At quantile {fit['quantile']:g}: f{sentence[1:]}" for sentence in widest_spread(fit, group)[:1]]
    return [
        f"{group['group']}: {verdict}" if group["group"] else verdict,
        *_contrasts(fits, group)[:QUOTED],
        *spread,
        "A high quantile stands for prices that are high for their attributes and place, not high in themselves.",
    ]


def _contrasts(fits: list[Json], group: Json) -> list[str]:
    """Each predictor's mean effect at the lowest quantile and at the highest."""
    scale, sentences = PriceScale.of(fits[0]), []
    for term, about in group["terms"].items():
        words, step = comparison_of(about, scale)
        if words and len(fits) > 1:
            low, high = (
                f"{scale.signed(fit['coefficients'][term]['estimate'] * step)} at quantile {fit['quantile']:g}"
                for fit in (fits[0], fits[-1])
            )
            words = words.replace(" (the estimate is an elasticity)", "")
            sentences.append(f"For {words}, the price changes on average by {low}, and by {high}.")
    return sentences


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, (result, mean) = main_group(summary), with_mean(study.main, part(progress, 0, 0.3))
    fits, names = fits_of(summary, group), field_names(result.sample.names)
    shown = {"mean": "Mean"} if mean else {}
    shown.update({fit["name"]: f"Quantile {fit['quantile']:g}" for fit in _spaced(fits, MOST_QUANTILES)})
    terms = sorted(names, key=lambda term: not any(fit["coefficients"][term]["sd"] for fit in fits))[:MOST_TERMS]
    terms.sort(key=lambda term: term == "intercept")
    columns = [f"b_{names[term]}_{name}" for term in terms for name in shown]
    view = View(Frame.around(result.sample.coordinates))
    left_out = len(names) * (len(fits) + bool(mean)) - len(columns)
    maps = surface_maps(result, dict.fromkeys(columns, view), progress=part(progress, 0.3, 0.9))
    paths = []
    for fit in (fit for fit in _spaced(fits, MOST_PATHS) if "path" in fit["details"]):
        progress(0.9)
        paths.append(_path(fit))
    return {
        "coefficients": [],
        "paths": paths,
        "maps": [],
        "grid": _grid(maps, terms, list(shown.values())),
        "mean": mean,
        "grid_note": " ".join([view.frame.note, f"Not shown: {counted(left_out, 'more map')}." if left_out else ""]),
    }


def _spaced(fits: list[Json], most: int) -> list[Json]:
    return [fits[at] for at in np.linspace(0, len(fits) - 1, min(most, len(fits))).round().astype(int)]


def _grid(maps: list[drawing.Picture], terms: list[str], titles: list[str]) -> dict[str, list[drawing.Picture]]:
    """The paper's figure 2."""
    pictures = iter(maps)
    return {term: [drawing.Picture(title, next(pictures).source) for title in titles] for term in terms}


def _path(fit: Json) -> drawing.Picture:
    path, statistics = fit["details"]["path"], fit["statistics"]
    axes = drawing.canvas((3.5, 1.8), x="Penalty", y="BIC")
    axes.plot(path["penalty"], path["bic"], ".-", color=drawing.BLUE, linewidth=1, markersize=3)
    axes.plot(statistics["penalty"], statistics["bic"], "o", color=drawing.COLOURS[1], fillstyle="none", markersize=8)
    axes.set_xscale("log")
    return drawing.picture(axes, f"Quantile {fit['quantile']:g}")
