"""Reads a new output back, and raises `RuntimeError` unless it is whole.

A layer is compared by checksums, which take no memory and do not depend on the order of the rows.
"""

from __future__ import annotations

import json
import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsFeature, QgsField
from qgis.PyQt.QtCore import QVariant

from spatial_hedonic_plugin.arrays import Vector
from spatial_hedonic_plugin.language import tr

from ..compat import FIELD_TYPES
from .gdal_calls import checked, only_layer, open_vectors, sql_name, strictly
from .schema import DATABASE_FILES, DATABASES, MAPINFO, MIF, SHAPEFILE, WORKBOOKS

BLOCK_ROWS = 4096
# For each number. Text formats keep 15 digits or 15 decimals, and the sum adds its own rounding.
ROUNDING = 1e-13
# A database file keeps every value as it is, and all the rows of a transaction or none. So in a large one, all rows are
# counted, but values are compared only in those whose key is a multiple of a prime.
LARGE_ROWS = 20_000
SAMPLE_STRIDE = 17
_BLANKS = re.compile(r"[\s\x00-\x1f\ufffe\uffff]+")  # which formats other than databases trim, change or drop
_FLAGS = {"true": 1.0, "false": 0.0}
# Left to itself, GDAL guesses which row has the headings, and which texts are dates or lists.
_READ_AS_WRITTEN = {
    "OGR_XLSX_HEADERS": "FORCE",
    "OGR_XLSX_FIELD_TYPES": "STRING",
    "OGR_ODS_HEADERS": "FORCE",
    "OGR_ODS_FIELD_TYPES": "STRING",
    "OGR_GEOJSON_DATE_AS_STRING": "YES",
    "OGR_GEOJSON_ARRAY_AS_STRING": "YES",
    "OGR_GEOJSON_MAX_OBJ_SIZE": "0",
}
_LINE_BY_LINE = ("CSV", "GeoJSON", "GeoJSONSeq", "Geoconcept", MIF)
_OPEN_OPTIONS = {"CSV": ["HEADERS=YES"]}


class Checksums:
    """The number of rows and of shapes; and for each field, how many values it has, and their sum.

    Texts are summed by their hashes. Numbers are summed by their inverse hyperbolic sines, so that a large one cannot
    hide a change in a small one. Dates and binary values are only counted.
    """

    def __init__(self, fields: Sequence[QgsField], driver: str, rows: int = 0, key: str = "") -> None:
        """`key` is the column that numbers the rows. Unless it is one of `fields`, it counts from 1."""
        self.fields = fields
        self.driver = driver
        self.names = [field.name() for field in fields]
        self.stride = SAMPLE_STRIDE if driver in DATABASE_FILES and rows > LARGE_ROWS else 1
        self._key = self.names.index(key) if key in self.names else None
        self.rows = 0
        self.shapes = 0
        self.filled = [0] * len(fields)
        self.sums: list[float] = [0] * len(fields)
        self._block: list[list[Any]] = []

    def add_feature(self, feature: QgsFeature) -> None:
        self.rows += 1
        if self.stride == 1 or (self.rows if self._key is None else feature[self._key]) % self.stride == 0:
            self.add(feature.attributes(), not feature.geometry().isEmpty())

    def add(self, values: list[Any], has_shape: bool) -> None:
        self.shapes += has_shape
        self._block.append(values)
        if len(self._block) == BLOCK_ROWS:
            self.flush()

    def flush(self) -> None:
        for position, values in enumerate(zip(*self._block)):
            filled, total = self._summed(self.fields[position], values)
            self.filled[position] += filled
            self.sums[position] += total
        self._block.clear()

    def _summed(self, field: QgsField, values: Sequence[Any]) -> tuple[int, float]:
        values = [value for value in values if type(value) is not QVariant and value is not None]
        if not _is_number(field) and field.type() != FIELD_TYPES[str]:
            return sum(map(bool, values)), 0  # an empty QDate is false
        values = [value for value in values if value != ""]  # only now: bytes that start with 0 are equal to ""
        if _is_number(field):
            numbers = _numbers(values)
            numbers = numbers[np.isfinite(numbers)]
            return len(numbers), float(np.arcsinh(numbers).sum())
        texts = [value if type(value) is str else str(field.convertCompatible(value)) for value in values]
        if self.driver.startswith("GeoJSON"):
            texts = [_same_json(text) if text.startswith(("[", "{")) else text for text in texts]
        if self.driver not in DATABASES:
            texts = [text for text in (_BLANKS.sub("", text) for text in texts) if text]
        return len(texts), sum(map(hash, texts))


def _same_json(text: str) -> str:
    """GDAL writes a text that looks like JSON as JSON, and spells its numbers in its own way."""
    try:
        return json.dumps(json.loads(text, parse_float=lambda number: float(f"{float(number):.12g}")))
    except (ValueError, RecursionError):
        return text


def _is_number(field: QgsField) -> bool:
    return field.isNumeric() or field.type() == FIELD_TYPES[bool]


def _numbers(values: Sequence[Any]) -> Vector:
    try:
        return np.fromiter(map(float, values), float, len(values))
    except (TypeError, ValueError):
        return np.array([_number(value) for value in values], float)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return _FLAGS.get(str(value).lower(), np.nan)


def not_whole() -> str:
    return tr("what was written cannot be read back")


