"""Fits the ladder of models to one sample, chooses among them, and gives the result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import chunks
from ...data.sample import Sample
from ...errors import InputError, check_choice
from ...network.networks import Networks
from ...progress import Progress, part, silent, step
from ...solvers import dense
from ...solvers.profile import Profile, profile
from ...space.eigenvectors import moran_eigenvectors
from ..linear import linear_fit
from ..result import CONFIDENCE, FITTED_LEGENDS, Fit, Result, fitted_columns
from .effects import NetworkSurface
from .estimate import Estimate
from .ladder import Ladder, Ranges, Rung, Search, rung_name, rungs

MOST_NETWORKS = 8
MOST_STATIONS = 5000  # in all networks but the largest, whose stations cost little


def fit_network_model(
    sample: Sample,
    networks: Networks,
    *,
    ranges: Ranges | None = None,
    range_criterion: str = "ml",
    choose: str = "bic",
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """The hierarchical transport network model (Murakami & Seya 2022, eq. 9), beside the simpler ones that it contains.

    `ranges` fixes the range of any network, in metres at its largest station. The others maximise the likelihood
    ("ml") or, as published, the "restricted" one. The result describes the model with the lowest "bic", or the
    "full" one. The remaining options are those of `moran_eigenvectors`.
    """
    model = NetworkModel(networks, ranges or {}, range_criterion, choose, eigenvectors, range_rule, kernel_range, seed)
    return model.fit(sample, progress)


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """The options of `fit_network_model`, checked once."""

    networks: Networks
    ranges: Ranges
    range_criterion: str
    choose: str
    eigenvectors: int
    range_rule: str
    kernel_range: float | None
    seed: int

    def __post_init__(self) -> None:
        check_choice("range_criterion", self.range_criterion, ("ml", "restricted"))
        check_choice("choose", self.choose, ("bic", "full"))
        for name, reach in self.ranges.items():
            if name not in self.names:
                raise InputError(f'A range is given for "{name}", but the networks are: {", ".join(self.names)}.')
            if not 0 < reach < np.inf:
                raise InputError(f'The range of "{name}" must be a positive number of metres, but is {reach}.')
        smaller = sum(sorted(len(network) for network in self.networks)[:-1])
        if len(self.names) > MOST_NETWORKS or smaller > MOST_STATIONS:
            raise InputError(
                f"The model takes up to {MOST_NETWORKS} networks, with {MOST_STATIONS:,} stations in all but the "
                f"largest. These are {len(self.names)}, with {smaller:,}. Use fewer networks, or a smaller area."
            )

    @property
    def names(self) -> list[str]:
        return [network.name for network in self.networks]

    def search(
        self, sample: Sample, progress: Progress, smoothed: Mapping[Rung, Ranges] | None = None
    ) -> tuple[Ladder, list[Search]]:
        """Every model with a spatial effect, at its best ranges or its `smoothed` ones."""
        needed = len(sample.terms) + 5 * len(self.names) + 5
        if len(sample) < needed:
            raise InputError(f"Only {len(sample)} rows can be used, and the network model needs at least {needed}.")
        basis = moran_eigenvectors(
            sample.coordinates,
            eigenvectors=self.eigenvectors,
            range_rule=self.range_rule,
            kernel_range=self.kernel_range,
            seed=self.seed,
            progress=part(progress, 0, 0.15),
        )
        given = {
            rung: {
                **{name: self.ranges[name] for name in rung if name in self.ranges},
                **(smoothed or {}).get(rung, {}),
            }
            for rung in rungs(self.names)
        }
        ladder = Ladder(sample, list(self.networks), basis, given, part(progress, 0.15, 0.3))
        restricted, searching = self.range_criterion == "restricted", part(progress, 0.3, 1)
        return ladder, [
            ladder.search(rung, restricted=restricted, progress=step(searching, position, len(given)))
            for position, rung in enumerate(given)
        ]

    def fit(self, sample: Sample, progress: Progress, smoothed: Mapping[Rung, Ranges] | None = None) -> Result:
        progress = _never_back(progress)
        ladder, searches = self.search(sample, part(progress, 0, 0.6), smoothed)

        def estimated(search: Search, progress: Progress) -> Estimate:
            return Estimate(ladder, search, (smoothed or {}).get(search.rung, {}), progress)

        refitting = part(progress, 0.6, 0.8)
        estimates = [estimated(search, step(refitting, at, len(searches))) for at, search in enumerate(searches)]
        linear = replace(linear_fit("LM", sample, ladder.linear), details={"networks": {}})
        fits = [linear, *(estimate.fit() for estimate in estimates)]
        chosen = len(fits) - 1 if self.choose == "full" else int(np.argmin([fit.statistics["bic"] for fit in fits]))
        if chosen:
            progress(0.8)
            estimate, profiles = _profiled(estimates[chosen - 1], part(progress, 0.8, 0.9))
            if estimate is not estimates[chosen - 1]:
                estimates[chosen - 1], fits[chosen] = estimate, estimate.fit()
            fits[chosen] = _with_profiles(fits[chosen], profiles)
            surface, terms = NetworkSurface.of(estimate, list(self.networks)), estimate.term_estimates
        else:
            surface, terms = NetworkSurface.of(estimates[0], list(self.networks)).flat(), ladder.linear.coefficients
        fits[chosen] = replace(fits[chosen], chosen=True)

        pieces = [surface(sample.coordinates[rows]) for rows in chunks(len(sample), part(progress, 0.9, 1))]
        columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        fitted = dense.apply(sample.design, terms) + columns["spatial"] + columns["transport"]
        warnings = (*self.networks.warnings, *ladder.basis.warnings, *_warnings(estimates, fits[chosen], ladder))
        progress(1.0)
        return Result(
            "networkmodel",
            sample,
            tuple(fits),
            {**fitted_columns(sample, fitted), **columns},
            {**FITTED_LEGENDS, **surface.legends},
            surface,
            {"stations": pd.concat([effects.table(sample) for effects in surface.networks], ignore_index=True)},
            warnings,
            {"network_notes": list(self.networks.notes), "choose": self.choose},
        )


def _never_back(progress: Progress) -> Progress:
    """A search that is taken up again still reports the fraction at which it began."""
    furthest = 0.0

    def report(fraction: float) -> None:
        nonlocal furthest
        furthest = max(furthest, fraction)
        progress(furthest)

    return report


def _profiled(estimate: Estimate, progress: Progress) -> tuple[Estimate, dict[str, Profile]]:
    """The profile of each estimated range. If one meets a higher peak, the model moves there."""
    search = estimate.search
    profiles = {}
    for name, position in search.searched.items():
        profiles[name] = profile(search.objective, search.optimum, position, estimate.parameter_covariance)
        if profiles[name].best.deviance < search.optimum.deviance - 0.01:
            better = replace(search, optimum=search.objective.minimise(profiles[name].best.parameters))
            return _profiled(Estimate(estimate.ladder, better, estimate.smoothed, progress), progress)
        progress(len(profiles) / len(search.searched))
    return estimate, profiles


def _with_profiles(fit: Fit, profiles: Mapping[str, Profile]) -> Fit:
    statistics, networks = dict(fit.statistics), dict(fit.details["networks"])
    for name, curve in profiles.items():
        statistics[f"range_low[{name}]"], statistics[f"range_high[{name}]"] = np.exp(
            curve.interval(CONFIDENCE)
        ).tolist()
        points = {"range": np.exp(curve.values).tolist(), "deviance": np.maximum(curve.deviances, 0).tolist()}
        networks[name] = {**networks[name], "profile": points}
    return replace(fit, statistics=statistics, details={"networks": networks})


def _warnings(estimates: list[Estimate], chosen: Fit, ladder: Ladder) -> Iterable[str]:
    for estimate in estimates:
        if not estimate.converged:
            yield f"The search for the model {rung_name(estimate.search.rung)} did not settle, so its figures are rough."
    for name in chosen.details["networks"]:
        for key, side in (("range_low", "lower"), ("range_high", "upper")):
            if np.isnan(chosen.statistics.get(f"{key}[{name}]", 0.0)):
                yield (
                    f'The data set no {side} limit to the range of the network "{name}", so its effect next to a '
                    "station is uncertain too. Consider giving the range."
                )
        if ladder.catchments[name].scaled_distance.min() > chosen.statistics[f"range[{name}]"]:
            yield (
                f'No site lies within the range of a station of the network "{name}", so its effect next to a station '
                "is extrapolated."
            )
