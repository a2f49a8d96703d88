"""Warnings about fits whose numbers could mislead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...data.sample import Sample
from ...language import tr
from ...space.correlation import is_notable
from ...space.spacing import distinct_places
from ..result import Fit
from .estimate import Estimate

FEW_SITES = 10


def cautions(estimate: Estimate, fit: Fit) -> Iterator[str]:
    """About the ranges of one model."""
    search = estimate.search
    for name, reach in estimate.ranges.items():
        in_ranges = estimate.tiers[name].catchment.scaled_distance / reach
        limits = [fit.statistics.get(f"{key}[{name}]", 0.0) for key in ("range_low", "range_high")]
        if not fit.details["networks"][name]["fades"]:
            yield tr(
                'In the model {model}, the network "{name}" reaches nearly every site, so its effect is hard to tell '
                "from the general price level. Do not read it as a premium for being next to a station. Give a "
                "shorter range, or a wider area.",
                model=fit.name,
                name=name,
            )
        elif name in search.on_bound or np.isnan(limits).any():
            yield tr(
                'In the model {model}, the network "{name}" has a range that the data do not pin down, so its effect '
                "next to a station is uncertain too. Consider giving the range.",
                model=fit.name,
                name=name,
            )
        if np.count_nonzero(in_ranges < 1) < FEW_SITES:
            yield tr(
                'In the model {model}, the network "{name}" has few sites within its range, so its effect next to a '
                "station is extrapolated.",
                model=fit.name,
                name=name,
            )
        if name in search.set_aside:
            yield tr(
                'In the model {model}, the network "{name}" would fit better with a range so long that it stands in '
                "for the regional price level. That fit was set aside, since it measures no spillover. More "
                "eigenvectors, or leaving out remote sites, may describe the region better.",
                model=fit.name,
                name=name,
            )


def shared_residuals(sample: Sample, correlation: float) -> Iterator[str]:
    """The likelihood takes rows as independent, so station effects soak up whatever else neighbours share."""
    if is_notable(correlation, len(sample)):
        if len(sample) > 1.5 * len(distinct_places(sample.coordinates)):
            advice = tr("Many rows share a place: average them by place.")
        else:
            advice = tr("Add predictors or eigenvectors.")
        yield tr(
            "Neighbours share something that the model misses, so BIC keeps networks too readily and intervals are "
            "too narrow. {advice}",
            advice=advice,
        )
