"""A simulated city whose prices follow the network model (Murakami & Seya 2022, eq. 9), with known truth."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, Vector
from ..data.values import check_seed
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
SIGMA = 0.12  # the standard deviation of the noise in log(price)
SPATIAL_SD = 0.15  # the standard deviation of the spatial effect
LOCAL_SD = 0.15  # the standard deviation of the correlated part of the residuals
LOCAL_RANGE = 400.0  # metres; that part has the correlation exp(-distance / range)
NOISE_DF = 4.0  # of Student's t, which the noise follows if the residuals are correlated
BLOCK_SD = 0.10  # the standard deviation of the effect that the flats of one block share
LAST_YEAR = 2020

_FOURIER_FEATURES = 40  # random cosines that add up to the spatial effect
_LENGTH_SCALE = 6000.0  # metres; the length scale of that effect's Gaussian covariance
_LOCAL_FEATURES = 500  # a rough field needs more cosines than a smooth one
_RANGE_AMPLITUDE = 0.3  # the share by which a range rises and falls over the years
_CENTRE_RADIUS = 5000.0  # metres at which a property's centrality has fallen to 37%
_MIN_SALES_A_YEAR = 10
_MIN_BLOCKS = 10
_MAX_FLATS = 1000  # in a block


@dataclass(frozen=True)
class TrueEffects:
    """The true parameters of one network. A station's effect is b + n + n*: the mean, dependence, and its own part."""

    effect: float  # b
    reach: float  # R, in metres at the largest station
    dependence_sd: float  # the root mean square of n that is expected over the stations
    station_sd: float  # the standard deviation of n*
    alpha: float = 1.0  # the variance of an eigenvector's coefficient is proportional to its eigenvalue to this power


TIERS = {
    "major": TrueEffects(effect=0.30, reach=2000.0, dependence_sd=0.06, station_sd=0.04),
    "all": TrueEffects(effect=0.20, reach=1200.0, dependence_sd=0.06, station_sd=0.04),
}


@dataclass(frozen=True, eq=False)
class City:
    """A simulated city, as `simulate_city` returns it.

    Coordinates are metres from the centre. Columns whose names start with "true_" are on the scale of log(price).

    Attributes
    ----------
    sales : pandas.DataFrame
        One row for each sale: price, floor_area, age, use, year, true_spatial, true_effect_major, true_effect_all and
        true_log_price (without the noise). Correlated residuals add true_local, and blocks add block and true_block.
    coordinates : ndarray of shape (sales, 2)
        x and y of each sale.
    stations : pandas.DataFrame
        One row for each of the 55 stations: name, passengers, major, and for each network true_effect_…,
        true_dependence_… and true_own_….
    station_coordinates : ndarray of shape (55, 2)
        x and y of each station.
    lines : list of ndarray of shape (vertices, 2)
        The vertices of each of the four railway lines.
    line_fields : pandas.DataFrame
        One row for each line: name and speed_kmh.
    truth : dict
        The true coefficients, ranges and standard deviations.
    """

    sales: pd.DataFrame
    coordinates: Points
    stations: pd.DataFrame
    station_coordinates: Points
    lines: list[Points]
    line_fields: pd.DataFrame
    truth: dict[str, Any]


def simulate_city(
    *,
    sales: int = 3000,
    seed: int = 0,
    network_effects: bool = True,
    years: int = 1,
    correlated_residuals: bool = False,
    flats_per_block: int = 1,
) -> City:
    """Simulates a city with railways and property sales, in which the true effects are known.

    log(price) is the sum of the effects of log(floor_area), age and use, a spatial effect, the effects of the networks
    "major" and "all", and noise. docs/sample-city.md lists the true values.

    Parameters
    ----------
    sales : int, default 3000
        The number of sales: at least 10 for each year, and at most 2 million.
    seed : int, default 0
        Each seed gives another map, other sales and other random effects. The coefficients and ranges stay the same.
    network_effects : bool, default True
        If false, the city is the same, but its stations add nothing to prices.
    years : int, default 1
        The number of years, from 1 to 100, of which the last is 2020. The sales are divided equally among them. Only
        the ranges change from year to year.
    correlated_residuals : bool, default False
        If true, the city is the same, but its residuals are more like real ones: neighbours share a local effect, and
        the noise has heavy tails.
    flats_per_block : int, default 1
        If more than 1, the sales are flats in blocks of this size. The flats of a block share their place, age and
        use, and a random effect.

    Returns
    -------
    City
        The sales, stations and lines, and the true parameters.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> len(city.sales), len(city.stations)
    (200, 55)
    >>> city.truth["range[major]"]
    2000.0
    """
    _check(sales, seed, years, flats_per_block)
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
    block = np.arange(sales) // flats_per_block
    block_points = place_sales(railways, block[-1] + 1, generator)
    points = block_points[block]
    calendar = np.arange(LAST_YEAR - years + 1, LAST_YEAR + 1)
    period = np.arange(sales) * years // sales  # each sale's position in the calendar
    frame = _properties(block_points, block, generator)
    frame = frame.assign(year=calendar[period], true_spatial=_spatial_effect(points, generator))
    truth: dict[str, Any] = {"simulated": True, "seed": int(seed), "coefficients": dict(COEFFICIENTS)}
    truth.update(sigma=SIGMA, spatial_sd=SPATIAL_SD)

    strength = float(bool(network_effects))  # effects are drawn even at 0, so that the rest of the city stays the same
    for network in networks:
        name = network.name
        effects = strength * _station_effects(network, generator)
        ranges = TIERS[name].reach * _relative_ranges(years, name)
        station, distance = network.nearest(points)
        weight = spillover_weight(distance / ranges[period], network.scale[station], 1.0)  # d is in ranges
        frame[f"true_effect_{name}"] = weight * effects["effect"].to_numpy()[station]
        effects.index = networks.stations.first_record[network.members]
        stations = stations.join(effects.add_prefix("true_").add_suffix(f"_{name}"))
        truth["coefficients"][f"network[{name}]"] = strength * TIERS[name].effect
        truth.update(_tier_truth(name, strength, dict(zip(calendar.tolist(), ranges.tolist()))))

    if flats_per_block > 1:
        frame["block"] = block + 1
        frame["true_block"] = generator.normal(0, BLOCK_SD, len(block_points))[block]
        truth.update(flats_per_block=int(flats_per_block), block_sd=BLOCK_SD)
    if correlated_residuals:
        frame["true_local"] = _local_effect(block_points, generator)[block]
        truth.update(local_sd=LOCAL_SD, local_range=LOCAL_RANGE, noise_df=NOISE_DF)
        # Student's t has the variance df / (df - 2).
        noise = SIGMA * np.sqrt(1 - 2 / NOISE_DF) * generator.standard_t(NOISE_DF, sales)
    else:
        noise = generator.normal(0, SIGMA, sales)

    frame["true_log_price"] = _fixed_part(frame) + frame.filter(like="true_").sum(axis=1)
    frame.insert(0, "price", np.exp(frame["true_log_price"] + noise).round())
    return City(frame, points, stations, railways.coordinates, railways.lines, railways.line_fields, truth)


