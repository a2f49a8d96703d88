"""Checks a sample for GWR, and sets up what no bandwidth changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ...data.regimes import Regimes
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...parallel import run_cancellable
from ...progress import Progress, open_ended_progress, part
from ...solvers.log_determinant import LogDeterminant
from ...space.kernels import KERNELS
from ...space.neighbours import Neighbours
from ...space.spacing import distinct_places
from ..result import Fit
from .global_model import global_fit
from .lag import LocalLag
from .local_regression import GwrProblem
from .neighbour_blocks import Surroundings

MAX_TERMS = 60
COARSE_NODES = 0.5  # of the determinant, whose whole range is needed


def prepare(
    sample: Sample,
    kernel: str,
    neighbours: Neighbours | None,
    regime: str | None,
    global_fields: Sequence[str],
    seed: int,
    progress: Progress,
) -> tuple[GwrProblem, Fit]:
    """Also gives the global model."""
    check_cancelled = partial(progress, 0.0)
    setting = run_cancellable(lambda: _without_lag(sample, kernel, regime, global_fields), check_cancelled)
    if neighbours is None:
        return setting, run_cancellable(lambda: global_fit(setting, None, seed), check_cancelled)
    if "rho" in sample.names:
        raise InputError(tr('A predictor is named "rho", as the spatial lag is. Rename it.'))
    weights = neighbours.weights(sample.coordinates, sample.rows, progress=part(progress, 0, 0))
    determinant = LogDeterminant(
        weights.matrix, open_ended_progress(progress), node_step=COARSE_NODES, points=sample.coordinates
    )
    setting = replace(setting, weights=weights, lag=LocalLag(determinant, setting.regimes.counts))
    return setting, global_fit(setting, determinant, seed)


def _without_lag(sample: Sample, kernel: str, regime: str | None, global_fields: Sequence[str]) -> GwrProblem:
    shared = sample.terms_of(global_fields, tr("held global"))
    local = [at for at in range(len(sample.terms)) if at not in shared]
    if len(sample.terms) > MAX_TERMS:
        raise InputError(
            tr(
                "GWR takes up to {most} terms, and this model has {count}. Use fewer categories.",
                most=MAX_TERMS,
                count=len(sample.terms),
            )
        )
    if len(distinct_places(sample.coordinates)) < 3:
        raise InputError(tr("The rows lie at fewer than 3 different places, so nothing can vary over space."))
    regimes = Regimes.of(
        replace(sample, design=sample.design[:, local], terms=tuple(sample.terms[at] for at in local)), regime
    )
    return GwrProblem(sample, Surroundings(sample.coordinates, KERNELS[kernel]), regimes, local, shared)
