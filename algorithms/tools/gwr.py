"""Geographically weighted regression, with a local spatial lag and regimes (Páez, Uchida & Miyamoto)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress

from .. import parameters as p
from ..checks import rehearse, unread_table
from ..fit import FitTool, fit_samples
from ..groups.sample import regime_parameter
from ..groups.weights import check_neighbours, chosen_for_neighbours, read_neighbours, weights_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..layers.reader import Layer
    from ..run import Run

KERNELS = {
    "adaptive_bisquare": tr("Adaptive bisquare"),
    "fixed_gaussian": tr("Fixed Gaussian"),
    "adaptive_gaussian": tr("Adaptive Gaussian"),
    "fixed_bisquare": tr("Fixed bisquare"),
    "adaptive_exponential": tr("Adaptive exponential"),
    "fixed_exponential": tr("Fixed exponential"),
}
CRITERIA = {"aicc": tr("AICc"), "cv": tr("Leave-one-out cross-validation")}


class Gwr(FitTool):
    title = tr("Geographically weighted regression")
    purpose = tr("Fits a regression around every place, and maps its coefficients.")
    keywords = tr("gwr,local,varying coefficients,kernel,bandwidth,spillover,regimes")
    labels = ("REGIME",)

    def model_parameters(self) -> Iterable[p.Parameter]:
        yield p.choice(
            "KERNEL", tr("Kernel"), tr("An adaptive kernel is wider where sites are sparse."), list(KERNELS.values())
        )
        yield p.number(
            "BANDWIDTH",
            tr("Bandwidth (rows if adaptive, metres if fixed)"),
            tr(
                "A number of rows for an adaptive kernel, or metres for a fixed one. If empty, the tool searches "
                "for the best."
            ),
        )
        yield p.flag(
            "SPATIAL_LAG",
            tr("Local spatial lag"),
            tr(
                "Also estimates, at each place, how strongly a price depends on its neighbours' prices. The "
                "neighbours are set under Advanced."
            ),
            False,
        )
        yield from p.advanced(*_advanced(), *weights_parameters())
        yield p.layer_output(
            "LOCATION_ESTIMATES",
            tr("Estimates at the other places"),
            tr("Each of the other places, which are chosen under Advanced, with its local coefficients."),
            optional=True,
        )

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield from super().headlines()
        yield QgsProcessingOutputNumber("BANDWIDTH_USED", tr("Bandwidth"))
        yield QgsProcessingOutputNumber("AICC", tr("AICc"))

    def check_model(self, run: Run, sample: Sample) -> None:
        from spatial_hedonic_plugin.models.gwr.model import fit_gwr

        if run.given("LOCATIONS"):
            unread_table(run, "LOCATIONS", [run.text("LOCATION_NAME")])
        elif run.outputs.wants("LOCATION_ESTIMATES"):
            raise InputError(
                tr("LOCATION_ESTIMATES needs places to estimate at. Choose a layer for LOCATIONS, under Advanced.")
            )
        if run.flag("SPATIAL_LAG"):
            check_neighbours(run)
        rehearse(fit_gwr, sample, **_options(run))

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.data.values import read_labels
        from spatial_hedonic_plugin.models.gwr.model import fit_gwr

        regime = run.text("REGIME")
        layer = _locations(run)
        options = _options(run)
        if run.flag("SPATIAL_LAG"):
            options["spatial_lag"] = read_neighbours(run)
        else:
            ignored = chosen_for_neighbours(run, "WEIGHTS", "GWT_VALUES")
            run.warn(*(tr("{name} is ignored, since SPATIAL_LAG is off.", name=name) for name in ignored))
        if layer is not None:
            options["locations"] = layer.coordinates
            for option, field in (("location_regimes", regime), ("location_names", run.text("LOCATION_NAME"))):
                options[option] = read_labels(layer.frame[field]).tolist() if field in layer.frame else None
        study = fit_samples(fit_gwr, samples, progress=progress, **options)
        if layer is not None:
            _write_locations(run, layer, study)
        return study

    def finish(self, run: Run, study: Study) -> Mapping[str, Any]:
        statistics = study.main.statistics
        return {"BANDWIDTH_USED": statistics["bandwidth"], "AICC": statistics["aicc"]}


def _advanced() -> list[p.Parameter]:
    return [
        p.choice(
            "CRITERION", tr("Choose the bandwidth by"), tr("The paper uses cross-validation."), list(CRITERIA.values())
        ),
        p.integer(
            "SEARCH_SAMPLE",
            tr("Rows on which to score each bandwidth"),
            tr("A random sample, for speed. If empty: all rows, up to 10,000."),
        ),
        p.fields(
            "GLOBAL_TERMS", tr("Predictors that do not vary"), tr("They keep one coefficient everywhere."), "INPUT"
        ),
        regime_parameter(),
        p.layer(
            "LOCATIONS",
            tr("Other places to estimate at"),
            tr("Any places, such as stations."),
            [p.ANY_GEOMETRY],
            optional=True,
        ),
        p.field("LOCATION_NAME", tr("Name field of the other places"), tr("For the report's table."), "LOCATIONS"),
    ]


def _options(run: Run) -> dict[str, Any]:
    return {
        "kernel": run.choice("KERNEL", list(KERNELS)),
        "bandwidth": run.optional_number("BANDWIDTH"),
        "criterion": run.choice("CRITERION", list(CRITERIA)),
        "search_sample": run.integer("SEARCH_SAMPLE") if run.given("SEARCH_SAMPLE") else None,
        "regime": run.text("REGIME"),
        "global_terms": run.fields("GLOBAL_TERMS"),
        "seed": run.integer("SEED"),
    }


def _locations(run: Run) -> Layer | None:
    """The layer LOCATIONS, with the field REGIME if the layer has it."""
    if not run.given("LOCATIONS"):
        return None
    regime = run.text("REGIME") if run.text("REGIME") in run.read.field_names("LOCATIONS") else None
    return run.read.points("LOCATIONS", [run.text("LOCATION_NAME"), regime])


def _write_locations(run: Run, layer: Layer, study: Study) -> None:
    import pandas as pd

    from spatial_hedonic_plugin.models.result import Legend

    from ..outputs.panel import Level
    from ..outputs.styles import Look

    columns = {}
    legends = dict(study.legends)
    for result in study.results:
        for name, column in result.tables["locations"].drop(columns="location").items():
            columns[study.band_name(result, name)] = column
        regime = study.band_name(result, "regime")
        legends[regime] = Legend(
            tr("Regime") if regime == "regime" else tr("Regime ({group})", group=result.sample.group)
        )
    run.outputs.joined("LOCATION_ESTIMATES", layer, pd.DataFrame(columns), Look(legends, level=Level.STATIONS))
