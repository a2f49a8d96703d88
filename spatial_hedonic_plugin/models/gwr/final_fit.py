"""The fit at all rows with one bandwidth, once the global terms have settled."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...arrays import Vector
from ...errors import InputError
from ...language import counted, tr
from ...parallel import run_cancellable
from ...progress import Progress, part, step
from .bandwidth import BandwidthSearch
from .local_regression import Columns, GwrProblem
from .neighbour_blocks import BlockTraversal
from .score import BandwidthFit, global_influence, tour_of, try_bandwidths
from .surface import LocalSurface

MAX_ROUNDS = 30  # between the local lag and the global terms


def at_rows(
    columns: Columns, bandwidth: float, search: BandwidthSearch | None, progress: Progress
) -> tuple[LocalSurface, dict[str, Vector]]:
    """A search on all rows has already found their neighbours, and perhaps their fit."""
    if search is None:
        _check_bandwidth(bandwidth, columns.setting)
    everyone = np.arange(len(columns.table))
    if search and len(search.rows) == len(everyone):
        tour, trial = search.tour, search.best_trial
    else:
        tour, trial = run_cancellable(lambda: tour_of(columns, everyone, keep=True), partial(progress, 0.0)), None
    surface = _settled(columns, bandwidth, tour, trial, part(progress, 0, 0.5))
    return surface, surface.along(tour, columns.setting.regimes.of_row, part(progress, 0.5, 1))


def _check_bandwidth(bandwidth: float, setting: GwrProblem) -> None:
    rows = len(setting.sample)
    if setting.surroundings.kernel.adaptive and not (2 <= bandwidth <= rows and bandwidth == int(bandwidth)):
        raise InputError(
            tr(
                "An adaptive kernel's bandwidth is a whole number of rows from 2 to {rows:,}, but it is "
                "{bandwidth:g}. For metres, choose a fixed kernel.",
                rows=rows,
                bandwidth=bandwidth,
            )
        )
    if not 0 < bandwidth < np.inf:
        raise InputError(
            tr(
                "The bandwidth must be a positive number of metres, or empty, but is {bandwidth:g}.",
                bandwidth=bandwidth,
            )
        )


def _settled(
    columns: Columns, bandwidth: float, tour: BlockTraversal, known: BandwidthFit | None, progress: Progress
) -> LocalSurface:
    """Fits at all rows, until the global terms no longer move. Without a lag, one step takes them there."""
    setting, everyone = columns.setting, np.arange(len(columns.table))
    for done in range(MAX_ROUNDS):
        if known and not done:
            trial = known
        else:
            (trial,) = try_bandwidths(columns, [bandwidth], everyone, step(progress, done, done + 2), tour=tour)
        if np.isinf(trial.aicc):
            raise InputError(_too_narrow(bandwidth, setting))
        _check_globals(trial.global_residuals, columns)
        if np.linalg.norm(trial.global_residuals @ trial.global_step) <= 1e-7 * np.linalg.norm(trial.residuals):
            break
        columns = Columns(setting, columns.held + trial.global_step)
    counts = setting.regimes.counts
    df = counts - trial.by_regime(trial.leverages) - len(trial.global_step) * counts / counts.sum()
    variances = trial.by_regime(trial.residuals**2) / np.maximum(df, 1)
    influence = global_influence(trial, bandwidth, tour, part(progress, 1, 1))
    return LocalSurface(trial, bandwidth, variances, (influence.T * variances[setting.regimes.of_row]) @ influence)


def _too_narrow(bandwidth: float, setting: GwrProblem) -> str:
    size = counted(int(bandwidth), "row") if setting.surroundings.kernel.adaptive else f"{bandwidth:,g} m"
    if len(setting.regimes) == 1:
        return tr("At a bandwidth of {size}, most rows are fitted exactly. Use a wider one.", size=size)
    return tr("At a bandwidth of {size}, most rows of a regime are fitted exactly. Use a wider one.", size=size)


def _check_globals(partial_residuals: Vector, columns: Columns) -> None:
    sample = columns.setting.sample
    sizes = (
        np.abs(np.diagonal(np.linalg.qr(partial_residuals, mode="r"))) / np.sqrt(len(partial_residuals))
        if partial_residuals.size
        else []
    )
    for term, size in zip(columns.setting.global_terms, sizes):
        if size < 1e-6 * sample.design[:, term].std():
            raise InputError(
                tr(
                    '"{term}" follows from the other terms in every neighbourhood, so it cannot be told from them. '
                    "Remove it, or use a wider bandwidth.",
                    term=sample.names[term],
                )
            )
