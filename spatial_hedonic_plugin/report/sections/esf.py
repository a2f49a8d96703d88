"""The report of `esf`, the eigenvector spatial filter."""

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
# A spatial effect counts as absent if its 10th and 90th percentiles differ by no more than this share of the RMSE.
NEGLIGIBLE_SPREAD = 0.01


def findings(summary: Json) -> list[str]:
    group = main_group(summary)
    ols = fits_of(summary, group)[0]
    fit = chosen_fit(summary, group)
    sentences = [_spatial_effect(fit), _variance_explained(ols["statistics"], fit["statistics"])]
    varying = varying_part(fit)
    candidates = fit["details"]["bands"]  # the terms that were allowed to vary
    constant = [quoted(term) for term in candidates if term not in varying and term != "intercept"]
    if constant:
        sentences.append(
            tr(
                "The effect of {terms} shows no sign of varying over space, and is held constant.",
                terms=listed(constant),
            )
        )
    return [*sentences, *spread_findings(fit, group)]


def _spatial_effect(fit: Json) -> str:
    low, high = fit["details"]["spatial_deciles"]
    if high - low <= NEGLIGIBLE_SPREAD * fit["statistics"]["rmse"]:
        return tr("The eigenvectors find no pattern over space in the price of an average property.")
    return tr(
        "An average property is {dearer} at an expensive location than at a cheap one (the 90th percentile of the "
        "spatial effect against the 10th).",
        dearer=PriceScale.of(fit).words(high - low),
    )


def _variance_explained(ols_statistics: Json, statistics: Json) -> str:
    if "loo_rmse" in statistics and "r_squared_without_detail" not in statistics:
        # R² = 1 - RMSE² / variance, so the variance follows from least squares.
        unexplained = (1 - ols_statistics["r_squared"]) * (statistics["loo_rmse"] / ols_statistics["rmse"]) ** 2
        return tr(
            "The predictors alone explain {before}% of the variation, and this model {after}% when each sale is "
            "valued from the other sales (leave-one-out).",
            before=fixed(100 * ols_statistics["r_squared"]),
            after=fixed(100 * (1 - unexplained)),
        )
    shares = tr(
        "The predictors alone explain {before}% of the variation, and this model {after}%.",
        before=fixed(100 * ols_statistics["r_squared"]),
        after=fixed(100 * statistics["r_squared"]),
    )
    if "r_squared_without_detail" not in statistics:
        return shares
    detail = tr(
        "That includes the local detail: the kriged residuals of the nearest sales, which the map of the spatial "
        "effect leaves out. Without it, the share is {share}%.",
        share=fixed(100 * statistics["r_squared_without_detail"]),
    )
    return paragraph(shares, detail)


def context(study: Study, summary: Json, progress: Progress) -> dict[str, Any]:
    result = study.main
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    view = View(Frame.around(result.sample.coordinates), scale=PriceScale.of(fit))
    return {
        "headings": HEADINGS,
        "warns_of_autocorrelation": fit["name"] != "lasso",
        "lasso_plots": [_lasso_path(fit)] if "path" in fit["details"] else [],
        "maps": surface_maps(result, {"spatial": view}, progress=part(progress, 0, 0.3)),
        **structure_context(result, fit, group, part(progress, 0.3, 1)),
    }


def _lasso_path(fit: Json) -> drawing.Picture:
    """The cross-validated error against the lasso's penalty."""
    path = fit["details"]["path"]
    axes = drawing.canvas(x=plot_label("Penalty"), y=plot_label("Cross-validated RMSE"))
    axes.plot(path["penalty"], path["cv_rmse"], color=drawing.BLUE)
    drawing.vertical_line(axes, fit["statistics"]["penalty"])
    drawing.logarithmic(axes, "x")
    note = tr(
        "The line marks the choice. Coefficients that are not zero there: {count:,}.",
        count=fit["statistics"]["nonzero"],
    )
    return drawing.picture(axes, tr("The choice of penalty"), note)
