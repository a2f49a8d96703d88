"""The most accurate model that the fields allow."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress, part

from .. import parameters as p
from ..checks import rehearse, unread
from ..fit import FitTool, fit_samples
from ..groups.eigenvectors import eigenvector_parameters
from ..groups.stations import check_networks, read_networks, station_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run


class Valuation(FitTool):
    title = tr("Valuation")
    purpose = tr("Builds the most accurate model that your fields allow, with no choices to make.")
    keywords = tr("avm,mass appraisal,assessment,best model,automatic,predict")

    def model_parameters(self) -> Iterable[p.Parameter]:
        stations, *others = station_parameters()
        yield p.optional(stations)
        yield from p.advanced(*others, eigenvector_parameters()[0])

    def check_model(self, run: Run, sample: Sample) -> None:
        from spatial_hedonic_plugin.space.eigenvectors import moran_eigenvectors

        rehearse(moran_eigenvectors, unread(), eigenvectors=run.integer("EIGENVECTORS"))
        if run.given("STATIONS"):
            check_networks(run)

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.valuation.model import fit_valuation

        networks = read_networks(run, part(progress, 0, 0.05))[0] if run.given("STATIONS") else None
        if networks is None:
            ignored = filter(run.given, ("LINES", "TRAVEL_TIMES"))
            run.warn(*(tr("{name} is ignored, since STATIONS is empty.", name=name) for name in ignored))
        options = {"eigenvectors": run.integer("EIGENVECTORS"), "seed": run.integer("SEED")}
        return fit_samples(fit_valuation, samples, networks, progress=part(progress, 0.05, 1), **options)
