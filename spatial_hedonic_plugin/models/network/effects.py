"""What a fitted network model says about each station and about any place."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...arrays import Matrix, Points, Vector
from ...data.sample import Sample
from ...data.terms import field_names
from ...language import tr
from ...network.tier import Network, spillover_weight
from ...solvers import dense
from ...stored import stored
from ..esf.interactions import EigenvectorSurface
from ..result import Legend
from .estimate import Estimate


def _no_rows() -> Matrix:
    return np.zeros((0, 0))


@stored(
    "station_effects",
    "network",
    "reach",
    "mean",
    "dependence",
    "own",
    "variance",
    "shifts",
    "range_shifts",
    "factors",
    "shared_variance",
    "shared_shifts",
    "dependence_sd",
    own_sd="station_sd",
)
@dataclass(frozen=True, eq=False)
class StationEffects:
    """The terms b, n and n* of eq. 2 for each station of one network."""

    network: Network
    reach: float  # R_m; NaN for a network that is not in the model
    mean: float
    dependence: Vector
    own: Vector
    variance: Vector  # of the error of their sum, at known ranges
    shifts: Matrix  # of their sum, as in `Estimate`
    range_shifts: Vector
    # For scenarios. The "shared" terms are the coefficients of the network's eigenvectors, and then its mean.
    factors: Matrix = field(default_factory=_no_rows)  # of the stations' errors, then the shared terms'
    shared_variance: Vector = field(default_factory=lambda: np.zeros(0))
    shared_shifts: Matrix = field(default_factory=_no_rows)
    station_sd: float = 0.0  # at a station without sites
    dependence_sd: float = 0.0

    @classmethod
    def of(cls, estimate: Estimate, network: Network) -> StationEffects:
        if network.name not in estimate.tiers:
            none = np.zeros(len(network))
            return cls(network, np.nan, 0.0, none, none, none, np.zeros((len(network), 0)), np.zeros(0))
        tier, likelihood, cautious = estimate.tiers[network.name], estimate.likelihood, estimate.cautious.likelihood
        count, patterns = len(likelihood.coefficients), len(network.eigenvalues)
        coefficients, shifts = estimate.effects[tier.columns], tier.loadings @ estimate.shifts[tier.columns]
        weights = np.zeros((len(network), count))
        weights[:, tier.columns] = tier.loadings
        if tier.absorbed:
            own, variance = likelihood.group_effects, cautious.variance_with_groups(weights)
            shifts += estimate.shifts[count:]
        else:
            own, variance = coefficients[patterns:-1], dense.quadratic_forms(weights, cautious.covariance)
        variance += (tier.effects(cautious) - tier.effects(likelihood)) ** 2
        dependence = network.eigenvectors @ coefficients[:patterns]
        range_shifts = estimate.range_shifts[estimate.search.rung.index(network.name)]
        reach = estimate.ranges[network.name]
        shared = estimate.shared_columns(tier)
        station_sd, dependence_sd = (
            0.0 if block is None else float(np.sqrt(estimate.cautious_variances(block).sum() / len(network)))
            for block in (tier.station_block, tier.dependence_block)
        )
        return cls(
            *(network, reach, float(coefficients[-1]), dependence, own, variance, shifts, range_shifts),
            *(estimate.factors[network.name], cautious.covariance.diagonal()[shared], estimate.shifts[shared]),
            *(station_sd, dependence_sd),
        )

    @property
    def total(self) -> Vector:
        return self.mean + self.dependence + self.own

    def at(self, points: Points) -> dict[str, Vector]:
        """The spillover at any places: all of it (eq. 2), its error, and the two maps of the paper's figure 7."""
        if np.isnan(self.reach):
            return {part: np.zeros(len(points)) for part in _legends(self.network.name)}
        station, distance = self.network.nearest(points)
        scale, total = self.network.scale[station], self.total[station]
        weight = spillover_weight(distance, scale, self.reach)
        shifts = self.shifts[station] + np.outer(total * distance / (scale * self.reach), self.range_shifts)
        return {
            "effect": weight * total,
            "se_effect": weight * np.sqrt(self.variance[station] + np.square(shifts).sum(axis=1)),
            "network": weight * (self.mean + self.dependence[station]),
            "station": weight * (self.mean + self.own[station]),
        }

    def table(self, sample: Sample) -> pd.DataFrame:
        network = self.network
        return pd.DataFrame(
            {
                "network": network.name,
                "station": list(network.ids),
                "member": network.members,
                "x": network.coordinates[:, 0],
                "y": network.coordinates[:, 1],
                "sites": np.bincount(network.nearest(sample.coordinates)[0], minlength=len(network)),
                "effect": self.total,
                "se_effect": np.sqrt(self.variance + np.square(self.shifts).sum(axis=1)),
                "percent": 100 * np.expm1(self.total) if sample.log_target else np.nan,
                "dependence": self.dependence,
                "own": self.own,
                "range": self.reach * network.scale,
            }
        )


def _legends(network: str) -> dict[str, Legend]:
    """Of the columns of `StationEffects.at`."""
    return {
        "effect": Legend(tr('Effect of the network "{network}"', network=network), scale="transport"),
        "se_effect": Legend(tr('Standard error of the effect of "{network}"', network=network), centre=None),
        "network": Legend(tr('Effect of "{network}": mean and network dependence', network=network), scale="transport"),
        "station": Legend(
            tr('Effect of "{network}": mean and stations\' own effects', network=network), scale="transport"
        ),
    }


@stored("network_surface", "patterns", "networks")
@dataclass(frozen=True, eq=False)
class NetworkSurface:
    """The spatial effect, varying coefficients and every network's effect, at any place."""

    patterns: EigenvectorSurface
    networks: tuple[StationEffects, ...]

    def __call__(self, points: Points) -> dict[str, Vector]:
        columns = {**self.patterns(points), "transport": np.zeros(len(points))}
        for effects, suffix in zip(self.networks, self._suffixes):
            parts = effects.at(points)
            columns["transport"] += parts["effect"]
            columns.update({f"{part}_{suffix}": values for part, values in parts.items()})
        return columns

    @property
    def _suffixes(self) -> list[str]:
        return list(field_names(effects.network.name for effects in self.networks).values())

    @property
    def legends(self) -> dict[str, Legend]:
        legends = {"transport": Legend(tr("Effect of all networks"), scale="transport", visible=True)}
        for effects, suffix in zip(self.networks, self._suffixes):
            legends.update({f"{part}_{suffix}": legend for part, legend in _legends(effects.network.name).items()})
        return legends
