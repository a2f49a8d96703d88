"""Field names, types and values that survive each file format."""

from __future__ import annotations

import json
import re
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from qgis.core import QgsField
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from ..compat import DATE_TYPES, FIELD_TYPES, NESTED_TYPES, TIME_TYPE
from ..text import one_line

SHAPEFILE = "ESRI Shapefile"
POSTGIS = "PostgreSQL"
MIF = "MapInfo MIF"
MAPINFO = ("MapInfo File", MIF)
DATABASE_FILES = ("GPKG", "SQLite")
DATABASES = (*DATABASE_FILES, POSTGIS)
WORKBOOKS = ("XLSX", "ODS")
NAME_BYTES = {SHAPEFILE: 10, POSTGIS: 63}
TEXT_BYTES = dict.fromkeys((SHAPEFILE, *MAPINFO), 254)
DECIMALS = 15  # about all that a double holds
REAL_WIDTH = 33  # characters: 17 before the point, the point, and the decimals

_KINDS = {"boolean": bool, "integer": int, "floating": float, "mixed-integer-float": float}
_RESERVED_NAMES = {"SQLite": ("ogc_fid",), POSTGIS: ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")}
_LACKING_TYPES = {"LIBKML": (*DATE_TYPES, TIME_TYPE), "FlatGeobuf": (TIME_TYPE,)}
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
    is_cut = [cut(name, most_bytes) != name for name in names]
    for position in sorted(range(len(names)), key=lambda index: (index >= kept, is_cut[index])):
        name = names[position]
        candidate = cut(name, most_bytes)
        number = 1
        while candidate.casefold() in taken or (number > 1 and candidate in names):
            number += 1
            candidate = cut(name, most_bytes and most_bytes - len(f"_{number}")) + f"_{number}"
        taken.add(candidate.casefold())
        chosen[position] = candidate
    return chosen


def cut(name: str, most_bytes: int | None) -> str:
    return name.encode()[:most_bytes].decode(errors="ignore")


def fields_for_format(fields: Sequence[QgsField], kept: int, driver: str) -> list[QgsField]:
    """Copies of `fields` that the format can hold, of which the first `kept` are the user's own."""
    most_bytes = NAME_BYTES.get(driver)
    copies = [
        QgsField(field.name(), FIELD_TYPES[str]) if _needs_text(field, driver) else QgsField(field) for field in fields
    ]
    # GDAL cannot read back a heading of several lines.
    names = [one_line(field.name()) if driver == "CSV" else field.name() for field in fields]
    names = [escape_formula(name, driver) for name in names]
    reserved = _RESERVED_NAMES.get(driver, ())
    names = unique_names([*reserved, *names], most_bytes, kept=len(reserved) + kept)[len(reserved) :]
    for field, name in zip(copies, names):
        field.setName(name)
        if field.type() == FIELD_TYPES[float]:
            _keep_digits(field, driver)
        if driver == SHAPEFILE and field.type() == FIELD_TYPES[str] and not 0 < field.length() <= TEXT_BYTES[driver]:
            field.setLength(TEXT_BYTES[driver])
    return copies


def _needs_text(field: QgsField, driver: str) -> bool:
    """Whether the format lacks the field's type. A memory layer, which has no driver, has them all."""
    lacking = (*NESTED_TYPES, *_LACKING_TYPES.get(driver, ()))
    return bool(driver) and field.type() in lacking


def as_text(value: Any) -> str | None:
    """A value of a type that the format lacks: a date or a time as in ISO 8601, and a list or a map as JSON."""
    if value is None or (isinstance(value, (QVariant, QDate, QDateTime, QTime)) and value.isNull()):
        return None
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODate)
    if isinstance(value, (list, dict)):
        return json.dumps(value, ensure_ascii=False, default=as_text)
    return str(value)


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
    return driver in TEXT_BYTES or driver in _FORMULAS


def can_be_key(field: QgsField, values: Sequence[Any]) -> bool:
    """Whether a GeoPackage can number its rows by these values."""
    whole = field.type() != FIELD_TYPES[float] and all(type(value) is int and value >= 0 for value in values)
    return whole and field.isNumeric() and len(set(values)) == len(values)
