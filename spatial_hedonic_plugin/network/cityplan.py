"""The map of a simulated city: its railways, and where its sales are.

The numbers in the random draws only shape the map. Changing one, or the order of the draws, changes every seed's city.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from ..arrays import Points, Vector

_RADIUS = 16_000.0  # metres from the centre to the edge of the built-up area

_RADIAL_LINES = ("Red", "Green", "Blue")  # each runs through the centre, and so has two arms
_ARMS = 2 * len(_RADIAL_LINES)
_ARM_STOPS = np.array([2000.0, 4200.0, 6100.0, 8000.0, 10_000.0, 12_000.0, 14_000.0])  # metres from the centre
_INTERCHANGE = 1  # the stop at which an arm crosses the loop
_TOWN_STOPS = (4, 6)  # an arm's town is at one of the stops in this half-open range
_LOOP_STOPS = 2  # between two arms
_VERTICES = 12  # from one station to the next
_PASSENGERS = {"centre": 150_000, "interchange": 65_000, "town": 50_000, "local": 20_000}


@dataclass(frozen=True, eq=False)
class Railways:
    """Three curved lines through the centre, and a loop."""

    stations: pd.DataFrame  # name, passengers, major
    coordinates: Points
    lines: list[Points]
    line_fields: pd.DataFrame  # name, speed_kmh


def lay_railways(generator: np.random.Generator) -> Railways:
    """55 stations, of which 13 are major: the centre, the loop's interchanges and one town on each arm."""
    # The arms' stops in polar coordinates, (arms, stops). Angles are radians.
    rotation = generator.uniform(0, 2 * np.pi)
    heading = rotation + 2 * np.pi * np.arange(_ARMS) / _ARMS + generator.uniform(-0.1, 0.1, _ARMS)
    stretch = generator.uniform(0.9, 1.08, (_ARMS, 1))
    radius = _ARM_STOPS * stretch + generator.uniform(-250, 250, (_ARMS, len(_ARM_STOPS)))
    steady_bend = generator.uniform(-0.02, 0.02, (_ARMS, 1))
    bend = steady_bend + generator.normal(0, 0.025, radius.shape)  # from one stop to the next
    angle = heading[:, None] + bend.cumsum(axis=1)
    arms = _polar(radius, angle)
    loop = _loop(radius[:, _INTERCHANGE], angle[:, _INTERCHANGE])

    places = [np.zeros(2)]
    rows = [("Central", "centre")]  # the name and the kind of each station
    lines = []
    for index, name in enumerate(_RADIAL_LINES):
        opposite = index + len(_RADIAL_LINES)
        lines.append(_curve(np.vstack([arms[index, ::-1], np.zeros(2), arms[opposite]]), "natural"))
        kinds = _arm_kinds(generator)[::-1] + _arm_kinds(generator)
        rows += [(f"{name} {number}", kind) for number, kind in enumerate(kinds, 1)]
        places += [*arms[index, ::-1], *arms[opposite]]
    lines.append(_curve(np.vstack([loop, loop[:1]]), "periodic"))
    between = loop[np.arange(len(loop)) % (_LOOP_STOPS + 1) > 0]
    rows += [(f"Loop {number}", "local") for number in range(1, len(between) + 1)]

    names, station_kinds = map(np.array, zip(*rows))
    # Passengers vary by a limited log-normal factor, so that the centre is always the largest station.
    factor = np.exp(generator.normal(0, 0.25, len(rows)).clip(-0.5, 0.5) * (station_kinds != "centre"))
    passengers = (np.array([_PASSENGERS[kind] for kind in station_kinds]) * factor).round(-2).astype(int)
    return Railways(
        pd.DataFrame({"name": names.tolist(), "passengers": passengers, "major": station_kinds != "local"}),
        np.vstack([*places, between]),
        lines,
        pd.DataFrame({"name": [*_RADIAL_LINES, "Loop"], "speed_kmh": [70.0, 60.0, 65.0, 45.0]}),
    )


def place_sales(railways: Railways, count: int, generator: np.random.Generator) -> Points:
    """Half the sales are near a station, more often near a busy one. The others become sparser away from the centre."""
    attraction = np.sqrt(railways.stations["passengers"].to_numpy(dtype=float))
    station = generator.choice(len(attraction), count, p=attraction / attraction.sum())
    from_station = generator.gamma(1.6, 380, count).clip(0, 4000)  # metres, about 600 on average
    near = _polar(from_station, generator.uniform(0, 2 * np.pi, count))
    from_centre = _RADIUS * generator.beta(1.7, 1.9, count)
    anywhere = _polar(from_centre, generator.uniform(0, 2 * np.pi, count))
    return np.where(generator.random((count, 1)) < 0.5, railways.coordinates[station] + near, anywhere)


def _arm_kinds(generator: np.random.Generator) -> list[str]:
    kinds = ["local"] * len(_ARM_STOPS)
    kinds[_INTERCHANGE] = "interchange"
    kinds[generator.integers(*_TOWN_STOPS)] = "town"
    return kinds


def _loop(radius: Vector, angle: Vector) -> Points:
    """The loop's stops, starting with an interchange."""
    position = np.arange(_ARMS * (_LOOP_STOPS + 1)) / (_LOOP_STOPS + 1)
    known = np.arange(_ARMS + 1)
    return _polar(
        np.interp(position, known, np.append(radius, radius[0])),
        np.interp(position, known, np.append(angle, angle[0] + 2 * np.pi)),
    )


def _polar(radius: Vector, angle: Vector) -> Points:
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)


def _curve(stops: Points, ends: str) -> Points:
    """A cubic spline through `stops`, with the boundary condition `ends`."""
    spline = CubicSpline(np.arange(len(stops)), stops, bc_type=ends)
    return spline(np.arange((len(stops) - 1) * _VERTICES + 1) / _VERTICES)
