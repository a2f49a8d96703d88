"""Field names, types and values that survive each file format."""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from qgis.core import QgsField

from ..compat import FIELD_TYPES
from ..text import one_line

SHAPEFILE = "ESRI Shapefile"
SHAPEFILE_NAME_BYTES = 10
SHAPEFILE_TEXT_BYTES = 254
DECIMALS = 15  # about all that a double holds
REAL_WIDTH = 33  # characters: 17 before the point, the point, and the decimals

_KINDS = {"boolean": bool, "integer": int, "floating": float, "mixed-integer-float": float}
_FORMULAS = {
    # A signed number is no formula. East Asian spreadsheets also take the full-width signs.
    "CSV": re.compile(r"\s*(?:[=@＝＠]|[-+－＋](?![\d.,\s]*(?:[eE][+-]?\d+)?\Z))|[\t\r]"),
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

    The first `kept` names have priority. Within those and within the rest, names that need no cutting have priority.
    """
    chosen = list(names)
    taken = set()
    is_cut = [_cut(name, most_bytes) != name for name in names]
    for position in sorted(range(len(names)), key=lambda index: (index >= kept, is_cut[index])):
        name = names[position]
        candidate = _cut(name, most_bytes)
        number = 1
        while candidate.casefold() in taken or (number > 1 and candidate in names):
            number += 1
            candidate = _cut(name, most_bytes and most_bytes - len(f"_{number}")) + f"_{number}"
        taken.add(candidate.casefold())
        chosen[position] = candidate
    return chosen


def _cut(name: str, most_bytes: int | None) -> str:
    return name.encode()[:most_bytes].decode(errors="ignore")


def fields_for_format(fields: Sequence[QgsField], kept: int, driver: str) -> list[QgsField]:
    """Copies of `fields` that the format can hold, of which the first `kept` are the user's own."""
    most_bytes = SHAPEFILE_NAME_BYTES if driver == SHAPEFILE else None
    copies = [QgsField(field) for field in fields]
    # GDAL cannot read back a heading of several lines.
    names = [one_line(field.name()) if driver == "CSV" else field.name() for field in fields]
    names = [escape_formula(name, driver) for name in names]
    for field, name in zip(copies, unique_names(names, most_bytes, kept=kept)):
        field.setName(name)
        if field.type() == FIELD_TYPES[float]:
            _keep_digits(field, driver)
        if most_bytes and field.type() == FIELD_TYPES[str] and not 0 < field.length() <= SHAPEFILE_TEXT_BYTES:
            field.setLength(SHAPEFILE_TEXT_BYTES)
    return copies


def _keep_digits(field: QgsField, driver: str) -> None:
    """QGIS rounds what it writes to a file to the decimals stated, though a layer may hold more than it states."""
    # With none stated, a shapefile has no room for large numbers, and QGIS rounds a real "fid".
    if driver == SHAPEFILE or field.name().lower() == "fid":
        if field.precision() < DECIMALS:
            field.setLength(REAL_WIDTH)
            field.setPrecision(DECIMALS)
    elif driver:
        field.setLength(0)
        field.setPrecision(0)


def escape_formula(text: str, driver: str) -> str:
    """`text`, with an apostrophe before it if a spreadsheet would run it as a formula."""
    return f"'{text}" if driver in _FORMULAS and _FORMULAS[driver].match(text) else text


def may_alter_text(driver: str) -> bool:
    """Whether the format may cut a text, or take it for a formula."""
    return driver == SHAPEFILE or driver in _FORMULAS


def can_be_key(field: QgsField, values: Sequence[Any]) -> bool:
    """Whether a GeoPackage can number its rows by these values."""
    whole = field.type() != FIELD_TYPES[float] and all(type(value) is int and value >= 0 for value in values)
    return whole and field.isNumeric() and len(set(values)) == len(values)
