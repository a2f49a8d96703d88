"""Where each output is to go, and whether it can."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorFileWriter,
)

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from ..options import Options, absolute

STAGING_PREFIX = ".spatialhedonic-"
_PROVIDER = re.compile(r"\w{3,}:|/vsi")  # "memory:", "postgres:...", but no drive letter
_NOT_IN_TABLE_NAME = re.compile(r"^(?:\W|(?=gpkg|sqlite_))", re.IGNORECASE)
_NOT_IN_SHEET_NAME = re.compile(r"[\[\]:*?\\\x00-\x1f]|^'|'$")
SHEET_NAME_LENGTH = 31  # Excel's limit


@dataclass(frozen=True)
class Destination:
    name: str
    path: Path | None = None  # None for a memory layer or a database, which QGIS writes itself
    table: str | None = None  # one layer of a file whose other layers stay
    temporary: bool = False
    project: QgsProject | None = None  # where to load it
    title: str = ""

    @property
    def uri(self) -> str:
        return f"{self.path}|layername={self.table}" if self.table else str(self.path)

    @property
    def joins_others(self) -> bool:
        """Whether it is a layer to be put into a file that exists."""
        return bool(self.table and self.path and self.path.exists())

    @cached_property
    def driver(self) -> str:
        return QgsVectorFileWriter.driverForExtension(self.path.suffix) if self.path else ""

    @property
    def layer_name(self) -> str:
        """The name given, or else the file's, as far as the format allows it."""
        stem = self.path.stem if self.path else ""
        if self.driver in ("XLSX", "ODS"):
            return _NOT_IN_SHEET_NAME.sub("_", stem[:SHEET_NAME_LENGTH])
        return self.table or (_NOT_IN_TABLE_NAME.sub("_", stem) if self.driver in ("GPKG", "SQLite") else stem)


def plan_destinations(options: Options) -> dict[str, Destination]:
    """The outputs asked for. Stops if one cannot be written, or would replace an input or another output."""
    definitions = options.tool.destinationParameterDefinitions()
    found = [_destination(options, definition) for definition in definitions if options.given(definition.name())]
    destinations = [destination for destination in found if destination]
    for first, second in combinations(destinations, 2):
        if _collide(first, second):
            raise InputError(
                tr(
                    "{first} and {second} would both be written to {path}. Change one.",
                    first=first.name,
                    second=second.name,
                    path=first.path,
                )
            )
    for source in _inputs(options):
        for destination in destinations:
            if _collide(source, destination):
                raise InputError(
                    tr(
                        "{name} would replace {path}, which {source} is read from. Choose another name.",
                        name=destination.name,
                        path=source.path,
                        source=source.name,
                    )
                )
    for destination in destinations:
        _check_writable(destination)
    return {destination.name: _keeping_other_layers(destination) for destination in destinations}


def _destination(options: Options, definition: Any) -> Destination | None:
    value = options.value(definition.name())
    destination = Destination(definition.name(), title=definition.description())
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        title = value.destinationName or destination.title
        destination = replace(destination, project=value.destinationProject, title=title)
        if value.useRemapping():
            raise InputError(
                tr("{name} cannot be appended to a layer. Write it to a layer of its own.", name=destination.name)
            )
        value = value.sink.valueAsString(options.context.expressionContext())[0]
    text = str(value)
    if not text:
        return None
    if text == QgsProcessing.TEMPORARY_OUTPUT:
        text = definition.generateTemporaryDestination()
        destination = replace(destination, temporary=True)
    if definition.type() == "sink":
        destination = _layer_destination(destination, text)
        if destination.path and destination.path.suffix == ".shp" and not definition.hasGeometry():
            return replace(destination, path=destination.path.with_suffix(".dbf"))  # all that a table has
        return destination
    path = absolute(text)
    if definition.type() == "rasterDestination" and path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(
            tr(
                "{name} is a GeoTIFF, so its name must end in .tif, unlike {file}.",
                name=destination.name,
                file=path.name,
            )
        )
    return replace(destination, path=path)


