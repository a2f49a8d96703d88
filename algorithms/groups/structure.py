"""The parameters of the additive mixed model: varying coefficients, curves, groups, and the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.language import tr

from .. import parameters as p

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample

    from ..options import Options


RESIDUALS = {
    "automatic": tr("Automatic: correlated if the data show it"),
    "independent": tr("Independent (as published)"),
    "correlated": tr("Correlated between neighbours"),
}


def structure_parameters(default_residuals: str) -> list[p.Parameter]:
    residuals = p.choice(
        "RESIDUALS",
        tr("Residuals"),
        tr(
            "In real prices, neighbours share what the model misses. Correlated residuals allow for that, for odd "
            "prices, and for how built-up a place is. Without them, intervals are too narrow and chance patterns pass "
            "for effects."
        ),
        list(RESIDUALS.values()),
        default=list(RESIDUALS).index(default_residuals),
    )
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
        p.fields(
            "GROUPS",
            tr("Groups, such as the building"),
            tr("Fields with many different values. Each value gets a random effect, which is shrunk towards zero."),
            "INPUT",
        ),
        p.optional(residuals),
    ]


def check_structure(options: Options, sample: Sample) -> None:
    sample.terms_of(options.fields("VARYING"), tr("allowed to vary"))
    sample.terms_of(options.fields("SMOOTH"), tr("a smooth term"))


def structure_options(options: Options) -> dict[str, Any]:
    return {
        "varying": options.fields("VARYING"),
        "smooth": options.fields("SMOOTH"),
        "groups": options.fields("GROUPS"),
        "residuals": options.choice("RESIDUALS", list(RESIDUALS)),
        "local_detail": options.flag("LOCAL_DETAIL"),
    }
