"""Spatially varying quantile regression (Peng & Inoue)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress

from .. import parameters as p
from ..checks import rehearse
from ..fit import FitTool
from ..groups.eigenvectors import check_ratio, eigenvector_options, eigenvector_parameters, ratio_parameter

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run


class Quantile(FitTool):
    title = tr("Spatially varying quantile regression")
    purpose = tr("Maps how the price of each attribute differs between cheap and expensive homes.")
    keywords = tr("quantile,median,varying coefficients,eigenvectors,lasso,esf-svqr")

    def model_parameters(self) -> Iterable[p.Parameter]:
        yield p.text(
            "QUANTILES",
            tr("Quantiles"),
            tr("Between 0 and 1, with commas between them. 0.5 is the median."),
            "0.25,0.5,0.75,0.9",
        )
        yield p.fields(
            "VARYING",
            tr("Predictors that may vary (all, if empty)"),
            tr("They must be among the predictors. The intercept may always vary."),
            "INPUT",
        )
        yield from p.advanced(
            p.number(
                "PENALTY",
                tr("Lasso penalty"),
                tr("A higher one keeps fewer eigenvectors, and 0 keeps all. If empty, BIC chooses for each quantile."),
                decimals=6,
            ),
            p.integer(
                "BOOTSTRAP",
                tr("Bootstrap draws"),
                tr("For standard errors and intervals: 200 is usual, and 0 gives none."),
                0,
            ),
            ratio_parameter(tr("Smallest eigenvalue ratio")),
            *eigenvector_parameters(),
        )

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield from super().headlines()
        yield QgsProcessingOutputNumber("CROSSING_ROWS", tr("Rows at which quantiles cross"))

    def check_model(self, run: Run, sample: Sample) -> None:
        from spatial_hedonic_plugin.models.quantile.model import fit_quantiles

        rehearse(fit_quantiles, sample, **_options(run))
        check_ratio(run)

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.quantile.model import fit_quantiles
        from spatial_hedonic_plugin.models.study import fit_each

        options = _options(run)
        options["mean_model"] = run.outputs.wants("REPORT") or run.outputs.wants("SUMMARY")  # no other output has it
        return fit_each(
            samples, lambda sample, share: fit_quantiles(sample, progress=share, **options), progress=progress
        )

    def finish(self, run: Run, study: Study) -> Mapping[str, Any]:
        return {"CROSSING_ROWS": study.main.details["crossing_rows"]}


def _options(run: Run) -> dict[str, Any]:
    return {
        "quantiles": _quantiles(run),
        "varying": run.fields("VARYING") or None,
        "eigenvalue_ratio": run.number("EIGENVALUE_RATIO"),
        "penalty": run.optional_number("PENALTY"),
        "bootstrap": run.integer("BOOTSTRAP"),
        **eigenvector_options(run),
    }


def _quantiles(run: Run) -> list[float]:
    text = " ".join(run.fields("QUANTILES"))
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(tr('QUANTILES must be numbers such as 0.25,0.5,0.75, but is "{text}".', text=text)) from None
