"""The tolerances and speeds by which untidy layers become a network."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from numbers import Real

from ..errors import InputError


@dataclass(frozen=True)
class Rules:
    """Distances in metres, speeds in km/h and the penalty in minutes."""

    default_speed: float
    snap_distance: float
    gap_tolerance: float
    merge_distance: float
    transfer_distance: float
    transfer_penalty: float
    walking_speed: float

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            speed = name.endswith("speed")
            if not isinstance(value, Real) or not math.isfinite(value) or value < 0 or (speed and value == 0):
                allowed = "above 0" if speed else "of 0 or more"
                raise InputError(f"The {name.replace('_', ' ')} must be a number {allowed}, but it is {value}.")
