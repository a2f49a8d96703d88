"""Fits the ladder of models to one sample, chooses among them, and gives the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.sample import Sample
from ...errors import InputError, check_choice
from ...language import joined, tr
from ...network.networks import Networks
from ...progress import Progress, monotone_progress, part, silent, step
from ...solvers.profile_likelihood import Profile, profile
from ...space.correlation import neighbour_correlation
from ...space.eigenvectors import moran_eigenvectors
from ..esf.engine import AdditiveEngine, mixed_model_optimism
from ..esf.kriging import with_residual_kriging
from ..esf.random_effects import convergence_warning
from ..esf.structure import MixedModelStructure
from ..linear import linear_fit
from ..recipe import recorded
from ..result import CONFIDENCE, FITTED_LEGENDS, Fit, Result, evaluate, fitted_columns
from .candidates import CandidateModels, NetworkSubset, Ranges, Search, network_subsets
from .cautions import cautions, shared_residuals
from .effects import NetworkSurface, StationEffects
from .estimate import Estimate

MAX_NETWORKS = 8
MAX_STATIONS = 5000  # in all networks but the largest, whose stations cost little


@recorded
def fit_network_model(
    sample: Sample,
    networks: Networks,
    *,
    ranges: Ranges | None = None,
    range_criterion: str = "ml",
    choose: str = "bic",
    varying: Sequence[str] = (),
    smooth: Sequence[str] = (),
    local_detail: bool = False,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """The hierarchical transport network model (Murakami & Seya 2022, eq. 9), beside the simpler ones that it contains.

    `ranges` fixes the range of any network, in metres at its largest station. The others maximise the likelihood
    ("ml") or, as published, the "restricted" one. The result describes the model with the lowest "bic", or the
    "full" one. In every model but LM, the coefficients of the fields in `varying` vary over space, and those in
    `smooth` bend. `local_detail` adds what the nearest sales say.
    The remaining options are those of `moran_eigenvectors`.
    """
    return NetworkModel.from_arguments(locals()).fit(sample, progress)


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """The options of `fit_network_model`, checked once."""

    networks: Networks
    ranges: Ranges
    range_criterion: str
    choose: str
    varying: Sequence[str]
    smooth: Sequence[str]
    local_detail: bool
    eigenvectors: int
    range_rule: str
    kernel_range: float | None
    seed: int

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> NetworkModel:
        """From the arguments of an exported function, which have the names of these fields."""
        options = {field.name: arguments[field.name] for field in fields(cls)}
        return cls(**{**options, "ranges": options["ranges"] or {}})

    def __post_init__(self) -> None:
        check_choice("range_criterion", self.range_criterion, ("ml", "restricted"))
        check_choice("choose", self.choose, ("bic", "full"))
        for name, reach in self.ranges.items():
            if name not in self.names:
                raise InputError(
                    tr(
                        'A range is given for "{name}", but the networks are: {networks}.',
                        name=name,
                        networks=joined(self.names),
                    )
                )
            if not 0 < reach < np.inf:
                raise InputError(
                    tr(
                        'The range of "{name}" must be a positive number of metres, but is {reach}.',
                        name=name,
                        reach=reach,
                    )
                )
        smaller = sum(sorted(len(network) for network in self.networks)[:-1])
        if len(self.names) > MAX_NETWORKS or smaller > MAX_STATIONS:
            raise InputError(
                tr(
                    "The model takes up to {most} networks, with {most_stations:,} stations in all but the largest. "
                    "These are {count}, with {smaller:,}. Use fewer networks, or a smaller area.",
                    most=MAX_NETWORKS,
                    most_stations=MAX_STATIONS,
                    count=len(self.names),
                    smaller=smaller,
                )
            )

    @property
    def names(self) -> list[str]:
        return [network.name for network in self.networks]

    def search(
        self, sample: Sample, progress: Progress, smoothed: Mapping[NetworkSubset, Ranges] | None = None
    ) -> tuple[CandidateModels, list[Search]]:
        """Every model with a spatial effect, at its best ranges or its `smoothed` ones."""
        needed = len(sample.terms) + 5 * len(self.names) + 5
        if len(sample) < needed:
            raise InputError(
                tr(
                    "Only {count} rows can be used, and the network model needs at least {needed}.",
                    count=len(sample),
                    needed=needed,
                )
            )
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
            for rung in network_subsets(self.names)
        }
        ladder = CandidateModels(
            MixedModelStructure(sample, basis, self.varying, self.smooth),
            list(self.networks),
            given,
            part(progress, 0.15, 0.3),
        )
        restricted, searching = self.range_criterion == "restricted", part(progress, 0.3, 1)
        return ladder, [
            ladder.search(rung, restricted=restricted, progress=step(searching, position, len(given)))
            for position, rung in enumerate(given)
        ]

    def fit(self, sample: Sample, progress: Progress, smoothed: Mapping[NetworkSubset, Ranges] | None = None) -> Result:
        progress = monotone_progress(progress)
        ladder, searches = self.search(sample, part(progress, 0, 0.6), smoothed)
        refitting = part(progress, 0.6, 0.8)
        estimates = [
            Estimate(ladder, search, (smoothed or {}).get(search.rung, {}), step(refitting, position, len(searches)))
            for position, search in enumerate(searches)
        ]
        fits = [estimate.fit for estimate in estimates]
        linear = replace(linear_fit("LM", sample, ladder.structure.linear), details={"networks": {}})
        best = len(fits) - 1 if self.choose == "full" else int(np.argmin([fit.statistics["bic"] for fit in fits]))
        if self.choose == "bic" and linear.statistics["bic"] < fits[best].statistics["bic"]:
            best, linear = 0, replace(linear, chosen=True)
        else:
            progress(0.8)
            estimates[best], profiles = _profiled(estimates[best], part(progress, 0.8, 0.9))
            fits[best] = replace(_with_profiles(estimates[best].fit, profiles), chosen=True)

        warnings = [*self.networks.warnings, *ladder.structure.basis.warnings]
        for estimate, fit in zip(estimates, fits):
            if not estimate.converged:
                warnings.append(convergence_warning(fit.name))
            if fit.chosen or (fit is fits[-1] and sample.group):  # plots over the groups show the full model
                warnings += cautions(estimate, fit)
        result = self._result(estimates[best], (linear, *fits), warnings, part(progress, 0.9, 0.93))
        result = with_residual_kriging(result, self.seed, part(progress, 0.93, 1)) if self.local_detail else result
        progress(1.0)
        return result

    def _result(self, estimate: Estimate, fits: tuple[Fit, ...], warnings: list[str], progress: Progress) -> Result:
        sample, posterior = estimate.ladder.sample, estimate.posterior
        if fits[0].chosen:
            posterior = posterior.flat()
        surface = NetworkSurface(posterior.surface, tuple(StationEffects.of(estimate, each) for each in self.networks))
        columns = {**evaluate(surface, sample.coordinates, part(progress, 0, 0.6)), **posterior.row_columns()}
        fitted = posterior.fitted(columns) + columns["transport"]
        correlation = neighbour_correlation(sample.coordinates, sample.response - fitted, part(progress, 0.6, 1))

        def completed(fit: Fit) -> Fit:
            return replace(
                fit,
                coefficients=posterior.described(fit.coefficients, columns),
                statistics={**fit.statistics, "residual_moran": correlation},
                details={**fit.details, **posterior.details()},
            )

        fits = tuple(completed(fit) if fit.chosen else fit for fit in fits)
        progress(1.0)
        return Result(
            "networkmodel",
            sample,
            fits,
            {**fitted_columns(sample, fitted), **columns},
            {**FITTED_LEGENDS, **posterior.legends, **surface.legends},
            surface,
            {"stations": pd.concat([effects.table(sample) for effects in surface.networks], ignore_index=True)},
            (*warnings, *shared_residuals(sample, correlation)),
            {"network_notes": list(self.networks.notes), "choose": self.choose},
            engine=AdditiveEngine(posterior.additive, surface, sample.design.mean(axis=0)),
            optimism=mixed_model_optimism(next(fit for fit in fits if fit.chosen).statistics),
        )


def _profiled(estimate: Estimate, progress: Progress) -> tuple[Estimate, dict[str, Profile]]:
    """The profile of each estimated range. If one meets a higher peak, the model moves there."""
    search = estimate.search
    profiles = {}
    for name, position in search.searched.items():
        profiles[name] = profile(search.objective, search.optimum, position, estimate.parameter_covariance, CONFIDENCE)
        if profiles[name].best.deviance < search.optimum.deviance - 0.01:
            better = replace(search, optimum=search.objective.minimise(profiles[name].best.parameters))
            return _profiled(Estimate(estimate.ladder, better, estimate.smoothed, progress), progress)
        progress(len(profiles) / len(search.searched))
    return estimate, profiles


def _with_profiles(fit: Fit, profiles: Mapping[str, Profile]) -> Fit:
    statistics, networks = dict(fit.statistics), dict(fit.details["networks"])
    for name, curve in profiles.items():
        statistics[f"range_low[{name}]"], statistics[f"range_high[{name}]"] = map(float, np.exp(curve.interval))
        points = {"range": np.exp(curve.values).tolist(), "deviance": np.maximum(curve.deviances, 0).tolist()}
        networks[name] = {**networks[name], "profile": points}
    return replace(fit, statistics=statistics, details={"networks": networks})
