"""The report of `esf`."""

from __future__ import annotations

from typing import Any

from ...language import listed, quoted, tr
from ...models.study import Study
from ...progress import Progress, part
from .. import drawing
from ..effects import PriceScale
from ..fonts import plot_label
from ..formats import fixed, paragraph
from ..maps import Frame, View, surface_maps
from ..structure import structure_context
from ..summary import Json, chosen_fit, fits_of, main_group
from ..varying import spread_findings, varying_part

TITLE = tr("What location does to prices")
HEADINGS = {
    "ols": tr("The predictors alone"),
    "esf": tr("With a spatial effect"),
    "svc": tr("With varying coefficients too"),
    "lasso": tr("With the eigenvectors that the lasso keeps"),
}


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    plain, fit = fits_of(summary, group)[0], chosen_fit(summary, group)
    sentences, varies = [_location(fit), _explained(plain["statistics"], fit["statistics"])], varying_part(fit)
    constant = [quoted(term) for term in fit["details"]["bands"] if term not in varies and term != "intercept"]
    if constant:
        sentences.append(
            tr(
                "The effect of {terms} shows no sign of varying over space, and is held constant.",
                terms=listed(constant),
            )
        )
    return [*sentences, *spread_findings(fit, group)]


def _location(fit: Json) -> str:
    low, high = fit["details"]["spatial_deciles"]
    if high - low <= 1e-2 * fit["statistics"]["rmse"]:
        return tr("The eigenvectors find no pattern over space in the price of an average property.")
    return tr(
        "An average property is {dearer} at a dear location than at a cheap one (the 90th percentile of the sites "
        "against the 10th).",
        dearer=PriceScale.of(fit).words(high - low),
    )


def _explained(plain: Json, own: Json) -> str:
    before, after = (fixed(100 * statistics["r_squared"]) for statistics in (plain, own))
    shares = tr(
        "The predictors alone explain {before}% of the variation, and this model {after}%.", before=before, after=after
    )
    if "r_squared_without_detail" not in own:
        return shares
    detail = tr(
        "That includes the detail of the nearest sales, which the map of the spatial effect leaves out. "
        "Without it, the share is {share}%.",
        share=fixed(100 * own["r_squared_without_detail"]),
    )
    return paragraph(shares, detail)


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    group, result = main_group(summary), study.main
    fit, frame = chosen_fit(summary, group), Frame.around(result.sample.coordinates)
    return {
        "headings": HEADINGS,
        "path": [_path(fit)] if "path" in fit["details"] else [],
        "maps": surface_maps(
            result, {"spatial": View(frame, scale=PriceScale.of(fit))}, progress=part(progress, 0, 0.3)
        ),
        **structure_context(result, fit, group, part(progress, 0.3, 1)),
    }


def _path(fit: Json) -> drawing.Picture:
    path, statistics = fit["details"]["path"], fit["statistics"]
    axes = drawing.canvas(x=plot_label("Penalty"), y=plot_label("Cross-validated RMSE"))
    axes.plot(path["penalty"], path["cv_rmse"], color=drawing.BLUE)
    axes.axvline(statistics["penalty"], color=drawing.GREY, linewidth=0.7)
    drawing.logarithmic(axes, "x")
    note = tr(
        "The line marks the choice. Coefficients that are not zero there: {count:,}.", count=statistics["nonzero"]
    )
    return drawing.picture(axes, tr("The choice of penalty"), note)
