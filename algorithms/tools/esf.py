"""Eigenvector spatial filtering, and spatially varying coefficients."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress

from .. import parameters as p
from ..fit import FitTool
from ..groups.eigenvectors import eigenvector_options, eigenvector_parameters
from ..groups.structure import structure_options, structure_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run

ESTIMATORS = {"random_effects": tr("Random effects"), "lasso": tr("Lasso, with a cross-validated penalty")}


class Esf(FitTool):
    title = tr("Spatial filter and varying coefficients")
    keywords = tr("esf,re-esf,svc,eigenvector,moran,smooth,spline,random effects,lasso")
    labels = ("GROUPS",)

    def model_parameters(self) -> Iterable[p.Parameter]:
        yield from structure_parameters()
        yield p.fields(
            "GROUPS",
            tr("Groups"),
            tr("Fields with many values, such as the building. Each value gets an effect, drawn towards zero."),
            "INPUT",
        )
        yield from p.advanced(
            p.choice(
                "ESTIMATOR", tr("Estimator"), tr("The lasso gives no standard errors."), list(ESTIMATORS.values())
            ),
            p.flag(
                "FORCE_VARYING",
                tr("Let all the named predictors vary"),
                tr("Otherwise BIC decides which of them really do."),
                False,
            ),
            p.number(
                "EIGENVALUE_RATIO",
                tr("Lasso: smallest eigenvalue, as a share of the largest"),
                tr("A lower share admits finer patterns."),
                0.25,
            ),
            *eigenvector_parameters(),
        )

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.esf.model import fit_esf
        from spatial_hedonic_plugin.models.study import fit_each

        options = {
            "estimator": run.choice("ESTIMATOR", list(ESTIMATORS)),
            "force_varying": run.flag("FORCE_VARYING"),
            "groups": run.fields("GROUPS"),
            "eigenvalue_ratio": run.number("EIGENVALUE_RATIO"),
            **structure_options(run),
            **eigenvector_options(run),
        }
        return fit_each(samples, lambda sample, own: fit_esf(sample, progress=own, **options), progress=progress)
