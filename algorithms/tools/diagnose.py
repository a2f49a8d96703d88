"""Tests for spatial dependence, and the model that they recommend (Karato 2007)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber, QgsProcessingOutputString

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress

from .. import parameters as p
from ..fit import FitTool, fit_samples
from ..groups.weights import BASIC_PARAMETERS, check_neighbours, read_neighbours, weights_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run

TESTS = {
    "MORAN_Z": tr("Moran's z of the residuals"),
    "LM_ERROR": tr("LM test for a spatial error"),
    "LM_LAG": tr("LM test for a spatial lag"),
}


class Diagnose(FitTool):
    title = tr("Diagnose spatial dependence")
    purpose = tr("Tests a plain regression for spatial dependence, and recommends a model.")
    section = "diagnose"
    keywords = tr("ols,regression,moran,lagrange multiplier,test,vif,residuals")
    has_surfaces = False

    def model_parameters(self) -> Iterable[p.Parameter]:
        for parameter in weights_parameters(*BASIC_PARAMETERS):
            yield parameter
            if parameter.name() == "THRESHOLD":
                yield p.text(
                    "OTHER_THRESHOLDS",
                    tr("Further thresholds to compare (metres)"),
                    tr('Such as "500;750;1500". The tests are repeated for each.'),
                )

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield from super().headlines()
        yield QgsProcessingOutputString("RECOMMENDED_MODEL", tr("Recommended model"))
        yield from (QgsProcessingOutputNumber(name, label) for name, label in TESTS.items())

    def check_model(self, run: Run, sample: Sample) -> None:
        check_neighbours(run)
        _thresholds(run)

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.autoregressive.diagnose import diagnose

        others = _thresholds(run)
        first = [read_neighbours(run)] if run.given("THRESHOLD") or not others else []
        rules = [*first, *(read_neighbours(run, threshold) for threshold in others)]
        return fit_samples(diagnose, samples, rules, progress=progress)

    def finish(self, run: Run, study: Study) -> Mapping[str, Any]:
        fit = study.main.chosen
        return {
            "RECOMMENDED_MODEL": fit.details["recommended"],
            **{name: fit.statistics[name.lower()] for name in TESTS},
        }


def _thresholds(run: Run) -> list[float]:
    text = ";".join(run.fields("OTHER_THRESHOLDS"))
    words = [word for word in re.split(r"[;,\s]+", text) if word]
    # A thousands separator is refused, since "1,250" would be read as the two thresholds 1 and 250.
    if re.search(r"(?<![\d.])\d{1,2},\d{3}(?!\d)", text) or not all(re.fullmatch(r"\d+\.?\d*", word) for word in words):
        raise InputError(
            tr('OTHER_THRESHOLDS must be metres separated by ";", such as "500;1250", but is "{text}".', text=text)
        )
    return [float(word) for word in words]
