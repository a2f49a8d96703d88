"""The base of the tools that fit a model: the parameters and outputs that they all have."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber, QgsProcessingOutputString

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.progress import Progress

from . import parameters as p
from .groups.model import model_output, write_model
from .groups.report import report_output, summary_output
from .groups.sample import check_sample, read_samples, sample_parameters
from .groups.surfaces import read_grid, surface_parameters
from .tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.result import Result
    from spatial_hedonic_plugin.models.study import Study

    from .run import Run

# Each is, in lower case, a statistic of the chosen fit.
STATISTICS = {"R_SQUARED": tr("R squared"), "RMSE": tr("Root mean square error"), "BIC": tr("BIC")}


class FitTool(Tool):
    """A tool gives `model_parameters`, `check_model` and `fit`. If it has further outputs, it adds `finish`."""

    section = "fit"
    has_surfaces = True
    labels: tuple[str, ...] = ()  # parameters that name fields for `Sample.labels`

    def model_parameters(self) -> Iterable[p.Parameter]:
        return ()

    def check_model(self, run: Run, sample: Sample) -> None:
        """The part of `check` that is special to this tool. `sample` has the terms, but no data."""
        raise NotImplementedError

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        """Fits every sample, usually by passing an estimator to `fit_samples`."""
        raise NotImplementedError

    def finish(self, run: Run, study: Study) -> Mapping[str, Any]:
        """Writes the tool's own outputs, and returns its own headlines."""
        return {}

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            *sample_parameters(),
            _main_output(),
            *self.model_parameters(),
            *_other_outputs(),
            *(surface_parameters() if self.has_surfaces else ()),
            *p.advanced(p.seed()),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield QgsProcessingOutputString("CHOSEN_MODEL", tr("Chosen model"))
        yield QgsProcessingOutputNumber("ROWS_USED", tr("Rows used in the fit"))
        for name, label in STATISTICS.items():
            yield QgsProcessingOutputNumber(name, label)

    def check(self, run: Run) -> None:
        self.check_model(run, check_sample(run, self.labels))

    def execute(self, run: Run) -> Mapping[str, Any]:
        from .outputs.study import observed_places, write_study

        run.step(tr("Reading the input"), 0, 0.03)
        layer, samples = read_samples(run, self.labels)
        grid = read_grid(run, observed_places(samples)) if run.outputs.wants("SURFACES") else None
        fit_ends = 0.7 if grid else 0.85  # as a share of the progress bar
        study = self.fit(run, samples, run.step(tr("Fitting"), 0.03, fit_ends))
        run.warn(*study.warnings)
        headlines = self.finish(run, study)
        write_model(run, study, fit_ends)
        write_study(run, layer, study, grid)
        chosen = study.main.chosen
        return {
            "CHOSEN_MODEL": chosen.name,
            "ROWS_USED": len(study.main.sample),
            **{name: chosen.statistics.get(name.lower()) for name in STATISTICS},
            **headlines,
        }


def fit_samples(
    estimator: Callable[..., Result], samples: Samples, /, *arguments: Any, progress: Progress, **options: Any
) -> Study:
    """Calls `estimator(sample, *arguments, **options)` for every sample, and collects the results."""
    from spatial_hedonic_plugin.models.study import fit_each

    def fit_one(sample: Sample, sample_progress: Progress) -> Result:
        return estimator(sample, *arguments, progress=sample_progress, **options)

    return fit_each(samples, fit_one, progress=progress)


def _main_output() -> p.Parameter:
    help = tr("Every input feature with its results. One that was not used has the reason in the field left_out.")
    return p.layer_output("OUTPUT", tr("Fitted prices"), help)


def _other_outputs() -> list[p.Parameter]:
    return [
        p.layer_output(
            "COEFFICIENTS", tr("Coefficients"), tr("A row for each term of each fit."), p.TABLE, optional=True
        ),
        report_output(tr("One page with the finding, tables, plots and warnings.")),
        model_output(),
        summary_output(),
    ]
