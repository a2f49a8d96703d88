"""The one way out: rows to a layer, with every write checked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

import pandas as pd
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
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
from spatial_hedonic_plugin.language import joined, tr

from ..layers.reader import Layer, features
from .destinations import Destination, blaming, cannot_write
from .geopackage import add_index
from .readback import Checksums, check_file
from .schema import (
    MAPINFO,
    POSTGIS,
    SHAPEFILE,
    TEXT_BYTES,
    WORKBOOKS,
    as_text,
    can_be_key,
    cut,
    escape_formula,
    field_and_values,
    may_alter_text,
    unique_names,
)
from .workspace import Workspace, lack_of_room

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
    POSTGIS: {"FID": "id", "GEOMETRY_NAME": "geom"},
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
    made_text: Sequence[int] = ()  # the kept fields whose type the format lacks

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


def write_file(destination: Destination, path: Path, content: Content, run: Run) -> Checksums:
    """Writes `content` to `path`, which is in a folder of its own, and gives the checksums of what was sent.

    A layer that is to join a database is read back once it is there. Any other is read back here.
    """
    joins_others = destination.joins_others
    try:
        sent = _write_rows(destination, path, content, run)
        if destination.driver == "GPKG" and not joins_others:
            add_index(path, run)
        if not joins_others:
            found = check_file(path, destination.layer_name, sent, run.stop_if_cancelled)
            _warn_of_changes(destination, sent, found, run)
    except RuntimeError as error:
        raise cannot_write(destination, lack_of_room(path.parent) or str(error)) from error
    if destination.driver not in ("CSV", *WORKBOOKS):
        _check_crs(destination, path, content.crs, run)
    return sent


def _write_rows(destination: Destination, path: Path, content: Content, run: Run) -> Checksums:
    driver = "GPKG" if destination.on_server else destination.driver
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = driver
    options.fileEncoding = "UTF-8"
    options.layerName = path.stem if destination.on_server else destination.layer_name
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
    layer_options = _layer_options(destination, driver, content, run)
    if destination.provider == "spatialite" and not destination.joins_others:
        options.datasourceOptions = ["SPATIALITE=YES"]
        layer_options.update(FORMAT="SPATIALITE", SPATIAL_INDEX="YES")
    options.layerOptions = [f"{option}={value}" for option, value in layer_options.items()]
    rows = max(map(len, content.columns), default=0)
    sent = Checksums(content.fields, destination.driver, rows, layer_options.get("FID", ""))
    name = path
    shape = content.shape
    if path.suffix == ".dbf":  # QGIS knows it only as the one file of a shapefile without shapes
        name = path.with_suffix(".shp")
        shape = QgsWkbTypes.Type.NoGeometry
    writer: Any = QgsVectorFileWriter.create(
        str(name), field_list(content.fields), shape, content.crs, run.context.transformContext(), options
    )
    try:
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise RuntimeError(writer.errorMessage())
        fill(writer, destination, content, run, sent)
    finally:
        sip.delete(writer)  # only this closes the file, and a traceback would put it off
    written = list(path.parent.iterdir())
    if len(written) == 1:  # QGIS adds the format's usual ending to another one, as in sales.json.geojson
        written[0].replace(path)
    if any(file.is_dir() for file in path.parent.iterdir()):
        raise RuntimeError(tr("this format needs a folder of its own"))
    return sent


def _warn_of_changes(destination: Destination, sent: Checksums, found: Checksums, run: Run) -> None:
    warn_of_renaming(destination, sent.names, found.names, run)
    if destination.driver in MAPINFO and sent.filled != found.filled:
        run.warn(
            tr(
                "This format has no empty numbers, so they are 0 in {name}. Save it as a GeoPackage.",
                name=destination.name,
            )
        )


def warn_of_renaming(destination: Destination, before: Sequence[str], after: Sequence[str], run: Run) -> None:
    renamed = [tr('"{old}" is "{new}"', old=old, new=new) for old, new in zip(before, after) if old != new]
    if renamed:
        run.warn(
            tr(
                "Some names are taken or too long, so in {name} {changes}.",
                name=destination.name,
                changes=joined(renamed),
            )
        )


def _check_crs(destination: Destination, path: Path, crs: QgsCoordinateReferenceSystem, run: Run) -> None:
    written = QgsVectorLayer(str(path), "", "ogr").crs()
    if crs.isValid() and written.isValid() and written.mapUnits() != crs.mapUnits():
        run.warn(
            tr(
                "{name} is labelled with a CRS in other units than its coordinates have. Assign it the "
                "input's CRS before measuring on it, or save it in a CRS that has an EPSG code.",
                name=destination.name,
            )
        )


def try_format(destination: Destination, run: Run) -> None:
    """Writes one row elsewhere, so that a format or a layer's name that cannot serve is found before the work."""
    if destination.path is None or (destination.driver in _TESTED_DRIVERS and not destination.table):
        return
    shape = QgsGeometry.fromWkt("Point (0 0)") if destination.is_spatial else QgsGeometry()
    kind = shape.wkbType() if destination.is_spatial else QgsWkbTypes.Type.NoGeometry
    content = new_content(
        pd.DataFrame({"value": [0.5]}), lambda _: shape, kind, QgsCoordinateReferenceSystem("EPSG:4326")
    )
    with blaming(destination), Workspace(destination.path.parent) as workspace:
        write_file(destination, workspace.new / destination.path.name, content, run)


