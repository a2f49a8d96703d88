"""Eigenvector spatial filtering, and spatially varying coefficients."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress

from .. import parameters as p
from ..checks import rehearse
from ..fit import FitTool, fit_samples
from ..groups.eigenvectors import check_ratio, eigenvector_options, eigenvector_parameters, ratio_parameter
from ..groups.structure import check_structure, structure_options, structure_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run

ESTIMATORS = {"random_effects": tr("Random effects"), "lasso": tr("Lasso, with a cross-validated penalty")}


class Esf(FitTool):
    title = tr("Spatial filter and varying coefficients")
    purpose = tr("Maps the value of location, and how the price of each attribute varies over space.")
    keywords = tr("esf,re-esf,svc,eigenvector,moran,smooth,spline,random effects,lasso")
    labels = ("GROUPS",)

    def model_parameters(self) -> Iterable[p.Parameter]:
        yield from p.mostly_advanced(structure_parameters("independent"), "VARYING", "SMOOTH")
        yield from p.advanced(
            p.choice(
                "ESTIMATOR",
                tr("Estimator"),
                tr("The lasso gives no standard errors, and takes no curves, groups or correlated residuals."),
                list(ESTIMATORS.values()),
            ),
            p.flag(
                "FORCE_VARYING",
                tr("Let all the named predictors vary"),
                tr("If this is off, BIC decides which of them vary."),
                False,
            ),
            ratio_parameter(tr("Lasso: smallest eigenvalue ratio")),
            *eigenvector_parameters(),
        )

    def check_model(self, run: Run, sample: Sample) -> None:
        from spatial_hedonic_plugin.models.esf.model import fit_esf

        options = _options(run)
        rehearse(fit_esf, sample, **options)
        check_structure(run, sample)
        if options["estimator"] == "lasso":
            check_ratio(run)

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.esf.model import fit_esf

        return fit_samples(fit_esf, samples, progress=progress, **_options(run))


def _options(run: Run) -> dict[str, Any]:
    return {
        "estimator": run.choice("ESTIMATOR", list(ESTIMATORS)),
        "force_varying": run.flag("FORCE_VARYING"),
        "eigenvalue_ratio": run.number("EIGENVALUE_RATIO"),
        **structure_options(run),
        **eigenvector_options(run),
    }
