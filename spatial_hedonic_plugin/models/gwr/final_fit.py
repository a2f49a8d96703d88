"""The fit at all rows with the chosen bandwidth, repeated until the global coefficients converge."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...arrays import Vector
from ...errors import InputError
from ...language import counted, tr
from ...parallel import run_cancellable
from ...progress import Progress, part, step
from .bandwidth_fit import BandwidthFit, fit_bandwidths
from .bandwidth_search import BandwidthSearch
from .global_terms import check_identified, global_influence
from .local_regression import GwrProblem, LocalRegression
from .neighbour_blocks import BlockTraversal
from .surface import LocalSurface

MAX_ITERATIONS = 30  # of backfitting between the local lag and the global terms
TOLERANCE = 1e-7  # it has converged when a step changes the residuals by less than this share of their norm


def fit_at_rows(
    regression: LocalRegression, bandwidth: float, search: BandwidthSearch | None, progress: Progress
) -> tuple[LocalSurface, dict[str, Vector]]:
    """The fitted surface, and its fields at the rows. A `search` on all rows lends its neighbours and its best fit."""
    problem = regression.problem
    if search is None:
        _check_bandwidth(bandwidth, problem)
    all_rows = np.arange(len(problem.sample))
    if search and len(search.rows) == len(all_rows):
        traversal = search.traversal
        first_fit = search.best_fit
    else:
        traversal = run_cancellable(lambda: problem.traversal(all_rows, cache=True), partial(progress, 0.0))
        first_fit = None
    surface = _backfit(regression, bandwidth, traversal, first_fit, part(progress, 0, 0.5))
    return surface, surface.fields(traversal, problem.regimes.of_row, part(progress, 0.5, 1))


def _check_bandwidth(bandwidth: float, problem: GwrProblem) -> None:
    rows = len(problem.sample)
    if problem.site_index.kernel.adaptive and not (2 <= bandwidth <= rows and bandwidth == int(bandwidth)):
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


def _backfit(
    regression: LocalRegression,
    bandwidth: float,
    traversal: BlockTraversal,
    first_fit: BandwidthFit | None,
    progress: Progress,
) -> LocalSurface:
    """Fits the local and the global terms in turn. Without a lag the model is linear, and one step is exact."""
    problem = regression.problem
    all_rows = np.arange(len(problem.sample))
    for iteration in range(MAX_ITERATIONS):
        if first_fit and iteration == 0:
            fit = first_fit
        else:
            pass_progress = step(progress, iteration, iteration + 2)
            (fit,) = fit_bandwidths(regression, [bandwidth], all_rows, pass_progress, traversal=traversal)
        if np.isinf(fit.aicc):
            raise InputError(_too_narrow(bandwidth, problem))
        check_identified(fit)
        if np.linalg.norm(fit.global_residuals @ fit.global_step) <= TOLERANCE * np.linalg.norm(fit.residuals):
            break
        regression = LocalRegression(problem, regression.global_coefficients + fit.global_step)
    # σ²_r = RSS_r / (n_r - tr_r(S) - g n_r / n), for each regime r.
    counts = problem.regimes.counts
    df = counts - fit.sum_by_regime(fit.leverages) - len(fit.global_step) * counts / counts.sum()
    variances = fit.sum_by_regime(fit.residuals**2) / np.maximum(df, 1)
    influence = global_influence(fit, bandwidth, traversal, part(progress, 1, 1))  # (n, g)
    global_covariance = (influence.T * variances[problem.regimes.of_row]) @ influence
    return LocalSurface(fit, bandwidth, variances, global_covariance)


def _too_narrow(bandwidth: float, problem: GwrProblem) -> str:
    size = counted(int(bandwidth), "row") if problem.site_index.kernel.adaptive else f"{bandwidth:,g} m"
    if len(problem.regimes) == 1:
        return tr("At a bandwidth of {size}, most rows are fitted exactly. Use a wider one.", size=size)
    return tr("At a bandwidth of {size}, most rows of a regime are fitted exactly. Use a wider one.", size=size)
