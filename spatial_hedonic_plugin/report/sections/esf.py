"""The report of `esf`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...models.study import Study
from ...progress import Progress, part
from .. import drawing
from ..effects import PriceScale
from ..formats import fixed, listed, quoted
from ..maps import Frame, View, surface_maps
from ..structure import structure_context
from ..summary import Json, chosen_fit, fits_of, main_group
from ..varying import varying_part, widest_spread

TITLE = "What location does to prices"
HEADINGS = {
    "ols": "The predictors alone",
    "esf": "With a spatial effect",
    "svc": "With varying coefficients too",
    "lasso": "With the eigenvectors that the lasso keeps",
}


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    plain, fit = fits_of(summary, group)[0], chosen_fit(summary, group)
    scale, (low, high) = PriceScale.of(fit), fit["details"]["spatial_deciles"]
    shares = [fixed(100 * each["statistics"]["r_squared"]) for each in (plain, fit)]
    prefix = f"{group['group']}: " if group["group"] else ""
    first = "The eigenvectors find no pattern over space in the price of an average property."
    if high - low > 1e-2 * fit["statistics"]["rmse"]:
        first = (
            f"An average property is {scale.words(high - low)}{'' if scale.logged else f', in {scale.unit},'} at a "
            "dear location than at a cheap one (the 90th percentile of the sites against the 10th)."
        )
    sentences = [
        prefix + first,
        f"The predictors alone explain {shares[0]}% of the variation, and this model {shares[1]}%.",
    ]
    if "r_squared_without_detail" in fit["statistics"]:
        sentences.append(
            "That includes the detail of the nearest sales, which the map of the spatial effect leaves out. "
            f"Without it, the share is {fixed(100 * fit['statistics']['r_squared_without_detail'])}%."
        )
    varies = varying_part(fit)
    constant = [quoted(term) for term in fit["details"]["bands"] if term not in varies and term != "intercept"]
    if constant:
        sentences.append(f"The effect of {listed(constant)} shows no sign of varying over space, and is held constant.")
    return [*sentences, *widest_spread(fit, group)]


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, result = main_group(summary), study.main
    fit, view = chosen_fit(summary, group), View(Frame.around(result.sample.coordinates))
    return {
        "headings": HEADINGS,
        "path": [_path(fit)] if "path" in fit["details"] else [],
        "maps": surface_maps(result, {"spatial": view}, scale=PriceScale.of(fit), progress=part(progress, 0, 0.3)),
        **structure_context(result, fit, group, part(progress, 0.3, 1)),
    }


def _path(fit: Json) -> drawing.Picture:
    path, statistics = fit["details"]["path"], fit["statistics"]
    axes = drawing.canvas(x="log10 of the penalty", y="Cross-validated RMSE")
    axes.plot(np.log10(path["penalty"]), path["cv_rmse"], color=drawing.BLUE)
    axes.axvline(np.log10(statistics["penalty"]), color=drawing.GREY, linewidth=0.7)
    return drawing.picture(axes, "The choice of penalty", f"{statistics['nonzero']:,} coefficients are not zero.")
