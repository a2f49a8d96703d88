"""Checks a sample for GWR, and sets up the parts that do not depend on the bandwidth."""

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
from .local_lag import LocalLag
from .local_regression import GwrProblem
from .neighbour_blocks import SiteIndex

MAX_TERMS = 60
NODE_STEP = 0.5  # of the log-determinant: coarser than usual, because its whole range is tabulated


def prepare(
    sample: Sample,
    kernel: str,
    neighbours: Neighbours | None,
    regime: str | None,
    global_fields: Sequence[str],
    seed: int,
    progress: Progress,
) -> tuple[GwrProblem, Fit]:
    """The problem, and the fit of the global model that GWR is compared with."""
    check_cancelled = partial(progress, 0.0)
    problem = run_cancellable(lambda: _without_lag(sample, kernel, regime, global_fields), check_cancelled)
    if neighbours is None:
        return problem, run_cancellable(lambda: global_fit(problem, None, seed), check_cancelled)
    if "rho" in sample.names:
        raise InputError(tr('A predictor is named "rho", as the spatial lag is. Rename it.'))
    weights = neighbours.weights(sample.coordinates, sample.rows, progress=part(progress, 0, 0))
    determinant = LogDeterminant(
        weights.matrix, open_ended_progress(progress), node_step=NODE_STEP, points=sample.coordinates
    )
    problem = replace(problem, weights=weights, lag=LocalLag(determinant, problem.regimes.counts))
    return problem, global_fit(problem, determinant, seed)


def _without_lag(sample: Sample, kernel: str, regime: str | None, global_fields: Sequence[str]) -> GwrProblem:
    global_terms = sample.terms_of(global_fields, tr("held global"))
    local_terms = [term for term in range(len(sample.terms)) if term not in global_terms]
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
    local_sample = replace(
        sample, design=sample.design[:, local_terms], terms=tuple(sample.terms[term] for term in local_terms)
    )
    regimes = Regimes.of(local_sample, regime)
    return GwrProblem(sample, SiteIndex(sample.coordinates, KERNELS[kernel]), regimes, local_terms, global_terms)