def _check(sales: int, seed: int, years: int, flats_per_block: int) -> None:
    limits = (
        (tr("number of sales"), sales, MAX_SIMULATED_SALES),
        (tr("number of years"), years, MAX_SIMULATED_YEARS),
        (tr("number of flats in a block"), flats_per_block, _MAX_FLATS),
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
    check_seed(seed)
    if sales < (needed := _MIN_SALES_A_YEAR * years):
        raise InputError(
            tr("Each year needs at least 10 sales. Ask for {needed:,} or more, or for fewer years.", needed=needed)
        )
    if sales < (needed := _MIN_BLOCKS * flats_per_block):
        raise InputError(
            tr(
                "The city needs at least 10 blocks. Ask for {needed:,} sales or more, or for smaller blocks.",
                needed=needed,
            )
        )


def _properties(points: Points, block: Indices, generator: np.random.Generator) -> pd.DataFrame:
    """The centre has more shops, and smaller and older buildings; industry is mostly in the outskirts.

    `points` are those of the blocks, and `block` gives each sale's. The numbers only shape the predictors'
    distributions. No true parameter depends on them.
    """
    central = np.exp(-lengths(points) / _CENTRE_RADIUS)
    draw = generator.random(len(points))
    commercial = draw < 0.06 + 0.4 * central  # 46% at the centre, 6% far out
    industrial = draw > 1 - 0.11 * (1 - central)  # none at the centre, 11% far out
    use = np.where(commercial, "commercial", np.where(industrial, "industrial", "residential"))
    typical_area = 105 * (1 - 0.35 * central) * np.where(commercial, 1.5, np.where(industrial, 3.0, 1.0))
    return pd.DataFrame(
        {
            "floor_area": (typical_area[block] * np.exp(generator.normal(0, 0.3, len(block)))).round(1),
            "age": (80 * generator.beta(1.5 + central, 3.5)).astype(int)[block],
            "use": use[block].tolist(),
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
    """A smooth random field. It is independent of the stations, as the model assumes."""
    frequencies = generator.normal(0, 1 / _LENGTH_SCALE, (_FOURIER_FEATURES, 2))
    return _random_field(points, frequencies, SPATIAL_SD, generator)


def _local_effect(points: Points, generator: np.random.Generator) -> Vector:
    """A rough random field. The spectrum of an exponential covariance is the bivariate Cauchy distribution."""
    normal = generator.normal(size=(_LOCAL_FEATURES, 3))
    frequencies = normal[:, :2] / (LOCAL_RANGE * np.abs(normal[:, 2:]))
    return _random_field(points, frequencies, LOCAL_SD, generator)


def _random_field(points: Points, frequencies: Matrix, sd: float, generator: np.random.Generator) -> Vector:
    """A sum of random Fourier features, with mean 0 and this standard deviation over the points."""
    phases = generator.uniform(0, 2 * np.pi, len(frequencies))
    effect = np.zeros(len(points))
    for frequency, phase in zip(frequencies, phases):
        effect += np.cos(points @ frequency + phase)
    return sd * (effect - effect.mean()) / effect.std()


def _station_effects(network: Network, generator: np.random.Generator) -> pd.DataFrame:
    """b + n + n* at each stop, with n from eq. 7 and n* from eq. 8."""
    tier = TIERS[network.name]
    variances = network.eigenvalues**tier.alpha
    variances *= tier.dependence_sd**2 * len(network) / variances.sum()  # so that E[mean(n²)] = dependence_sd²
    dependence = network.eigenvectors @ generator.normal(0, np.sqrt(variances))
    independent = generator.normal(0, tier.station_sd, len(network))
    return pd.DataFrame(
        {"effect": tier.effect + dependence + independent, "dependence": dependence, "own": independent}
    )


def _relative_ranges(years: int, name: str) -> Vector:
    """Each year's range over the mean of all years. The major one rises and falls, as in the paper; the other grows."""
    time = np.linspace(0, 1, years)
    shape = 1 - _RANGE_AMPLITUDE * np.cos((1.5 if name == "major" else 1.0) * np.pi * time)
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
