"""The one way out: rows to a layer, with every write checked."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

import pandas as pd
from qgis.core import (
    QgsCoordinateReferenceSystem,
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
from spatial_hedonic_plugin.language import tr

from ..layers.reader import Layer, features
from .destinations import STAGING_PREFIX, Destination, cannot_write
from .geopackage import add_index, count_rows
from .schema import (
    SHAPEFILE,
    SHAPEFILE_TEXT_BYTES,
    can_be_key,
    escape_formula,
    field_and_values,
    may_alter_text,
    unique_names,
)

if TYPE_CHECKING:
    from ..run import Run

WkbType = Any  # its class moved in QGIS 3.30
Row = tuple[QgsFeature, int]  # with the attributes that are kept, and its position in the new columns

NO_ID = QgsFeature().id()
# These formats are known to work, so `try_format` skips them.
_TESTED_DRIVERS = ("GPKG", SHAPEFILE, "GeoJSON", "CSV", "XLSX", "ODS")
# The columns that these formats add by themselves.
_FORMAT_COLUMNS = {
    "GPKG": {"FID": "fid", "GEOMETRY_NAME": "geom"},
    "SQLite": {"FID": "ogc_fid", "GEOMETRY_NAME": "geometry"},
}


@dataclass(frozen=True)
class Content:
    """What a layer is to hold: the fields that are kept from the input, and then one for each of `columns`."""

    fields: list[QgsField]
    rows: Callable[[], Iterable[Row]]
    columns: list[Sequence[Any]]
    shape: WkbType
    crs: QgsCoordinateReferenceSystem
    kept_values: Callable[[int], Iterable[Any]] = lambda _: ()  # of a kept field

    @property
    def kept(self) -> int:
        return len(self.fields) - len(self.columns)

    def values(self, position: int) -> Iterable[Any]:
        return self.kept_values(position) if position < self.kept else self.columns[position - self.kept]


def new_content(
    frame: pd.DataFrame, shape_at: Callable[[int], QgsGeometry], shape: WkbType, crs: QgsCoordinateReferenceSystem
) -> Content:
    """`shape_at` gives the geometry of the row at a position."""

    def rows() -> Iterator[Row]:
        for position in range(len(frame)):
            feature = QgsFeature()
            feature.setGeometry(shape_at(position))
            yield feature, position

    fields, columns = _columns(frame)
    return Content(fields, rows, columns, shape, crs)


def joined_content(layer: Layer, frame: pd.DataFrame) -> Content:
    """Every feature of `layer` as it is, followed by its row of `frame`."""
    if len(frame) != len(layer.ids):
        raise ValueError(f"{len(frame)} rows cannot be joined to {len(layer.ids)} features.")
    source = layer.source
    unstable = tr("The input's feature ids repeat, or changed during the run. Save it as a GeoPackage, and use that.")

    def rows() -> Iterator[Row]:
        waiting = dict(zip(layer.ids.tolist(), range(len(frame))))
        for feature in features(source, QgsFeatureRequest()):
            position = waiting.pop(feature.id(), None)
            if position is None:
                raise InputError(unstable)
            yield feature, position
        if waiting:
            raise InputError(unstable)

    def kept_values(position: int) -> Iterator[Any]:
        return (row[position] for row in features(source, QgsFeatureRequest().setSubsetOfAttributes([position])))

    fields, columns = _columns(frame)
    return Content(
        [*source.fields().toList(), *fields], rows, columns, source.wkbType(), source.sourceCrs(), kept_values
    )


def _columns(frame: pd.DataFrame) -> tuple[list[QgsField], list[Sequence[Any]]]:
    pairs = [field_and_values(str(name), column) for name, column in frame.items()]
    return [field for field, _ in pairs], [values for _, values in pairs]


def field_list(fields: Iterable[QgsField]) -> QgsFields:
    collected = QgsFields()
    for field in fields:
        collected.append(field)
    return collected


def write_file(destination: Destination, path: Path, content: Content, run: Run) -> None:
    """Writes `content` to `path` in the format of `destination`, and reads back the count."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = destination.driver
    options.fileEncoding = "UTF-8"
    options.layerName = destination.layer_name
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(destination.driver)
    options.layerOptions = _layer_options(destination.driver, content, run)
    fields = field_list(content.fields)
    name = path
    shape = content.shape
    if path.suffix == ".dbf":  # QGIS knows it only as the one file of a shapefile without shapes
        name = path.with_suffix(".shp")
        shape = QgsWkbTypes.Type.NoGeometry
    writer: Any = QgsVectorFileWriter.create(
        str(name), fields, shape, content.crs, run.context.transformContext(), options
    )
    try:
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise cannot_write(destination, writer.errorMessage())
        count = fill(writer, destination, content, run)
    finally:
        sip.delete(writer)  # only this closes the file, and a traceback would put it off
    if destination.driver == "GPKG" and not destination.joins_others:
        add_index(destination, path, run)
    written = QgsVectorLayer(str(path), "", "ogr")
    if count and _count(written, path, run) < count:
        raise cannot_write(destination, tr("not every row arrived, so the disk is full or the format unsuitable"))
    if content.crs.isValid() and written.crs().isValid() and written.crs().mapUnits() != content.crs.mapUnits():
        run.warn(
            tr(
                "{name} is labelled with a CRS in other units than its coordinates have. Assign it the "
                "input's CRS before measuring on it, or save it in a CRS that has an EPSG code.",
                name=destination.name,
            )
        )


