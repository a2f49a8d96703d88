"""Turns a model into JSON's types and a list of arrays, and back. Only classes declared as `stored` can come out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .. import ESTIMATORS
from ..models.residuals.fine_scale import PlaceKriging
from ..network.networks import Networks
from ..paths import load
from ..space.neighbours import Neighbours
from ..stored import BY_CLASS, BY_KIND

# Importing an estimator declares the classes that its engine holds.
for _module in ESTIMATORS.values():
    load(f"spatial_hedonic_plugin.{_module}")

# The neighbour rules that can be applied to other rows. Each is a constructor of `Neighbours`.
_RULES = ("nearest", "band", "inverse_distance", "voronoi")


class Encoder:
    """Call it with a value to get JSON's types. It collects the numeric arrays in `arrays`, each one once."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._positions: dict[int, int] = {}  # in `arrays`, by the id of the array

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"kind": "number", "text": str(value)}
        if value is None or isinstance(value, (bool, int, float, str)):
            return value
        if isinstance(value, (set, frozenset)):
            value = sorted(value)
        if isinstance(value, (list, tuple, range, pd.Index, pd.Series)):
            return [self(item) for item in value]
        kind, content = self._content(value)
        return {"kind": kind, **{key: self(item) for key, item in content.items()}}

    def _content(self, value: Any) -> tuple[str, dict[str, Any]]:
        """The kind of an object in the file, and its keys with their values."""
        if isinstance(value, np.ndarray):
            if value.dtype.kind in "OU":  # objects or Unicode
                return "texts", {"items": value.tolist()}
            if id(value) not in self._positions:
                self._positions[id(value)] = len(self.arrays)
                self.arrays.append(value)
            return "array", {"position": self._positions[id(value)]}
        if isinstance(value, Mapping):
            return "mapping", {"items": list(value.items())}
        if sparse.issparse(value):
            rows = value.tocsr()
            return "sparse", {"data": rows.data, "columns": rows.indices, "starts": rows.indptr}
        if isinstance(value, Neighbours):
            return "neighbours", {"rule": value.kind, "settings": value.settings, "standardise": value.standardise}
        if isinstance(value, Networks):
            return "networks", {"tiers": value.tiers}
        declared = BY_CLASS[type(value)]
        return declared.kind, declared.content(value)


def decode(value: Any, arrays: Sequence[np.ndarray]) -> Any:
    """The inverse of `Encoder`. Raises ValueError, KeyError, TypeError or IndexError for any other input."""
    if isinstance(value, list):
        return tuple(decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    kind = value["kind"]
    content = {key: decode(item, arrays) for key, item in value.items() if key != "kind"}
    decoded = BY_KIND[kind].build(content) if kind in BY_KIND else _decode_built_in(kind, content, arrays)
    if isinstance(decoded, PlaceKriging):
        _check_kriging(decoded)
    return decoded


def _check_kriging(kriging: PlaceKriging) -> None:
    """A trial prediction reads only the nearest places, and would miss damage to the others."""
    for values in (kriging.means, kriging.noise, kriging.scales):
        if values.shape != (len(kriging.places),) or not np.isfinite(values).all():
            raise ValueError("not one number for each place")


def _decode_built_in(kind: str, content: dict[str, Any], arrays: Sequence[np.ndarray]) -> Any:
    if kind == "number":
        return float(content["text"])
    if kind == "array":
        if type(content["position"]) is not int or content["position"] < 0:
            raise IndexError(content["position"])
        return arrays[content["position"]]
    if kind == "texts":
        return np.array(content["items"], dtype=object)
    if kind == "mapping":
        return dict(content["items"])
    if kind == "sparse":
        return _square_csr_matrix(content["data"], content["columns"], content["starts"])
    if kind == "networks":
        return Networks.of_tiers(content["tiers"])
    if kind != "neighbours":
        raise KeyError(kind)
    if content["rule"] in _RULES:
        return getattr(Neighbours, content["rule"])(**content["settings"], standardise=content["standardise"])
    # Weights from a file, polygons or lines are not kept. This stand-in marks the model as one that cannot be refitted.
    return Neighbours.from_matrix(sparse.csr_matrix([[0, 1], [1, 0]]))


def _square_csr_matrix(data: np.ndarray, columns: np.ndarray, row_starts: np.ndarray) -> sparse.csr_matrix:
    if (np.diff(row_starts) < 0).any():  # scipy skips this check for a matrix without entries
        raise ValueError("rows out of order")
    size = len(row_starts) - 1
    matrix = sparse.csr_matrix((data, columns, row_starts), shape=(size, size))
    matrix.check_format(full_check=True)
    return matrix