def _layer_destination(destination: Destination, text: str) -> Destination:
    if text.startswith("ogr:"):
        uri = QgsDataSourceUri(text[len("ogr:") :])
        text = uri.database() or text[len("ogr:") :]
        table = uri.table()
    elif _PROVIDER.match(text):
        return replace(destination, temporary=text.startswith("memory:"))
    else:
        text, _, table = text.partition("|layername=")
    path = absolute(text)
    if not path.is_dir() and not QgsVectorFileWriter.driverForExtension(path.suffix):
        path = path.with_name(path.name + ".gpkg")
    if path.suffix.lower() in (".shp", ".dbf"):
        path = path.with_suffix(path.suffix.lower())  # as GDAL will write it
    destination = replace(destination, path=path, table=table or None)
    if table and destination.driver not in ("GPKG", "SQLite"):
        raise InputError(
            tr(
                "{name} names a layer, but {file} cannot hold several. Use a GeoPackage.",
                name=destination.name,
                file=path.name,
            )
        )
    return destination


def _inputs(options: Options) -> Iterator[Destination]:
    """The files and layers that the run reads, in the form of destinations so that they can be compared."""
    providers: Any = QgsProviderRegistry.instance()
    for definition in options.tool.parameterDefinitions():
        name = definition.name()
        if definition.type() in ("file", "multilayer"):
            yield from (Destination(name, path) for path in options.files(name))
        layer = options.whole_layer(name) if definition.type() == "source" and options.given(name) else None
        parts = providers.decodeUri(layer.providerType(), layer.source()) if layer else {}
        if parts.get("path"):
            path = absolute(parts["path"])
            # Without a name, QGIS opens the layer of the given number, or the first.
            tables = layers_in(path)[parts.get("layerId") or 0 :]
            yield Destination(name, path, parts.get("layerName") or next(iter(tables), None))


def _collide(first: Destination, second: Destination) -> bool:
    if first.path is None or second.path is None:
        return False
    # A shapefile's attributes are in its .dbf.
    one, other = (path.with_suffix(".dbf") if path.suffix == ".shp" else path for path in (first.path, second.path))
    same = one.samefile(other) if os.access(one, os.F_OK) and os.access(other, os.F_OK) else one == other
    return same and (not first.table or not second.table or first.table.lower() == second.table.lower())


def _check_writable(destination: Destination) -> None:
    path = destination.path
    if path is None:
        return
    try:
        if not path.parent.is_dir():
            raise cannot_write(destination, tr("its folder does not exist"))
        if path.exists() and not path.is_file():
            raise cannot_write(destination, tr("that is a folder or a device"))
        if path.exists() and not os.access(path, os.W_OK):
            raise cannot_write(destination, tr("that file is read-only"))
        if path.suffix == ".dbf" and path.with_suffix(".shp").exists():
            raise cannot_write(destination, tr("that file holds the attributes of {stem}.shp", stem=path.stem))
        if destination.table and path.exists() and not _is_database(path):
            raise cannot_write(destination, tr("that file is no database, so it cannot take another layer"))
        with tempfile.TemporaryDirectory(prefix=STAGING_PREFIX, dir=path.parent) as folder:
            (Path(folder) / path.name).touch()
    except OSError as error:
        raise cannot_write(destination, error.strerror or str(error)) from error


def _is_database(path: Path) -> bool:
    """Asks GDAL, since closing a file that Python had opened would drop the locks that QGIS holds on it."""
    return gdal.IdentifyDriverEx(str(path), allowed_drivers=["GPKG", "SQLite"]) is not None


def _keeping_other_layers(destination: Destination) -> Destination:
    """A GeoPackage named without a layer is replaced, as QGIS does, unless it holds several or is in use."""
    path = destination.path
    if path is None or destination.driver != "GPKG" or not path.exists():
        return destination
    layers = layers_in(path)
    if destination.table is None and len(layers) > 1:
        return replace(destination, table=destination.layer_name)
    if destination.table is None and layers and path.with_name(path.name + "-wal").exists():
        return replace(destination, table=layers[0])
    return destination


def layers_in(path: Path) -> list[str]:
    """The vector and raster layers of a GeoPackage; none for any other file."""
    try:
        package = gdal.OpenEx(str(path), allowed_drivers=["GPKG"]) if path.suffix.lower() == ".gpkg" else None
    except RuntimeError:
        return []
    if package is None:
        return []
    rows = package.ExecuteSQL("SELECT table_name FROM gpkg_contents WHERE table_name <> 'layer_styles' ORDER BY rowid")
    names = [row.GetField(0) for row in rows]
    package.ReleaseResultSet(rows)
    return names


def cannot_write(destination: Destination, cause: str) -> InputError:
    place = destination.path or tr("its layer")
    return InputError(
        tr(
            "{name} cannot be written to {place}: {cause}. Choose another place.",
            name=destination.name,
            place=place,
            cause=cause.rstrip("."),
        )
    )