def _count(written: QgsVectorLayer, path: Path, run: Run) -> int:
    """By reading, since a shapefile whose attributes are cut short still claims all its rows."""
    if not written.isValid():
        return 0
    if written.storageType() == "GPKG":  # which has all the rows of a transaction or none
        return count_rows(path)
    return sum(1 for _ in run.watched(written.getFeatures()))


def try_format(destination: Destination, spatial: bool, run: Run) -> None:
    """Writes one row elsewhere, so that a format or a layer's name that cannot serve is found before the work."""
    if destination.path is None or (destination.driver in _TESTED_DRIVERS and not destination.table):
        return
    shape = QgsGeometry.fromWkt("Point (0 0)") if spatial else QgsGeometry()
    kind = shape.wkbType() if spatial else QgsWkbTypes.Type.NoGeometry
    content = new_content(
        pd.DataFrame({"value": [0.5]}), lambda _: shape, kind, QgsCoordinateReferenceSystem("EPSG:4326")
    )
    with tempfile.TemporaryDirectory(prefix=STAGING_PREFIX, dir=destination.path.parent) as folder:
        path = Path(folder) / destination.path.name
        write_file(destination, path, content, run)


def fill(sink: QgsFeatureSink, destination: Destination, content: Content, run: Run) -> int:
    """Adds the rows to `sink`, and counts them. Kept attributes stay inside QGIS, as converting them is slow."""
    fields = field_list(content.fields)
    fast = QgsFeatureSink.Flag.FastInsert
    columns = list(enumerate(content.columns, start=content.kept))
    texts = []
    if may_alter_text(destination.driver):
        texts = [position for position, field in enumerate(content.fields) if not field.isNumeric()]
    count = 0
    for feature, row in run.watched(content.rows()):
        feature.setId(NO_ID)
        feature.setFields(fields, False)
        feature.resizeAttributes(len(content.fields))
        for position, values in columns:
            value = values[row]
            if value is not None and value == value:  # NaN is not equal to itself
                feature[position] = value
        for position in texts:
            _guard_text(feature, position, destination, run)
        count += 1
        if not sink.addFeature(feature, fast):
            raise cannot_write(destination, tr("row {row:,} was refused. {cause}", row=count, cause=sink.lastError()))
    if not sink.flushBuffer():
        raise cannot_write(destination, sink.lastError())
    return count


def _guard_text(feature: QgsFeature, position: int, destination: Destination, run: Run) -> None:
    text = feature[position]
    if not isinstance(text, str):
        return
    if destination.driver == SHAPEFILE and len(text.encode()) > SHAPEFILE_TEXT_BYTES:
        run.warn(
            tr(
                "A shapefile cuts text at {most} bytes. Save {name} as a GeoPackage.",
                most=SHAPEFILE_TEXT_BYTES,
                name=destination.name,
            )
        )
    safe = escape_formula(text, destination.driver)
    if safe != text:
        feature[position] = safe


def _layer_options(driver: str, content: Content, run: Run) -> list[str]:
    """QGIS's defaults, with the format's own columns named so that they take the place of no field."""
    options = dict(option.split("=", 1) for option in QgsVectorFileWriter.defaultLayerOptions(driver))
    names = [field.name().lower() for field in content.fields]
    for option, name in _FORMAT_COLUMNS.get(driver, {}).items():
        options[option] = unique_names([*names, name])[-1]
        if option == "FID" and driver == "GPKG" and name in names:
            position = names.index(name)
            if can_be_key(content.fields[position], list(run.watched(content.values(position)))):
                options[option] = content.fields[position].name()
    if driver == "GPKG":
        options["SPATIAL_INDEX"] = "NO"  # for now: closing the file would build it, and cannot be cancelled
    if driver == "SQLite":
        options["LAUNDER"] = "NO"
    return [f"{option}={value}" for option, value in options.items()]
