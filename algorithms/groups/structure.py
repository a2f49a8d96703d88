"""The parameters that give a predictor a spatially varying coefficient or a smooth curve, and add residual kriging."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.language import tr

from .. import parameters as p

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample

    from ..options import Options


def structure_parameters() -> list[p.Parameter]:
    return [
        p.fields(
            "VARYING",
            tr("Predictors whose effect may vary over space"),
            tr("Each gets a map of its coefficient. They must be among the predictors."),
            "INPUT",
        ),
        p.fields(
            "SMOOTH",
            tr("Predictors whose effect may bend"),
            tr("Each gets a smooth curve in place of a straight line. They must be among the predictors."),
            "INPUT",
        ),
        p.flag(
            "LOCAL_DETAIL",
            tr("Add the detail of the nearest sales"),
            tr(
                "Residual kriging: adds local variation that is too fine for the eigenvectors. It improves the "
                "values, and does not change the coefficients."
            ),
            False,
        ),
    ]


def check_structure(options: Options, sample: Sample) -> None:
    sample.terms_of(options.fields("VARYING"), tr("allowed to vary"))
    sample.terms_of(options.fields("SMOOTH"), tr("a smooth term"))


def structure_options(options: Options) -> dict[str, Any]:
    return {
        "varying": options.fields("VARYING"),
        "smooth": options.fields("SMOOTH"),
        "local_detail": options.flag("LOCAL_DETAIL"),
    }
