"""The global spatial models: lag, error, Durbin and related models (Karato 2007; Páez, Uchida & Miyamoto)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress

from .. import parameters as p
from ..checks import rehearse, unread
from ..fit import FitTool, fit_samples
from ..groups.sample import regime_parameter
from ..groups.weights import BASIC_PARAMETERS, check_neighbours, read_neighbours, weights_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run

MODELS = {
    "auto": tr("Chosen by the tests"),
    "ols": tr("Ordinary least squares"),
    "lag": tr("Spatial lag"),
    "error": tr("Spatial error"),
    "durbin": tr("Spatial Durbin"),
    "lag+error": tr("Spatial lag and error"),
    "slx": tr("Lagged predictors (SLX)"),
    "durbin_error": tr("Spatial Durbin error"),
}
METHODS = {"ml": tr("Maximum likelihood"), "moments": tr("Moments (2SLS, GM, GS2SLS)")}


class SpatialRegression(FitTool):
    title = tr("Spatial regression")
    purpose = tr("Estimates one price for each attribute, allowing for dependence between neighbours.")
    keywords = tr("sar,sem,sdm,slx,lag,error,durbin,ols,regimes,impacts,implicit price")
    labels = ("REGIME",)

    def model_parameters(self) -> Iterable[p.Parameter]:
        yield p.choice(
            "MODEL",
            tr("Model"),
            tr("The tests choose among least squares and the lag, error and Durbin models."),
            list(MODELS.values()),
        )
        yield from weights_parameters(*BASIC_PARAMETERS)
        yield from p.advanced(
            p.choice(
                "METHOD",
                tr("Estimate by"),
                tr("The moment estimators do not assume normal errors."),
                list(METHODS.values()),
            ),
            p.flag(
                "ROBUST",
                tr("Allow unequal error variances"),
                tr("Robust to heteroskedasticity. A model with a lag or an error must then be estimated by moments."),
                False,
            ),
            regime_parameter(),
        )

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield from super().headlines()
        yield QgsProcessingOutputNumber("RHO", tr("Coefficient of the spatial lag"))
        yield QgsProcessingOutputNumber("LAMBDA", tr("Coefficient of the spatial error"))

    def check_model(self, run: Run, sample: Sample) -> None:
        from spatial_hedonic_plugin.models.autoregressive.model import fit_spatial_regression

        check_neighbours(run)
        rehearse(fit_spatial_regression, unread(), unread(), **_options(run))

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.autoregressive.model import fit_spatial_regression

        return fit_samples(fit_spatial_regression, samples, read_neighbours(run), progress=progress, **_options(run))

    def finish(self, run: Run, study: Study) -> Mapping[str, Any]:
        rows = study.main.chosen.coefficients
        return {name.upper(): rows[name]["estimate"] if name in rows else None for name in ("rho", "lambda")}


def _options(run: Run) -> dict[str, Any]:
    return {
        "model": run.choice("MODEL", list(MODELS)),
        "method": run.choice("METHOD", list(METHODS)),
        "robust": run.flag("ROBUST"),
        "regime": run.text("REGIME"),
        "seed": run.integer("SEED"),
    }
