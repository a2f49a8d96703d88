"""Checks a sample for GWR, and sets up what no bandwidth changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ...data.regimes import Regimes
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...parallel import awaited
from ...progress import Progress, creeping, part
from ...solvers.determinant import Determinant
from ...space.kernels import KERNELS
from ...space.neighbours import Neighbours
from ...space.spacing import distinct_places
from ..result import Fit
from .lag import LocalLag
from .local import Setting
from .tour import Surroundings
from .whole import global_fit

MOST_TERMS = 60
COARSE_NODES = 0.5  # of the determinant, whose whole range is needed


def prepare(
    sample: Sample,
    kernel: str,
    neighbours: Neighbours | None,
    regime: str | None,
    global_fields: Sequence[str],
    seed: int,
    progress: Progress,
) -> tuple[Setting, Fit]:
    """Also gives the global model."""
    tick = partial(progress, 0.0)
    setting = awaited(lambda: _without_lag(sample, kernel, regime, global_fields), tick)
    if neighbours is None:
        return setting, awaited(lambda: global_fit(setting, None, seed), tick)
    if "rho" in sample.names:
        raise InputError(tr('A predictor is named "rho", as the spatial lag is. Rename it.'))
    weights = neighbours.weights(sample.coordinates, sample.rows, progress=part(progress, 0, 0))
    determinant = Determinant(weights.matrix, creeping(progress), node_step=COARSE_NODES, points=sample.coordinates)
    setting = replace(setting, weights=weights, lag=LocalLag(determinant, setting.regimes.counts))
    return setting, global_fit(setting, determinant, seed)


def _without_lag(sample: Sample, kernel: str, regime: str | None, global_fields: Sequence[str]) -> Setting:
    shared = sample.terms_of(global_fields, tr("held global"))
    local = [at for at in range(len(sample.terms)) if at not in shared]
    if len(sample.terms) > MOST_TERMS:
        raise InputError(
            tr(
                "GWR takes up to {most} terms, and this model has {count}. Use fewer categories.",
                most=MOST_TERMS,
                count=len(sample.terms),
            )
        )
    if len(distinct_places(sample.coordinates)) < 3:
        raise InputError(tr("The rows lie at fewer than 3 different places, so nothing can vary over space."))
    regimes = Regimes.of(
        replace(sample, design=sample.design[:, local], terms=tuple(sample.terms[at] for at in local)), regime
    )
    return Setting(sample, Surroundings(sample.coordinates, KERNELS[kernel]), regimes, local, shared)
