"""The most accurate model that the fields allow."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress, part

from .. import parameters as p
from ..fit import FitTool
from ..groups.eigenvectors import eigenvector_parameters
from ..groups.stations import read_networks, station_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run


class Valuation(FitTool):
    title = tr("Valuation")
    keywords = tr("avm,mass appraisal,assessment,best model,automatic,predict")

    def model_parameters(self) -> Iterable[p.Parameter]:
        stations, *others = station_parameters()
        yield p.optional(stations)
        yield from p.advanced(*others, eigenvector_parameters()[0])

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.study import fit_each
        from spatial_hedonic_plugin.models.valuation import fit_valuation

        networks = read_networks(run, part(progress, 0, 0.05))[0] if run.given("STATIONS") else None
        options = {"eigenvectors": run.integer("EIGENVECTORS"), "seed": run.integer("SEED")}
        return fit_each(
            samples,
            lambda sample, own: fit_valuation(sample, networks, progress=own, **options),
            progress=part(progress, 0.05, 1),
        )
