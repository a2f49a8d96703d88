"""Turns a model into JSON's types and a list of arrays, and back. Only classes declared as `stored` can come out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .. import ESTIMATORS
from ..network.networks import Networks
from ..paths import load
from ..space.neighbours import Neighbours
from ..stored import BY_CLASS, BY_KIND

# Importing an estimator declares the classes that its engine holds.
for _module in ESTIMATORS.values():
    load(f"spatial_hedonic_plugin.{_module}")

_RULES = ("nearest", "band", "inverse_distance", "voronoi")


class Encoder:
    """Arrays are collected in `arrays`, each once."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._positions: dict[int, int] = {}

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
        name, content = self._content(value)
        return {"kind": name, **{key: self(item) for key, item in content.items()}}

    def _content(self, value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, np.ndarray):
            if value.dtype.kind in "OU":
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
    """Raises ValueError, KeyError, TypeError or IndexError for what `Encoder` cannot have written."""
    if isinstance(value, list):
        return tuple(decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    kind, own = value["kind"], {key: decode(item, arrays) for key, item in value.items() if key != "kind"}
    return BY_KIND[kind].build(own) if kind in BY_KIND else _built_in(kind, own, arrays)


def _built_in(kind: str, own: dict[str, Any], arrays: Sequence[np.ndarray]) -> Any:
    if kind == "number":
        return float(own["text"])
    if kind == "array":
        if type(own["position"]) is not int or own["position"] < 0:
            raise IndexError(own["position"])
        return arrays[own["position"]]
    if kind == "texts":
        return np.array(own["items"], dtype=object)
    if kind == "mapping":
        return dict(own["items"])
    if kind == "sparse":
        if (np.diff(own["starts"]) < 0).any():  # scipy skips this check for a matrix without entries
            raise ValueError("rows out of order")
        matrix = sparse.csr_matrix((own["data"], own["columns"], own["starts"]), shape=(len(own["starts"]) - 1,) * 2)
        matrix.check_format(full_check=True)
        return matrix
    if kind == "networks":
        return Networks.of_tiers(own["tiers"])
    if kind != "neighbours":
        raise KeyError(kind)
    if own["rule"] in _RULES:
        return getattr(Neighbours, own["rule"])(**own["settings"], standardise=own["standardise"])
    return Neighbours.from_matrix(sparse.csr_matrix([[0, 1], [1, 0]]))  # it only marks the model as one not to refit
