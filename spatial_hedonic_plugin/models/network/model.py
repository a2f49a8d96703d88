"""Fits the candidate models to one sample, chooses among them, and gives the result."""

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
from .candidates import PARAMETERS_PER_NETWORK, CandidateModels, NetworkSubset, Ranges, Search, network_subsets
from .cautions import correlated_residual_warnings, range_warnings
from .effects import NetworkSurface, StationEffects
from .estimate import Estimate

MAX_NETWORKS = 8
MAX_STATIONS = 5000  # in all networks but the largest, whose stations cost little
SPARE_ROWS = 5  # needed beyond one row for each coefficient and each parameter of the networks
BETTER_OPTIMUM = 0.01  # the fall in deviance from which a point of a profile replaces the optimum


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
    """Fit the hierarchical transport network model (Murakami & Seya 2022, eq. 9), and the simpler models within it.

    The candidates are LM (the predictors alone), SM (with a spatial effect), and SM with subsets of the networks.

    Parameters
    ----------
    sample : Sample
        The prices, predictors and places, from `make_sample`.
    networks : Networks
        The stations of each network, from `build_networks`.
    ranges : mapping of str to float, optional
        Fixed ranges by network name, in metres at the network's largest station. The other ranges are estimated.
    range_criterion : {"ml", "restricted"}, default "ml"
        The likelihood that the ranges maximise: the full one (ML), or the restricted one (REML) as in the paper.
    choose : {"bic", "full"}, default "bic"
        The model that the result describes: the one with the lowest BIC, or the one with all networks.
    varying : sequence of str, default ()
        Fields whose coefficients vary over space, in every model but LM.
    smooth : sequence of str, default ()
        Fields whose effects are smooth curves rather than straight lines, in every model but LM.
    local_detail : bool, default False
        Whether to add kriging of the residuals, which predicts from the nearest sales what the model misses.
    eigenvectors : int, default 200
        The largest number of Moran eigenvectors in the spatial effect.
    range_rule : {"automatic", "longest_link"}, default "automatic"
        How the range of the eigenvectors' kernel is chosen; see `moran_eigenvectors`.
    kernel_range : float, optional
        The range of that kernel in metres, in place of `range_rule`.
    seed : int, default 0
        The seed of the random choices in approximate eigenvectors and in `local_detail`.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop.

    Returns
    -------
    Result
        The chosen model, with all candidates in `fits` and each station's effect in ``tables["stations"]``.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=300)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", log_predictors=["floor_area"])
    >>> networks = sh.build_networks(city.stations, city.station_coordinates)
    >>> result = sh.fit_network_model(sample, networks, ranges={"all": 1000.0}, choose="full", eigenvectors=20)
    >>> [fit.name for fit in result.fits]
    ['LM', 'SM', 'SM+all']
    >>> result.statistics["range[all]"]
    1000.0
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
        for name, metres in self.ranges.items():
            if name not in self.names:
                raise InputError(
                    tr(
                        'A range is given for "{name}", but the networks are: {networks}.',
                        name=name,
                        networks=joined(self.names),
                    )
                )
            if not 0 < metres < np.inf:
                raise InputError(
                    tr(
                        'The range of "{name}" must be a positive number of metres, but is {reach}.',
                        name=name,
                        reach=metres,
                    )
                )
        smaller = sum(sorted(len(network) for network in self.networks)[:-1])
        if len(self.names) > MAX_NETWORKS or smaller > MAX_STATIONS:
            raise InputError(
                tr(
                    "The model takes up to {most} networks, and up to {most_stations:,} stations without counting the "
                    "largest network. Here there are {count} networks and {smaller:,} such stations. Use fewer "
                    "networks, or a smaller area.",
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
        needed = len(sample.terms) + PARAMETERS_PER_NETWORK * len(self.names) + SPARE_ROWS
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
        fixed_ranges = {}
        for subset in network_subsets(self.names):
            given = {name: self.ranges[name] for name in subset if name in self.ranges}
            fixed_ranges[subset] = {**given, **(smoothed or {}).get(subset, {})}
        structure = MixedModelStructure(sample, basis, self.varying, self.smooth)
        candidates = CandidateModels(structure, list(self.networks), fixed_ranges, part(progress, 0.15, 0.3))
        restricted = self.range_criterion == "restricted"
        searching = part(progress, 0.3, 1)
        searches = [
            candidates.search(subset, restricted=restricted, progress=step(searching, position, len(fixed_ranges)))
            for position, subset in enumerate(fixed_ranges)
        ]
        return candidates, searches

    def fit(self, sample: Sample, progress: Progress, smoothed: Mapping[NetworkSubset, Ranges] | None = None) -> Result:
        """Searches for the ranges, refits by REML, chooses a model, and profiles the ranges of that one."""
        progress = monotone_progress(progress)
        smoothed = smoothed or {}
        candidates, searches = self.search(sample, part(progress, 0, 0.6), smoothed)
        refitting = part(progress, 0.6, 0.8)
        estimates = [
            Estimate(candidates, search, smoothed.get(search.subset, {}), step(refitting, position, len(searches)))
            for position, search in enumerate(searches)
        ]
        fits = [estimate.fit for estimate in estimates]
        linear = replace(linear_fit("LM", sample, candidates.structure.linear), details={"networks": {}})
        best = len(fits) - 1 if self.choose == "full" else int(np.argmin([fit.statistics["bic"] for fit in fits]))
        if self.choose == "bic" and linear.statistics["bic"] < fits[best].statistics["bic"]:
            linear = replace(linear, chosen=True)
            best = 0  # the result is then built from SM, with its random effects set to zero
        else:
            progress(0.8)
            estimates[best], profiles = _profile_ranges(estimates[best], part(progress, 0.8, 0.9))
            fits[best] = replace(_with_profiles(estimates[best].fit, profiles), chosen=True)

        warnings = [*self.networks.warnings, *candidates.structure.basis.warnings]
        for estimate, fit in zip(estimates, fits):
            if not estimate.converged:
                warnings.append(convergence_warning(fit.name))
            if fit.chosen or (fit is fits[-1] and sample.group):  # plots over the groups show the full model
                warnings += range_warnings(estimate, fit)
        result = self._result(estimates[best], (linear, *fits), warnings, part(progress, 0.9, 0.93))
        if self.local_detail:
            result = with_residual_kriging(result, self.seed, part(progress, 0.93, 1))
        progress(1.0)
        return result

    def _result(self, estimate: Estimate, fits: tuple[Fit, ...], warnings: list[str], progress: Progress) -> Result:
        sample = estimate.candidates.sample
        posterior = estimate.posterior
        if fits[0].chosen:  # LM
            posterior = posterior.flat()
        station_effects = tuple(StationEffects.of(estimate, network) for network in self.networks)
        surface = NetworkSurface(posterior.surface, station_effects)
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
            (*warnings, *correlated_residual_warnings(sample, correlation)),
            {"network_notes": list(self.networks.notes), "choose": self.choose},
            engine=AdditiveEngine(posterior.additive, surface, sample.design.mean(axis=0)),
            optimism=mixed_model_optimism(next(fit for fit in fits if fit.chosen).statistics),
        )


def _profile_ranges(estimate: Estimate, progress: Progress) -> tuple[Estimate, dict[str, Profile]]:
    """The profile likelihood of each estimated range. If one finds a better optimum, the model is refitted there."""
    search = estimate.search
    profiles = {}
    for name, position in search.range_positions.items():
        profiles[name] = profile(search.objective, search.optimum, position, estimate.parameter_covariance, CONFIDENCE)
        if profiles[name].best.deviance < search.optimum.deviance - BETTER_OPTIMUM:
            better = replace(search, optimum=search.objective.minimise(profiles[name].best.parameters))
            return _profile_ranges(Estimate(estimate.candidates, better, estimate.smoothed, progress), progress)
        progress(len(profiles) / len(search.range_positions))
    return estimate, profiles


def _with_profiles(fit: Fit, profiles: Mapping[str, Profile]) -> Fit:
    """Adds each range's confidence interval and profile, in metres."""
    statistics = dict(fit.statistics)
    networks = dict(fit.details["networks"])
    for name, curve in profiles.items():
        low, high = np.exp(curve.interval)
        statistics[f"range_low[{name}]"] = float(low)
        statistics[f"range_high[{name}]"] = float(high)
        points = {"range": np.exp(curve.values).tolist(), "deviance": np.maximum(curve.deviances, 0).tolist()}
        networks[name] = {**networks[name], "profile": points}
    return replace(fit, statistics=statistics, details={"networks": networks})
