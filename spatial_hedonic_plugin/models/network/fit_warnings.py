"""Why a fit's numbers could mislead: as codes, which the model file keeps, and as the fit's warnings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import Enum

import numpy as np
from scipy import special

from ...arrays import Points
from ...language import tr
from ..result import CONFIDENCE, Fit
from .catchment import Catchment
from .effects import StationEffects
from .estimate import Estimate

FEW_SITES = 10  # within one range of a station


class Doubt(Enum):
    """A reason to doubt a network's effect. The values are in model files and summaries, so they never change."""

    DOES_NOT_FADE = "does_not_fade"
    RANGE_UNDETERMINED = "range_undetermined"
    EXTRAPOLATED = "extrapolated"
    LONGER_RANGE_FITS_BETTER = "longer_range_fits_better"
    MEAN_INCLUDES_ZERO = "mean_includes_zero"
    WEAK_EVIDENCE = "weak_evidence"
    CORRELATED_RESIDUALS = "correlated_residuals"
    SMOOTHED_RANGE_REJECTED = "smoothed_range_rejected"
    NOT_CONVERGED = "not_converged"
    LIKE_PLACEBOS = "like_placebos"
    FORMAT_1 = "format_1"


RANGE_WARNINGS = {
    Doubt.DOES_NOT_FADE: tr(
        'In the model {model}, the network "{name}" reaches nearly every site, so its effect is hard to tell '
        "from the general price level. Do not read it as a premium for being next to a station. Give a "
        "shorter range, or a wider area."
    ),
    Doubt.RANGE_UNDETERMINED: tr(
        'In the model {model}, the network "{name}" has a range that the data do not determine, so its effect '
        "next to a station is uncertain too. Consider giving the range."
    ),
    Doubt.EXTRAPOLATED: tr(
        'In the model {model}, the network "{name}" has few sites within its range, so its effect next to a '
        "station is extrapolated."
    ),
    Doubt.LONGER_RANGE_FITS_BETTER: tr(
        'In the model {model}, the network "{name}" would fit better with a range so long that it only '
        "describes the regional price level. That fit is not used, since it measures no spillover. More "
        "eigenvectors, or leaving out remote sites, may describe the region better."
    ),
}


def network_doubts(estimate: Estimate, fits: Sequence[Fit], name: str, ignores_correlation: bool) -> Iterator[Doubt]:
    """About one network of the chosen model. `fits` begins with LM."""
    chosen = next(fit for fit in fits if fit.chosen)
    range_doubts = list(_range_doubts(estimate, chosen, name))
    yield from range_doubts
    if chosen.details["networks"][name]["extrapolated"] and Doubt.EXTRAPOLATED not in range_doubts:
        yield Doubt.EXTRAPOLATED
    mean = chosen.coefficients[f"network[{name}]"]
    if mean["low"] <= 0 <= mean["high"]:
        yield Doubt.MEAN_INCLUDES_ZERO
    if not _is_supported(estimate, fits, name):
        yield Doubt.WEAK_EVIDENCE
    if ignores_correlation:
        yield Doubt.CORRELATED_RESIDUALS
    if not estimate.converged:
        yield Doubt.NOT_CONVERGED


def inferred_doubts(effects: StationEffects, places: Points) -> Iterator[Doubt]:
    """For a model that stored none: those that its estimates and the places of its sales still show."""
    catchment = Catchment(effects.network, places, [effects.reach])
    if effects.reach >= catchment.fading_limit:
        yield Doubt.DOES_NOT_FADE
    if _has_few_sites(catchment, effects.reach):
        yield Doubt.EXTRAPOLATED
    std_error = np.sqrt(effects.shared_variance[-1] + np.square(effects.shared_shifts[-1]).sum())  # of the mean
    if abs(effects.mean) <= special.ndtri((1 + CONFIDENCE) / 2) * std_error:
        yield Doubt.MEAN_INCLUDES_ZERO


def range_warnings(estimate: Estimate, fit: Fit) -> Iterator[str]:
    """Warnings about the ranges of one model."""
    for name in estimate.networks:
        for doubt in _range_doubts(estimate, fit, name):
            yield RANGE_WARNINGS[doubt].format(model=fit.name, name=name)


def _range_doubts(estimate: Estimate, fit: Fit, name: str) -> Iterator[Doubt]:
    interval = [fit.statistics.get(f"{key}[{name}]", 0.0) for key in ("range_low", "range_high")]
    if not fit.details["networks"][name]["fades"]:
        yield Doubt.DOES_NOT_FADE
    elif name in estimate.search.on_bound or np.isnan(interval).any():
        yield Doubt.RANGE_UNDETERMINED
    if _has_few_sites(estimate.networks[name].catchment, estimate.ranges[name]):
        yield Doubt.EXTRAPOLATED
    if name in estimate.search.rejected_long_ranges:
        yield Doubt.LONGER_RANGE_FITS_BETTER


def _has_few_sites(catchment: Catchment, metres: float) -> bool:
    return bool(np.count_nonzero(catchment.scaled_distance < metres) < FEW_SITES)


def _is_supported(estimate: Estimate, fits: Sequence[Fit], name: str) -> bool:
    """Whether the fit with the lowest BIC has the network or, with correlated residuals, it passes the test."""
    if estimate.residuals:
        return bool(next(fit for fit in fits if fit.chosen).details["networks"][name]["passes_test"])
    return name in min(fits, key=lambda fit: fit.statistics["bic"]).details["networks"]


def correlation_warning() -> str:
    """The likelihood takes rows as independent, so station effects absorb whatever else neighbours share."""
    return tr(
        "The residuals of neighbouring sites are correlated, so BIC keeps networks too easily and intervals are "
        "too narrow. Set Residuals to automatic or correlated."
    )
