"""The tolerances and speeds by which untidy layers become a network."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from numbers import Real

from ..errors import InputError
from ..language import tr

_NAMES = {
    "default_speed": tr("default speed"),
    "snap_distance": tr("snap distance"),
    "gap_tolerance": tr("gap tolerance"),
    "merge_distance": tr("merge distance"),
    "transfer_distance": tr("transfer distance"),
    "transfer_penalty": tr("transfer penalty"),
    "walking_speed": tr("walking speed"),
}


@dataclass(frozen=True)
class Tolerances:
    """Distances in metres, speeds in km/h and the penalty in minutes."""

    default_speed: float
    snap_distance: float
    gap_tolerance: float
    merge_distance: float
    transfer_distance: float
    transfer_penalty: float
    walking_speed: float

    def __post_init__(self) -> None:
        for key, value in asdict(self).items():
            name = _NAMES[key]
            is_number = isinstance(value, Real) and math.isfinite(value)
            if key.endswith("speed") and not (is_number and value > 0):
                raise InputError(tr("The {name} must be a number above 0, but it is {value}.", name=name, value=value))
            if not (is_number and value >= 0):
                raise InputError(
                    tr("The {name} must be a number of 0 or more, but it is {value}.", name=name, value=value)
                )
