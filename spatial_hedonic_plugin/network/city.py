"""A simulated city whose prices follow the network model (Murakami & Seya 2022, eq. 9), with known truth."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Points, Vector
from ..errors import InputError
from ..language import tr
from .cityplan import lay_railways, place_sales
from .defaults import MAX_SIMULATED_SALES, MAX_SIMULATED_YEARS
from .networks import build_networks
from .pairs import lengths
from .tier import Network, spillover_weight

COEFFICIENTS = {
    "intercept": 8.4,
    "log(floor_area)": 0.85,
    "age": -0.008,
    "use=commercial": 0.25,
    "use=industrial": -0.2,
}
SIGMA = 0.12
SPATIAL_SD = 0.15
LAST_YEAR = 2020

_WAVES = 40  # that add up to the spatial effect
_WAVE_SCALE = 6000.0  # metres over which that effect stays alike
_DRIFT = 0.3  # the share by which a range leaves its middle value over the years


@dataclass(frozen=True)
class TrueEffects:
    """The truth about one network."""

    effect: float  # b
    reach: float  # R, in metres at the largest station
    dependence_sd: float  # the root mean square of n that is expected over the stations
    station_sd: float
    alpha: float = 1.0


TIERS = {"major": TrueEffects(0.30, 2000.0, 0.06, 0.04), "all": TrueEffects(0.20, 1200.0, 0.06, 0.04)}


@dataclass(frozen=True, eq=False)
class City:
    """Simulated data. Coordinates are metres from the centre, and true_* columns are on the scale of log(price)."""

    sales: pd.DataFrame
    coordinates: Points
    stations: pd.DataFrame
    station_coordinates: Points
    lines: list[Points]
    line_fields: pd.DataFrame
    truth: dict[str, Any]


def simulate_city(*, sales: int = 3000, seed: int = 0, network_effects: bool = True, years: int = 1) -> City:
    """A city in which log(price) ~ log(floor_area) + age + use, a spatial effect, and the networks "major" and "all".

    Each seed gives another map and other random effects; the coefficients and ranges stay the same. Without
    `network_effects` the city is the same, but its stations add nothing to prices. With several `years` the sales are
    shared among them, and only the ranges change.
    """
    _check(sales, seed, years)
    generator = np.random.default_rng(seed)
    railways = lay_railways(generator)
    networks = build_networks(
        railways.stations,
        railways.coordinates,
        station_id="name",
        station_size="passengers",
        networks=["major"],
        lines=railways.lines,
        line_fields=railways.line_fields,
        speed_field="speed_kmh",
    )
    stations = railways.stations.copy()
    points = place_sales(railways, sales, generator)
    calendar, period = np.arange(LAST_YEAR - years + 1, LAST_YEAR + 1), np.arange(sales) * years // sales
    frame = _properties(points, generator).assign(
        year=calendar[period], true_spatial=_spatial_effect(points, generator)
    )
    truth: dict[str, Any] = {"simulated": True, "seed": int(seed), "coefficients": dict(COEFFICIENTS)}
    truth.update(sigma=SIGMA, spatial_sd=SPATIAL_SD)

    for network in networks:
        name, strength = network.name, float(bool(network_effects))
        effects = strength * _station_effects(network, generator)
        ranges = TIERS[name].reach * _drift(years, name)
        station, distance = network.nearest(points)
        weight = spillover_weight(distance / ranges[period], network.scale[station], 1.0)
        frame[f"true_effect_{name}"] = weight * effects["effect"].to_numpy()[station]
        effects.index = networks.stations.first_record[network.members]
        stations = stations.join(effects.add_prefix("true_").add_suffix(f"_{name}"))
        truth["coefficients"][f"network[{name}]"] = strength * TIERS[name].effect
        truth.update(_tier_truth(name, strength, dict(zip(calendar.tolist(), ranges.tolist()))))

    frame["true_log_price"] = _fixed_part(frame) + frame.filter(like="true_").sum(axis=1)
    frame.insert(0, "price", np.exp(frame["true_log_price"] + generator.normal(0, SIGMA, sales)).round())
    return City(frame, points, stations, railways.coordinates, railways.lines, railways.line_fields, truth)


def _check(sales: int, seed: int, years: int) -> None:
    limits = (
        (tr("number of sales"), sales, MAX_SIMULATED_SALES),
        (tr("number of years"), years, MAX_SIMULATED_YEARS),
    )
    for name, value, most in limits:
        if not isinstance(value, Integral) or not 1 <= value <= most:
            raise InputError(
                tr(
                    "The {name} must be a whole number from 1 to {most:,}, but it is {value}.",
                    name=name,
                    most=most,
                    value=value,
                )
            )
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(tr("The seed must be a whole number of 0 or more, but it is {seed}.", seed=seed))
    if sales < 10 * years:
        raise InputError(
            tr("Each year needs at least 10 sales. Ask for {needed:,} or more, or for fewer years.", needed=10 * years)
        )


def _properties(points: Points, generator: np.random.Generator) -> pd.DataFrame:
    """The centre has more shops, and smaller and older buildings; industry keeps to the outskirts."""
    central = np.exp(-lengths(points) / 5000)
    draw = generator.random(len(points))
    commercial, industrial = draw < 0.06 + 0.4 * central, draw > 1 - 0.11 * (1 - central)
    typical_area = 105 * (1 - 0.35 * central) * np.where(commercial, 1.5, np.where(industrial, 3.0, 1.0))
    return pd.DataFrame(
        {
            "floor_area": (typical_area * np.exp(generator.normal(0, 0.3, len(points)))).round(1),
            "age": (80 * generator.beta(1.5 + central, 3.5)).astype(int),
            "use": np.where(commercial, "commercial", np.where(industrial, "industrial", "residential")).tolist(),
        }
    )


def _fixed_part(frame: pd.DataFrame) -> pd.Series:
    return (
        COEFFICIENTS["intercept"]
        + COEFFICIENTS["log(floor_area)"] * np.log(frame["floor_area"])
        + COEFFICIENTS["age"] * frame["age"]
        + COEFFICIENTS["use=commercial"] * (frame["use"] == "commercial")
        + COEFFICIENTS["use=industrial"] * (frame["use"] == "industrial")
    )


def _spatial_effect(points: Points, generator: np.random.Generator) -> Vector:
    """Random long waves, with mean 0 over the sales. As the model assumes, they take no notice of the stations."""
    effect = np.zeros(len(points))
    for wave, phase in zip(generator.normal(0, 1 / _WAVE_SCALE, (_WAVES, 2)), generator.uniform(0, 2 * np.pi, _WAVES)):
        effect += np.cos(points @ wave + phase)
    return SPATIAL_SD * (effect - effect.mean()) / effect.std()


def _station_effects(network: Network, generator: np.random.Generator) -> pd.DataFrame:
    """b + n + n* at each stop, with n from eq. 7 and n* from eq. 8."""
    tier = TIERS[network.name]
    variances = network.eigenvalues**tier.alpha
    variances *= tier.dependence_sd**2 * len(network) / variances.sum()
    dependence = network.eigenvectors @ generator.normal(0, np.sqrt(variances))
    own = generator.normal(0, tier.station_sd, len(network))
    return pd.DataFrame({"effect": tier.effect + dependence + own, "dependence": dependence, "own": own})


def _drift(years: int, name: str) -> Vector:
    """Each year's range over the mean of all years. The major one rises and falls, as in the paper; the other grows."""
    time = np.linspace(0, 1, years)
    shape = 1 - _DRIFT * np.cos((1.5 if name == "major" else 1.0) * np.pi * time)
    return shape / shape.mean()


def _tier_truth(name: str, strength: float, ranges: dict[int, float]) -> dict[str, Any]:
    tier = TIERS[name]
    return {
        f"range[{name}]": tier.reach,
        f"yearly_range[{name}]": ranges,
        f"dependence_sd[{name}]": strength * tier.dependence_sd,
        f"dependence_alpha[{name}]": tier.alpha,
        f"station_sd[{name}]": strength * tier.station_sd,
    }
