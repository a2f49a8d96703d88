"""Small layers of stations and lines for the tests of the network tools."""

import numpy as np
import pandas as pd
from tools.support import make_layer

ORIGIN = np.array([500_000, 3_950_000])


def railway(to=None):
    """Six stations on a line at 120 km/h, a branch 240 m from "c" at 60 km/h, a remote stop, and an empty row."""
    places = [(0, 30), (2000, 0), (6000, 0), (8000, 0), (12_000, 0), (14_000, 0), (6000, 240), (6000, 3240), (0, 9000)]
    frame = pd.DataFrame(
        {
            "name": [*"abcdef", "c", "g", "remote", "nowhere"],
            "size": [400, 100, 1200, 100, 100, 400, 400, 100, 100, 1],
            "rapid": [1, 0, 1, 0, 0, 1, 0, 1, 0, 0],
        }
    )
    lines = [ORIGIN + np.array(line) for line in ([(0, 0), (14_000, 0)], [(6000, 240), (6000, 3240)])]
    return {
        "STATIONS": make_layer(frame, [*(ORIGIN + np.array(places)), None], to=to),
        "LINES": make_layer(pd.DataFrame({"kmh": [120, 60]}), lines),
        "STATION_ID": "name",
        "STATION_SIZE": "size",
        "NETWORKS": ["rapid"],
        "SPEED_FIELD": "kmh",
    }
