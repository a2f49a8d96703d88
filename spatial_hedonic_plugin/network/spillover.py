"""What each site receives from its nearest station (Murakami & Seya 2022, eqs. 3 and 9), as columns."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..arrays import Points, Vector
from ..data.terms import field_names
from ..language import tr
from .networks import Networks
from .tables import eigenvector_columns
from .tier import Network, spillover_weight

_NEGLIGIBLE_WEIGHT = 1e-3  # if no site has more, the range is probably in the wrong unit
_MIN_DEFAULT_RANGE = 1.0  # metres; avoids a range of 0 if most sites are at stations


def spillover_table(
    networks: Networks, sites: Points, ranges: Mapping[str, float], eigenvectors: int
) -> tuple[pd.DataFrame, list[str]]:
    """Each site's nearest station, distance, weight and weighted eigenvectors in each network; and warnings."""
    columns: dict[str, Vector] = {}
    warnings: list[str] = []
    for network, name in zip(networks, field_names(network.name for network in networks).values()):
        stop, distance = network.serving(sites)
        weight = _weights(network, distance, network.scale[stop], ranges.get(network.name), warnings)
        columns[f"nearest_{name}"] = np.array(network.ids, dtype=object)[stop]
        columns[f"distance_{name}"] = distance
        columns[f"weight_{name}"] = weight
        at_nearest_stop = network.eigenvectors[:, :eigenvectors][stop]  # (sites, eigenvectors)
        columns.update(eigenvector_columns("wev", name, weight[:, None] * at_nearest_stop))
    return pd.DataFrame(columns), warnings


def _weights(
    network: Network, distance: Vector, scale: Vector, spillover_range: float | None, warnings: list[str]
) -> Vector:
    if spillover_range is None:
        # The median site then has the weight exp(-1) = 37%.
        spillover_range = max(float(np.median(distance / scale)), _MIN_DEFAULT_RANGE)
        warnings.append(
            tr(
                'No range was given for the network "{network}", so {reach:,.0f} m is used, at which the median site '
                "has a weight of 37%. The transport network model can estimate one from prices.",
                network=network.name,
                reach=spillover_range,
            )
        )
    weight = spillover_weight(distance, scale, spillover_range)
    if weight.max() < _NEGLIGIBLE_WEIGHT:
        warnings.append(
            tr(
                'At a range of {reach:,.6g} m, the network "{network}" has almost no weight: the closest site is '
                "{distance:,.0f} m from a station. Check that the range is in metres.",
                reach=spillover_range,
                network=network.name,
                distance=distance.min(),
            )
        )
    return weight
