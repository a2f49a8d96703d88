"""What a fitted network model says about each station and about any place."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...arrays import Indices, Matrix, Points, Vector
from ...data.sample import Sample
from ...data.terms import field_names
from ...language import tr
from ...network.tier import Network, spillover_weight
from ...solvers import dense
from ...stored import stored
from ..esf.interactions import EigenvectorSurface
from ..residuals.fine_scale import FineScaleSurface
from ..result import Legend
from .estimate import Estimate
from .nearby import near_distance, nearest_site_distances


def _no_rows() -> Matrix:
    return np.zeros((0, 0))


@stored(
    "station_effects",
    "network",
    "reach",
    "mean",
    "dependence",
    "variance",
    "shifts",
    "range_shifts",
    "factors",
    "shared_variance",
    "shared_shifts",
    "dependence_sd",
    "doubts",
    own="heterogeneity",
    own_sd="station_sd",
)
@dataclass(frozen=True, eq=False)
class StationEffects:
    """The terms b, n and n* of eq. 2 for each station of one network, and their errors.

    The "shifts" are the sensitivities of `Estimate`: how much a quantity changes with one standard error in each of the
    r independent errors of the estimated log ranges. The "shared" terms are the coefficients of the network's
    eigenvectors, and then its mean.
    """

    network: Network
    reach: float  # the range R_m, in metres; NaN for a network that is not in the model
    mean: float  # b
    dependence: Vector  # n, (stations,)
    heterogeneity: Vector  # n*, (stations,)
    variance: Vector  # the mean squared error of b + n + n* at known ranges, (stations,)
    shifts: Matrix  # of b + n + n*, (stations, r)
    range_shifts: Vector  # of log R_m, (r,)
    # Only scenarios use the rest.
    factors: Matrix = field(default_factory=_no_rows)  # `Estimate.error_factors`, (stations + shared, factors)
    shared_variance: Vector = field(default_factory=lambda: np.zeros(0))  # (shared,)
    shared_shifts: Matrix = field(default_factory=_no_rows)  # (shared, r)
    station_sd: float = 0.0  # of n* at a station without sites
    dependence_sd: float = 0.0  # of n at a typical station
    doubts: tuple[str, ...] | None = None  # the values of `Doubt`; None from a file of format 1, which has none stored

    @classmethod
    def of(cls, estimate: Estimate, network: Network) -> StationEffects:
        """The effects are the BLUPs of the REML fit. Their errors come from the boundary-avoiding fit."""
        if network.name not in estimate.networks:
            return cls._absent(network)
        layout = estimate.networks[network.name]
        reml = estimate.likelihood
        boundary_avoiding = estimate.boundary_avoiding.likelihood
        n_coefficients = len(reml.coefficients)
        n_eigenvectors = len(network.eigenvalues)
        coefficients = estimate.effects[layout.columns]  # of the eigenvectors, n* unless it is absorbed, and the mean
        sensitivity = layout.loadings @ estimate.effect_sensitivity[layout.columns]
        loadings = layout.full_loadings(n_coefficients)
        if layout.absorbed:
            heterogeneity = reml.group_effects
            variance = boundary_avoiding.variance_with_groups(loadings)
            sensitivity += estimate.effect_sensitivity[n_coefficients:]
        else:
            heterogeneity = coefficients[n_eigenvectors:-1]
            variance = dense.quadratic_forms(loadings, boundary_avoiding.covariance)
        variance += (layout.effects(boundary_avoiding) - layout.effects(reml)) ** 2  # the squared bias

        def prior_sd(block: int | None) -> float:
            return 0.0 if block is None else estimate.sd_and_alpha(block, len(network), estimate.boundary_avoiding)[0]

        return cls(
            network,
            reach=estimate.ranges[network.name],
            mean=float(coefficients[-1]),
            dependence=network.eigenvectors @ coefficients[:n_eigenvectors],
            heterogeneity=heterogeneity,
            variance=variance,
            shifts=sensitivity,
            range_shifts=estimate.log_range_sensitivity[estimate.search.subset.index(network.name)],
            factors=estimate.error_factors[network.name],
            shared_variance=boundary_avoiding.covariance.diagonal()[layout.shared_columns],
            shared_shifts=estimate.effect_sensitivity[layout.shared_columns],
            station_sd=prior_sd(layout.station_block),
            dependence_sd=prior_sd(layout.dependence_block),
        )

    @classmethod
    def _absent(cls, network: Network) -> StationEffects:
        """For a network that is not in the model."""
        zeros = np.zeros(len(network))
        return cls(
            network,
            reach=np.nan,
            mean=0.0,
            dependence=zeros,
            heterogeneity=zeros,
            variance=zeros,
            shifts=np.zeros((len(network), 0)),
            range_shifts=np.zeros(0),
        )

    @property
    def total(self) -> Vector:
        """b + n + n* at each station."""
        return self.mean + self.dependence + self.heterogeneity

    def at(self, points: Points) -> dict[str, Vector]:
        """The spillover at any places: eq. 2, its standard error, and the two maps of the paper's figure 7."""
        if np.isnan(self.reach):
            return {part: np.zeros(len(points)) for part in _legends(self.network.name)}
        return self._at_distances(*self.network.nearest(points))

    def _at_distances(self, station: Indices, distance: Vector) -> dict[str, Vector]:
        """As `at`, for places at these distances from these stations."""
        scale = self.network.scale[station]
        total = self.total[station]
        weight = spillover_weight(distance, scale, self.reach)
        # The delta method for w × total, where ∂w / ∂ log R = w d / (R A). The factor w is applied below.
        sensitivity = self.shifts[station] + np.outer(total * distance / (scale * self.reach), self.range_shifts)
        return {
            "effect": weight * total,
            "se_effect": weight * np.sqrt(self.variance[station] + np.square(sensitivity).sum(axis=1)),
            "network": weight * (self.mean + self.dependence[station]),
            "station": weight * (self.mean + self.heterogeneity[station]),
        }

    def table(self, sample: Sample) -> pd.DataFrame:
        """One row for each station.

        The "near" columns are at the network's quoted distance, or at the station's closest site if that is farther.
        They are NaN for a station without sites.
        """
        network = self.network
        station, distance = network.nearest(sample.coordinates)
        closest = nearest_site_distances(station, distance, len(network))
        quoted = np.maximum(closest.round(), near_distance(station, distance))
        if np.isnan(self.reach):
            near = dict.fromkeys(("effect", "se_effect"), np.where(np.isnan(quoted), np.nan, 0.0))
        else:
            near = self._at_distances(np.arange(len(network)), quoted)
        return pd.DataFrame(
            {
                "network": network.name,
                "station": list(network.ids),
                "member": network.members,
                "x": network.coordinates[:, 0],
                "y": network.coordinates[:, 1],
                "sites": np.bincount(station, minlength=len(network)),
                "effect": self.total,
                "se_effect": np.sqrt(self.variance + np.square(self.shifts).sum(axis=1)),
                "percent": 100 * np.expm1(self.total) if sample.log_target else np.nan,
                "dependence": self.dependence,
                "own": self.heterogeneity,
                "range": self.reach * network.scale,
                "near_distance": quoted,
                "effect_near": near["effect"],
                "se_effect_near": near["se_effect"],
                "percent_near": 100 * np.expm1(near["effect"]) if sample.log_target else np.nan,
            }
        )


def _legends(network: str) -> dict[str, Legend]:
    """The legends of the columns of `StationEffects.at`."""
    return {
        "effect": Legend(tr('Effect of the network "{network}"', network=network), scale="transport"),
        "se_effect": Legend(tr('Standard error of the effect of "{network}"', network=network), centre=None),
        "network": Legend(tr('Effect of "{network}": mean and network dependence', network=network), scale="transport"),
        "station": Legend(
            tr('Effect of "{network}": mean and stations\' own effects', network=network), scale="transport"
        ),
    }


@stored("network_surface", "networks", patterns="spatial")
@dataclass(frozen=True, eq=False)
class NetworkSurface:
    """The spatial effect, varying coefficients and every network's effect, at any place."""

    spatial: EigenvectorSurface | FineScaleSurface
    networks: tuple[StationEffects, ...]

    def __call__(self, points: Points) -> dict[str, Vector]:
        columns = {**self.spatial(points), "transport": np.zeros(len(points))}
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
