"""Turns the chosen model's estimate into a result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import pandas as pd

from ...network.networks import Networks
from ...progress import Progress, part
from ...space.correlation import neighbour_correlation
from ..esf.engine import AdditiveEngine, additive_engine, mixed_model_optimism
from ..residuals.detection import shows_correlation
from ..result import FITTED_LEGENDS, Fit, Result, evaluate, fitted_columns
from .effects import NetworkSurface, StationEffects
from .estimate import Estimate
from .fit_warnings import Doubt, correlation_warning, network_doubts


def network_result(
    estimate: Estimate, networks: Networks, fits: Sequence[Fit], warnings: Sequence[str], progress: Progress
) -> Result:
    """`fits` begins with LM. If that is the chosen one, `estimate` is that of SM."""
    sample = estimate.candidates.sample
    posterior = estimate.posterior.flat() if fits[0].chosen else estimate.posterior
    surface = NetworkSurface(posterior.surface, tuple(StationEffects.of(estimate, network) for network in networks))
    columns = {**evaluate(surface, sample.coordinates, part(progress, 0, 0.6)), **posterior.row_columns()}
    fitted = posterior.fitted(columns) + columns["transport"]
    correlation = neighbour_correlation(sample.coordinates, sample.response - fitted, part(progress, 0.6, 0.9))

    def completed(fit: Fit) -> Fit:
        return replace(
            fit,
            coefficients=posterior.described(fit.coefficients, columns),
            statistics={**fit.statistics, "residual_moran": correlation},
            details={**fit.details, **posterior.details()},
        )

    result = Result(
        model="networkmodel",
        sample=sample,
        fits=tuple(completed(fit) if fit.chosen else fit for fit in fits),
        values={**fitted_columns(sample, fitted), **columns},
        legends={**FITTED_LEGENDS, **posterior.legends, **surface.legends},
        surface=surface,
        tables={"stations": pd.concat([effects.table(sample) for effects in surface.networks], ignore_index=True)},
        details={"network_notes": list(networks.notes), "residuals": "independent"},
        engine=AdditiveEngine(posterior.additive, surface, sample.design.mean(axis=0), fine_scale=posterior.fine_scale),
        optimism=mixed_model_optimism(next(fit for fit in fits if fit.chosen).statistics),
    )
    ignores_correlation = estimate.residuals is None and shows_correlation(result, part(progress, 0.9, 1))
    result = replace(
        with_doubts(
            result,
            {name: network_doubts(estimate, result.fits, name, ignores_correlation) for name in estimate.networks},
        ),
        warnings=(*warnings, correlation_warning()) if ignores_correlation else tuple(warnings),
        details={**result.details, "ignores_correlation": ignores_correlation},
    )
    progress(1.0)
    return estimate.residuals.completed(result) if estimate.residuals else result


def with_doubts(result: Result, doubts: Mapping[str, Iterable[Doubt]]) -> Result:
    """Adds to each network's effects its doubts, which the model file keeps for scenarios."""
    surface = cast(NetworkSurface, result.surface)
    networks = []
    for effects in surface.networks:
        codes = [doubt.value for doubt in doubts.get(effects.network.name, ())]
        networks.append(replace(effects, doubts=(*(effects.doubts or ()), *codes)))
    surface = replace(surface, networks=tuple(networks))
    return replace(result, surface=surface, engine=replace(additive_engine(result), surface=surface))
