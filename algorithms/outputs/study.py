"""Writes the outputs that every Fit tool has."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatial_hedonic_plugin.arrays import Points
from spatial_hedonic_plugin.data.sample import Samples
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Result
from spatial_hedonic_plugin.models.study import Study
from spatial_hedonic_plugin.report.findings import findings
from spatial_hedonic_plugin.report.repeat import Repeat
from spatial_hedonic_plugin.report.summary import summarise
from spatial_hedonic_plugin.space.spacing import distinct_places

from .. import record
from ..groups.report import Json, write_summary_and_report
from ..layers.reader import Layer
from .grid import Grid
from .legends import COEFFICIENTS
from .raster import Surface, write_surfaces
from .styles import Look

if TYPE_CHECKING:
    from ..run import Run


def observed_places(samples: Samples) -> Points:
    return distinct_places(np.vstack([sample.coordinates for sample in samples]))


def write_study(run: Run, layer: Layer, study: Study, grid: Grid | None) -> None:
    legends = study.legends
    if grid is not None:
        surfaces = [Surface(partial(_bands, study, result), result.sample.coordinates) for result in study.results]
        write_surfaces(run, grid, surfaces, legends, run.step(tr("Writing the surfaces"), 0.7, 0.85))
    run.step(tr("Writing the layers"), 0.85, 0.92)
    run.outputs.joined("OUTPUT", layer, study.columns, Look(legends))
    if run.outputs.wants("COEFFICIENTS"):
        run.outputs.table("COEFFICIENTS", study.coefficients, Look(COEFFICIENTS))
    run.stop_if_cancelled()
    summary = summarise(study, settings=record.settings(run), warnings=run.warnings)
    write_summary_and_report(run, summary, findings(summary), render=partial(_report, run, study))


def _report(run: Run, study: Study, summary: Json, command: Repeat) -> str:
    from spatial_hedonic_plugin.report.html import study_report

    progress = run.step(tr("Writing the report"), 0.92, 1)
    return study_report(study, summary, command, progress=progress)


def _bands(study: Study, result: Result, points: Points) -> pd.DataFrame:
    """The columns of `Study.at` that come from one result, so that it is evaluated only near its observations."""
    return result.at(points).rename(columns=partial(study.band_name, result))