def check_file(path: Path, name: str, sent: Checksums, check_cancelled: Callable[[], None]) -> Checksums:
    """As `check_layer`, for the one layer of a file, which was written under `name`."""
    sent.flush()
    if sent.driver == SHAPEFILE:
        _check_companions(path)
    if sent.rows and sent.driver in _LINE_BY_LINE:
        _check_last_lines(path.parent)
    if not sent.rows and sent.driver not in (*DATABASES, SHAPEFILE):  # most formats know their fields only by a row
        return sent
    with _reading_as_written():
        try:
            dataset = open_vectors(path, options=_OPEN_OPTIONS.get(sent.driver, ()))
            layer = only_layer(dataset, name)
        except RuntimeError as error:
            raise RuntimeError(not_whole()) from error
        return check_layer(layer, sent, check_cancelled, with_shapes=path.suffix != ".dbf")


def _check_companions(path: Path) -> None:
    """A shapefile opens without its encoding and its CRS, and then shows other texts in another place."""
    encoding = path.with_suffix(".cpg")
    crs = path.with_suffix(".prj")
    if not encoding.exists() or encoding.read_bytes().strip() != b"UTF-8":
        raise RuntimeError(not_whole())
    if crs.exists() and not crs.read_bytes().strip().endswith(b"]"):
        raise RuntimeError(not_whole())


def _check_last_lines(folder: Path) -> None:
    """A file that ends in the middle of a coordinate reads without complaint."""
    for path in folder.iterdir():
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 1))
            if file.read() != b"\n":
                raise RuntimeError(not_whole())


@contextmanager
def _reading_as_written() -> Iterator[None]:
    before = {name: gdal.GetThreadLocalConfigOption(name, None) for name in _READ_AS_WRITTEN}
    for name, value in _READ_AS_WRITTEN.items():
        gdal.SetThreadLocalConfigOption(name, value)
    try:
        yield
    finally:
        for name, value in before.items():
            gdal.SetThreadLocalConfigOption(name, value)


def check_layer(
    layer: ogr.Layer, sent: Checksums, check_cancelled: Callable[[], None], *, with_shapes: bool = True
) -> Checksums:
    """Reads every row, and gives the checksums that it found, with the names that the fields have now."""
    sent.flush()
    found = _read(layer, sent, check_cancelled)
    if found.rows != sent.rows:
        raise RuntimeError(tr("{found:,} rows were read back, not {sent:,}", found=found.rows, sent=sent.rows))
    if with_shapes and sent.driver not in ("CSV", *WORKBOOKS) and found.shapes != sent.shapes:
        raise RuntimeError(tr("{found:,} shapes were read back, not {sent:,}", found=found.shapes, sent=sent.shapes))
    for position, field in enumerate(sent.fields):
        is_number = _is_number(field)
        zeros_for_empty = is_number and sent.driver in MAPINFO  # of which the writer warns
        same_count = found.filled[position] == sent.filled[position] or zeros_for_empty
        tolerance = ROUNDING * sent.filled[position] if is_number else 0
        if not same_count or abs(found.sums[position] - sent.sums[position]) > tolerance:
            raise RuntimeError(tr('this format does not keep the values of the field "{field}"', field=field.name()))
    return found


def _read(layer: ogr.Layer, sent: Checksums, check_cancelled: Callable[[], None]) -> Checksums:
    found = Checksums(sent.fields, sent.driver)
    definition = layer.GetLayerDefn()
    found.names = _names_in(layer, sent)
    positions = [definition.GetFieldIndex(name) for name in found.names]
    key = positions.index(-1) if -1 in positions else None  # a field that numbers the rows is no field to GDAL
    positions = [position for position in positions if position >= 0]
    with strictly():
        if sent.stride > 1:
            layer.SetAttributeFilter(f"{sql_name(layer.GetFIDColumn())} % {sent.stride} = 0")
        layer.ResetReading()
        for feature in iter(layer.GetNextFeature, None):
            if found.rows % BLOCK_ROWS == 0:
                check_cancelled()
            found.rows += 1
            values = list(map(feature.GetFieldAsString, positions))
            if key is not None:
                values.insert(key, feature.GetFID())
            shape = feature.GetGeometryRef()
            found.add(values, shape is not None and not shape.IsEmpty())
        if sent.stride > 1:
            layer.SetAttributeFilter("1 = 1")  # so that the rows are counted, and not taken from the file's note
            found.rows = layer.GetFeatureCount()
    found.flush()
    return found


def _names_in(layer: ogr.Layer, sent: Checksums) -> list[str]:
    """Formats other than databases may change a name, and put fields of their own first."""
    names = [field.GetName() for field in layer.schema]
    known = {name.lower() for name in (*names, layer.GetFIDColumn())}
    missing = [name for name in sent.names if name.lower() not in known]
    if not missing:
        return sent.names
    if sent.driver in DATABASES or len(names) < len(sent.names):
        raise RuntimeError(tr('this format does not keep the values of the field "{field}"', field=missing[0]))
    return names[-len(sent.names) :]


def check_raster(
    path: Path,
    names: Sequence[str],
    sent: Mapping[tuple[int, int, int, int, int], int],
    check_cancelled: Callable[[], None],
) -> None:
    """`sent` has the CRC-32 of each block, by its band's number and its window: column, row, width and height."""
    with strictly():
        dataset = gdal.OpenEx(str(path), gdal.OF_RASTER)
        checked(dataset is not None)
        bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
        if [band.GetDescription().strip() for band in bands] != [name.strip() for name in names]:
            raise RuntimeError(not_whole())
        for (number, *window), checksum in sent.items():
            check_cancelled()
            band = bands[number - 1]
            if zlib.crc32(band.ReadRaster(*window) or b"") != checksum:
                raise RuntimeError(not_whole())
            band.FlushCache()  # or GDAL would keep the blocks in memory
