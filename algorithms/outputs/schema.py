"""Field names, types and values that survive each file format."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from qgis.core import QgsField

from ..compat import FIELD_TYPES

SHAPEFILE = "ESRI Shapefile"
SHAPEFILE_NAME_BYTES = 10
SHAPEFILE_TEXT_BYTES = 254

_KINDS = {"boolean": bool, "integer": int, "floating": float, "mixed-integer-float": float}
_FORMULAS = {
    "CSV": re.compile(r"\s*(?:[=@]|[+-](?![\d.,\s]*(?:[eE][+-]?\d+)?\Z))|[\t\r]"),  # a signed number is no formula
    "ODS": re.compile("of:="),
}


def field_and_values(name: str, column: pd.Series) -> tuple[QgsField, Sequence[Any]]:
    """A column as a field, and its values in Python's own types: QGIS drops numpy's. An empty one is None or NaN."""
    kind = _KINDS.get(pd.api.types.infer_dtype(column, skipna=True), str)
    field = QgsField(name, FIELD_TYPES[kind])
    if kind is float:
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        return field, array("d", np.where(np.isfinite(numbers), numbers, np.nan).tobytes())
    return field, [None if empty else kind(value) for value, empty in zip(column.tolist(), column.isna().tolist())]


def unique_names(names: Sequence[str], most_bytes: int | None = None, *, kept: int = 0) -> list[str]:
    """`names`, distinct whatever their case, and no longer than `most_bytes`.

    The first `kept` are served first; within those and within the rest, a name that can stay as it is does.
    """
    chosen, taken = list(names), set()
    for position in sorted(range(len(names)), key=lambda at: (at >= kept, _cut(names[at], most_bytes) != names[at])):
        name = names[position]
        candidate, number = _cut(name, most_bytes), 1
        while candidate.casefold() in taken or (number > 1 and candidate in names):
            number += 1
            candidate = _cut(name, most_bytes and most_bytes - len(f"_{number}")) + f"_{number}"
        taken.add(candidate.casefold())
        chosen[position] = candidate
    return chosen


def _cut(name: str, most_bytes: int | None) -> str:
    return name.encode()[:most_bytes].decode(errors="ignore")


def fitted_fields(fields: Sequence[QgsField], kept: int, driver: str) -> list[QgsField]:
    """Copies of `fields` that the format can hold, of which the first `kept` are the user's own."""
    most_bytes = SHAPEFILE_NAME_BYTES if driver == SHAPEFILE else None
    copies = [QgsField(field) for field in fields]
    for field, name in zip(copies, unique_names(as_text([f.name() for f in fields], driver), most_bytes, kept=kept)):
        field.setName(name)
        # With no decimals stated, a shapefile has no room for large numbers, and QGIS rounds a real "fid".
        if field.type() == FIELD_TYPES[float] and field.precision() <= 0 and (most_bytes or name.lower() == "fid"):
            field.setLength(33)
            field.setPrecision(15)
        if most_bytes and field.type() == FIELD_TYPES[str] and not 0 < field.length() <= SHAPEFILE_TEXT_BYTES:
            field.setLength(SHAPEFILE_TEXT_BYTES)
    return copies


def as_text(values: Iterable[Any], driver: str) -> list[Any]:
    """`values`, with an apostrophe before any text that a spreadsheet would run as a formula."""
    formula = _FORMULAS.get(driver)
    if formula is None:
        return list(values)
    return [f"'{value}" if isinstance(value, str) and formula.match(value) else value for value in values]


def can_be_key(field: QgsField, values: Sequence[Any]) -> bool:
    """Whether a GeoPackage can number its rows by these values."""
    whole = field.type() != FIELD_TYPES[float] and all(type(value) is int and value >= 0 for value in values)
    return whole and field.isNumeric() and len(set(values)) == len(values)
