"""Reads the record of release 0.1.0, and says where the code of today departs from it. Additions are no departure."""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "data" / "release"


def released(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def lost_or_moved(recorded, found):
    """What is wrong with the names `found`, which must hold those `recorded` in their order, among any others."""
    if lost := [name for name in recorded if name not in found]:
        return [f"lost {lost}"]
    kept = [name for name in found if name in recorded]
    return [] if kept == list(recorded) else [f"the order was {list(recorded)}, but is {kept}"]


def changed_values(recorded, found, tolerance):
    """A line for each recorded path whose value differs. A path that is gone counts as such."""
    return [
        f"{path}: was {value}, is {found.get(path, 'gone')}"
        for path, value in recorded.items()
        if path not in found or not difference(value, found[path]) <= tolerance
    ]


def difference(recorded, found):
    """Relative to the largest recorded number, and infinite for texts, lengths or gaps (None) that differ."""
    if recorded == found:
        return 0.0
    recorded, found = (value if isinstance(value, list) else [value] for value in (recorded, found))
    if len(recorded) != len(found) or any(isinstance(value, str) for value in (*recorded, *found)):
        return np.inf
    recorded, found = np.array(recorded, dtype=float), np.array(found, dtype=float)
    if (np.isnan(recorded) != np.isnan(found)).any():
        return np.inf
    # Below 0.01 the difference is absolute: a tiny p-value, or a zero but for rounding, has no sure digits.
    return np.nanmax(np.abs(found - recorded)) / max(np.nanmax(np.abs(recorded)), 0.01)
