"""The one way out: rows to a layer, with every write checked."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

import pandas as pd
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from spatial_hedonic_plugin.errors import InputError

from ..layers.plane import Warn
from ..layers.reader import Layer, features
from .destinations import STAGING_PREFIX, Destination, cannot_write
from .schema import SHAPEFILE, SHAPEFILE_TEXT_BYTES, as_text, can_be_key, field_and_values, unique_names

WkbType = Any  # its class moved in QGIS 3.30
Row = tuple[QgsGeometry, list[Any]]

_PROVEN = ("GPKG", SHAPEFILE, "GeoJSON", "CSV", "XLSX", "ODS")
# The columns that these formats add of their own accord.
_OWN_COLUMNS = {
    "GPKG": {"FID": "fid", "GEOMETRY_NAME": "geom"},
    "SQLite": {"FID": "ogc_fid", "GEOMETRY_NAME": "geometry"},
}


@dataclass(frozen=True)
class Content:
    """What a layer is to hold. The first `kept` fields come from the input."""

    fields: list[QgsField]
    rows: Callable[[], Iterable[Row]]
    shape: WkbType
    crs: QgsCoordinateReferenceSystem
    kept: int = 0


def new_content(
    frame: pd.DataFrame, geometries: Sequence[QgsGeometry], shape: WkbType, crs: QgsCoordinateReferenceSystem
) -> Content:
    fields, row = _columns(frame)
    return Content(fields, lambda: zip(geometries, map(row, range(len(frame)))), shape, crs)


def joined_content(layer: Layer, columns: pd.DataFrame) -> Content:
    """Every feature of `layer` as it is, followed by its row of `columns`."""
    if len(columns) != len(layer.ids):
        raise ValueError(f"{len(columns)} rows cannot be joined to {len(layer.ids)} features.")
    fields, row = _columns(columns)
    source, own = layer.source, layer.source.fields().toList()
    unstable = "The input's feature ids repeat, or changed during the run. Save it as a GeoPackage, and use that."

    def rows() -> Iterator[Row]:
        waiting = {key: position for position, key in enumerate(layer.ids.tolist())}
        for feature in features(source, QgsFeatureRequest()):
            if feature.id() not in waiting:
                raise InputError(unstable)
            yield feature.geometry(), feature.attributes() + row(waiting.pop(feature.id()))
        if waiting:
            raise InputError(unstable)

    return Content([*own, *fields], rows, source.wkbType(), source.sourceCrs(), len(own))


def _columns(frame: pd.DataFrame) -> tuple[list[QgsField], Callable[[int], list[Any]]]:
    """The fields of `frame`, and a function that gives the attributes of the row at a position."""
    columns = [field_and_values(str(name), column) for name, column in frame.items()]

    def row(position: int) -> list[Any]:
        return [value if (value := values[position]) == value else None for _, values in columns]

    return [field for field, _ in columns], row


def field_list(fields: Iterable[QgsField]) -> QgsFields:
    collected = QgsFields()
    for field in fields:
        collected.append(field)
    return collected


def write_file(
    destination: Destination, path: Path, content: Content, context: QgsCoordinateTransformContext, warn: Warn
) -> None:
    """Writes `content` to `path` in the format of `destination`, and reads back the count."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = destination.driver, "UTF-8"
    options.layerName = destination.layer_name
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(destination.driver)
    options.layerOptions = _layer_options(destination.driver, content)
    fields = field_list(content.fields)
    name, shape = path, content.shape
    if path.suffix == ".dbf":  # QGIS knows it only as the one file of a shapefile without shapes
        name, shape = path.with_suffix(".shp"), QgsWkbTypes.Type.NoGeometry
    writer: Any = QgsVectorFileWriter.create(str(name), fields, shape, content.crs, context, options)
    try:
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise cannot_write(destination, writer.errorMessage())
        count = fill(writer, destination, content, warn)
    finally:
        sip.delete(writer)  # only this closes the file, and a traceback would put it off
    # Counted by reading, since a shapefile whose attributes are cut short still claims all its rows.
    written = QgsVectorLayer(str(path), "", "ogr")
    if count and (sum(1 for _ in written.getFeatures()) if written.isValid() else 0) < count:
        raise cannot_write(destination, "not every row arrived, so the disk is full or the format unsuitable")
    if content.crs.isValid() and written.crs().isValid() and written.crs().mapUnits() != content.crs.mapUnits():
        warn(
            f"{destination.name} is labelled with a CRS in other units than its coordinates have. Assign it the "
            "input's CRS before measuring on it, or save it in a CRS that has an EPSG code."
        )


def try_format(destination: Destination, spatial: bool) -> None:
    """Writes one row elsewhere, so that a format or a layer's name that cannot serve is found before the work."""
    if destination.path is None or (destination.driver in _PROVEN and not destination.table):
        return
    shape = QgsGeometry.fromWkt("Point (0 0)") if spatial else QgsGeometry()
    kind = shape.wkbType() if spatial else QgsWkbTypes.Type.NoGeometry
    content = new_content(pd.DataFrame({"value": [0.5]}), [shape], kind, QgsCoordinateReferenceSystem("EPSG:4326"))
    with tempfile.TemporaryDirectory(prefix=STAGING_PREFIX, dir=destination.path.parent) as folder:
        path = Path(folder) / destination.path.name
        write_file(destination, path, content, QgsCoordinateTransformContext(), lambda *_: None)


def fill(sink: QgsFeatureSink, destination: Destination, content: Content, warn: Warn) -> int:
    """Adds the rows to `sink`, and counts them."""
    fields, driver, count = field_list(content.fields), destination.driver, 0
    for geometry, attributes in content.rows():
        if driver == SHAPEFILE and any(
            isinstance(value, str) and len(value.encode()) > SHAPEFILE_TEXT_BYTES for value in attributes
        ):
            warn(f"A shapefile cuts text at {SHAPEFILE_TEXT_BYTES} bytes. Save {destination.name} as a GeoPackage.")
        feature = QgsFeature(fields)
        feature.setGeometry(geometry)
        feature.setAttributes(as_text(attributes, driver))
        count += 1
        if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
            raise cannot_write(destination, f"row {count:,} was refused. {sink.lastError()}")
    if not sink.flushBuffer():
        raise cannot_write(destination, sink.lastError())
    return count


def _layer_options(driver: str, content: Content) -> list[str]:
    """QGIS's defaults, with the format's own columns named so that they take the place of no field."""
    options = dict(option.split("=", 1) for option in QgsVectorFileWriter.defaultLayerOptions(driver))
    names = [field.name().lower() for field in content.fields]
    for option, name in _OWN_COLUMNS.get(driver, {}).items():
        options[option] = unique_names([*names, name])[-1]
        if option == "FID" and driver == "GPKG" and name in names:
            position = names.index(name)
            if can_be_key(content.fields[position], [attributes[position] for _, attributes in content.rows()]):
                options[option] = content.fields[position].name()
    if driver == "SQLite":
        options["LAUNDER"] = "NO"
    return [f"{option}={value}" for option, value in options.items()]