def fill(
    sink: QgsFeatureSink, destination: Destination, content: Content, run: Run, sent: Checksums | None = None
) -> None:
    """Adds the rows to `sink`, and to the checksums `sent`. Raises `RuntimeError` if the sink refuses one."""
    fields = field_list(content.fields)
    fast = QgsFeatureSink.Flag.FastInsert
    columns = list(enumerate(content.columns, start=content.kept))
    texts = []
    if may_alter_text(destination.driver):
        texts = [position for position, field in enumerate(content.fields) if not field.isNumeric()]
    for count, (feature, row) in enumerate(run.watched(content.rows()), start=1):
        feature.setId(NO_ID)
        feature.setFields(fields, False)
        feature.resizeAttributes(len(content.fields))
        for position, values in columns:
            value = values[row]
            if value is not None and value == value:  # NaN is not equal to itself
                feature[position] = value
        for position in content.made_text:
            feature.setAttribute(position, as_text(feature[position]))
        for position in texts:
            _guard_text(feature, position, destination, run)
        if sent is not None:
            sent.add_feature(feature)
        if not sink.addFeature(feature, fast):
            raise RuntimeError(tr("row {row:,} was refused. {cause}", row=count, cause=sink.lastError()))
    if not sink.flushBuffer():
        raise RuntimeError(sink.lastError())


def _guard_text(feature: QgsFeature, position: int, destination: Destination, run: Run) -> None:
    text = feature[position]
    if not isinstance(text, str):
        return
    most_bytes = TEXT_BYTES.get(destination.driver)
    safe = escape_formula(text, destination.driver)
    if most_bytes and len(text.encode()) > most_bytes:
        safe = cut(text, most_bytes)
        run.warn(
            tr(
                "This format cuts text at {most} bytes. Save {name} as a GeoPackage.",
                most=most_bytes,
                name=destination.name,
            )
        )
    if safe != text:
        feature[position] = safe


def _layer_options(destination: Destination, driver: str, content: Content, run: Run) -> dict[str, str]:
    """QGIS's defaults, with the format's own columns named so that they take the place of no field."""
    options = dict(option.split("=", 1) for option in QgsVectorFileWriter.defaultLayerOptions(driver))
    names = [field.name().lower() for field in content.fields]
    address = QgsDataSourceUri(destination.address)
    given = {"FID": address.keyColumn().strip('"'), "GEOMETRY_NAME": address.geometryColumn()}
    for option, default in _FORMAT_COLUMNS.get(destination.driver, {}).items():
        name = given[option] or default
        options[option] = unique_names([*names, name])[-1]
        if option == "FID" and driver == "GPKG" and name.lower() in names:
            position = names.index(name.lower())
            if can_be_key(content.fields[position], list(run.watched(content.values(position)))):
                options[option] = content.fields[position].name()
    if driver == "GPKG":
        options["SPATIAL_INDEX"] = "NO"  # for now: closing the file would build it, and cannot be cancelled
    if driver == "SQLite":
        options["LAUNDER"] = "NO"
        options.pop("SRID", None)  # QGIS's default is empty, which GDAL takes for no CRS
    return options
