"""Warnings about fits whose numbers could mislead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...data.sample import Sample
from ...language import tr
from ...space.correlation import is_notable
from ..result import Fit
from .estimate import Estimate

FEW_SITES = 10  # within one range of a station


def range_warnings(estimate: Estimate, fit: Fit) -> Iterator[str]:
    """Warnings about the ranges of one model."""
    search = estimate.search
    for name, metres in estimate.ranges.items():
        distance_in_ranges = estimate.networks[name].catchment.scaled_distance / metres
        interval = [fit.statistics.get(f"{key}[{name}]", 0.0) for key in ("range_low", "range_high")]
        if not fit.details["networks"][name]["fades"]:
            yield tr(
                'In the model {model}, the network "{name}" reaches nearly every site, so its effect is hard to tell '
                "from the general price level. Do not read it as a premium for being next to a station. Give a "
                "shorter range, or a wider area.",
                model=fit.name,
                name=name,
            )
        elif name in search.on_bound or np.isnan(interval).any():
            yield tr(
                'In the model {model}, the network "{name}" has a range that the data do not determine, so its effect '
                "next to a station is uncertain too. Consider giving the range.",
                model=fit.name,
                name=name,
            )
        if np.count_nonzero(distance_in_ranges < 1) < FEW_SITES:
            yield tr(
                'In the model {model}, the network "{name}" has few sites within its range, so its effect next to a '
                "station is extrapolated.",
                model=fit.name,
                name=name,
            )
        if name in search.rejected_long_ranges:
            yield tr(
                'In the model {model}, the network "{name}" would fit better with a range so long that it only '
                "describes the regional price level. That fit is not used, since it measures no spillover. More "
                "eigenvectors, or leaving out remote sites, may describe the region better.",
                model=fit.name,
                name=name,
            )


def correlated_residual_warnings(sample: Sample, correlation: float) -> Iterator[str]:
    """The likelihood takes rows as independent, so station effects absorb whatever else neighbours share."""
    if is_notable(correlation, len(sample)):
        yield tr(
            "The residuals of neighbouring sites are correlated, so BIC keeps networks too easily and intervals are "
            "too narrow. Set Residuals to automatic or correlated."
        )
