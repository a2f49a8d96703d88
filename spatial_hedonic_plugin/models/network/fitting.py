"""Fits the candidate models to one sample with one kind of residuals, and chooses among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ...data.sample import Sample
from ...errors import InputError, check_choice
from ...language import joined, tr
from ...network.networks import Networks
from ...progress import Progress, monotone_progress, part, step
from ...solvers.profile_likelihood import Profile, profile
from ...space.eigenvectors import Eigenvectors, moran_eigenvectors
from ..esf.random_effects import convergence_warning
from ..esf.structure import MixedModelStructure
from ..linear import linear_fit
from ..residuals.detection import RESIDUALS
from ..result import CONFIDENCE, Fit, Result
from .candidates import PARAMETERS_PER_NETWORK, CandidateModels, NetworkSubset, Ranges, Search, network_subsets
from .choice import EstimateOf, backward_elimination, network_tests, with_tests
from .correlated import CorrelatedCandidates
from .estimate import Estimate
from .fit_warnings import range_warnings
from .placebo import DEFAULT_PLACEBOS, check_placebos, with_placebos
from .result import network_result

MAX_NETWORKS = 8
MAX_STATIONS = 5000  # in all networks but the largest, whose stations cost little
SPARE_ROWS = 5  # needed beyond one row for each coefficient and each parameter of the networks
BETTER_OPTIMUM = 0.01  # the fall in deviance from which a point of a profile replaces the optimum
MAX_REFITS = 5  # at such points; two working responses could otherwise send the search to and fro


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """The options of `fit_network_model`, checked once."""

    networks: Networks
    ranges: Ranges
    range_criterion: str
    choose: str
    varying: Sequence[str]
    smooth: Sequence[str]
    groups: Sequence[str]
    residuals: str
    placebos: int | None
    local_detail: bool
    eigenvectors: int
    range_rule: str
    kernel_range: float | None
    seed: int
    bases: Mapping[str | None, Eigenvectors] = field(default_factory=dict)  # that are known already, by `Sample.group`

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> NetworkModel:
        """From the arguments of an exported function, which have the names of these fields."""
        options = {option.name: arguments[option.name] for option in fields(cls) if option.name != "bases"}
        return cls(**{**options, "ranges": options["ranges"] or {}})

    def __post_init__(self) -> None:
        check_choice("range_criterion", self.range_criterion, ("ml", "restricted"))
        check_choice("choose", self.choose, ("bic", "full"))
        check_choice("residuals", self.residuals, RESIDUALS)
        check_placebos(self.placebos)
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

    @property
    def _restricted(self) -> bool:
        return self.range_criterion == "restricted"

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
        basis = self.bases.get(sample.group) or moran_eigenvectors(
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
        structure = MixedModelStructure(sample, basis, self.varying, self.smooth, self.groups, absorb_groups=False)
        kind, prepared = (CorrelatedCandidates, 0.55) if self.residuals == "correlated" else (CandidateModels, 0.3)
        candidates = kind(structure, list(self.networks), fixed_ranges, part(progress, 0.15, prepared))
        searching = part(progress, prepared, 1)
        searches = [
            candidates.search(
                subset, restricted=self._restricted, progress=step(searching, position, len(fixed_ranges))
            )
            for position, subset in enumerate(fixed_ranges)
        ]
        return candidates, searches

    def fit(self, sample: Sample, progress: Progress, smoothed: Mapping[NetworkSubset, Ranges] | None = None) -> Result:
        """Searches for the ranges, refits by REML, chooses a model, and profiles the ranges of that one.

        The residuals are independent unless they are "correlated". `local_detail` is left to the caller.
        """
        progress = monotone_progress(progress)
        smoothed = smoothed or {}
        candidates, searches = self.search(sample, part(progress, 0, 0.55), smoothed)
        estimates: dict[NetworkSubset, Estimate] = {}

        def refit(search: Search, share: Progress) -> None:
            smoothed_names = [name for name in candidates.ranges_of(search.subset) if name not in self.ranges]
            estimates[search.subset] = Estimate(candidates, search, smoothed_names, share, kriged=not self.local_detail)

        def estimate_of(subset: NetworkSubset) -> Estimate:
            if subset not in estimates:  # with many networks, the elimination goes beyond the listed candidates
                refit(candidates.search(subset, restricted=self._restricted, progress=progress), progress)
            return estimates[subset]

        for position, search in enumerate(searches):
            refit(search, step(part(progress, 0.55, 0.7), position, len(searches)))
        linear = replace(linear_fit("LM", sample, candidates.structure.linear), details={"networks": {}})
        chosen = self._choose(linear, list(estimates), estimate_of)
        progress(0.7)
        tested = {tuple(self.names), chosen or ()} if self.residuals == "correlated" else set()
        fits = {subset: estimates[subset].fit for subset in sorted(estimates, key=len)}
        if chosen is None:
            linear = replace(linear, chosen=True)
            chosen = ()  # the result is then built from SM, with its random effects set to zero
        else:
            estimates[chosen], profiles = _profile_ranges(estimates[chosen], part(progress, 0.7, 0.8))
            fits[chosen] = replace(_with_profiles(estimates[chosen].fit, profiles), chosen=True)
        fits.update({subset: with_tests(fits[subset], network_tests(subset, estimate_of)) for subset in tested})

        warnings = [*self.networks.warnings, *candidates.structure.basis.warnings]
        for subset, fit in fits.items():
            if not estimates[subset].converged:
                warnings.append(convergence_warning(fit.name))
            if fit.chosen or (len(subset) == len(self.names) and sample.group):  # plots over groups show the full model
                warnings += range_warnings(estimates[subset], fit)
        all_fits = (linear, *fits.values())
        result = network_result(estimates[chosen], self.networks, all_fits, warnings, part(progress, 0.8, 0.87))
        result = replace(result, details={**result.details, "choose": self.choose})
        default_placebos = DEFAULT_PLACEBOS if self.residuals == "correlated" else 0
        placebos = default_placebos if self.placebos is None else int(self.placebos)
        if placebos:
            result = with_placebos(result, estimates[()], placebos, self.seed, part(progress, 0.87, 1))
        progress(1.0)
        return result

    def _choose(self, linear: Fit, subsets: Sequence[NetworkSubset], estimate_of: EstimateOf) -> NetworkSubset | None:
        """The networks of the chosen model, or None for LM."""
        full = tuple(self.names)
        if self.choose == "full":
            return full
        if self.residuals == "correlated":
            return backward_elimination(full, estimate_of)
        bics = {subset: estimate_of(subset).fit.statistics["bic"] for subset in subsets}
        best = min(bics, key=bics.__getitem__)
        return None if linear.statistics["bic"] < bics[best] else best


def _profile_ranges(
    estimate: Estimate, progress: Progress, refits: int = MAX_REFITS
) -> tuple[Estimate, dict[str, Profile]]:
    """The profile likelihood of each estimated range. If one finds a better optimum, the model is refitted there."""
    search = estimate.search
    profiles = {}
    for name, position in search.range_positions.items():
        profiles[name] = profile(search.objective, search.optimum, position, estimate.parameter_covariance, CONFIDENCE)
        if refits and profiles[name].best.deviance < search.optimum.deviance - BETTER_OPTIMUM:
            better = search.continued_from(profiles[name].best.parameters)
            refitted = Estimate(estimate.candidates, better, estimate.smoothed, progress, kriged=estimate.kriged)
            return _profile_ranges(refitted, progress, refits - 1)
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
