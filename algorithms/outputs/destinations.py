"""Where each output is to go. Whether it may go there is decided in `protection`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorFileWriter,
)

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from ..options import Options, absolute
from .schema import DATABASE_FILES, MIF, POSTGIS, WORKBOOKS

_PROVIDER = re.compile(r"(\w{2,}):(?://)?(.*)|(/vsi\w+/)", re.DOTALL)  # "memory:", "postgres:...", but no drive letter
_NOT_IN_TABLE_NAME = re.compile(r"^(?:\W|(?=gpkg|sqlite_))", re.IGNORECASE)
_NOT_IN_SHEET_NAME = re.compile(r"[\[\]:*?\\\x00-\x1f]|^'|'$")
_QUOTED_SQL = re.compile(r"sqlite3_\w+\(.*\) failed: ", re.DOTALL)  # which GDAL puts before the cause
SHEET_NAME_LENGTH = 31  # Excel's limit


@dataclass(frozen=True)
class Destination:
    name: str
    path: Path | None = None  # None for a memory layer, or a table on a server
    table: str | None = None  # one layer of a database whose other layers stay
    provider: str = ""  # "postgres" or "spatialite", if it was given as the `address` of such a table
    address: str = ""
    is_layer: bool = False
    is_spatial: bool = False
    temporary: bool = False
    project: QgsProject | None = None  # where to load it
    title: str = ""

    @property
    def uri(self) -> str:
        return f"{self.path}|layername={self.table}" if self.table else str(self.path)

    @property
    def on_server(self) -> bool:
        return self.provider == "postgres"

    @property
    def in_memory(self) -> bool:
        return self.path is None and not self.on_server

    @property
    def joins_others(self) -> bool:
        """Whether it is a layer to be put into a database that exists."""
        return self.on_server or bool(self.table and self.path and self.path.exists())

    @cached_property
    def driver(self) -> str:
        if self.provider:
            return POSTGIS if self.on_server else "SQLite"
        if self.path is None or not self.is_layer:
            return ""
        return MIF if self.path.suffix.lower() == ".mif" else QgsVectorFileWriter.driverForExtension(self.path.suffix)

    @property
    def layer_name(self) -> str:
        """The name given, or else the file's, as far as the format allows it."""
        stem = self.path.stem if self.path else ""
        if self.driver in WORKBOOKS:
            return _NOT_IN_SHEET_NAME.sub("_", stem[:SHEET_NAME_LENGTH])
        return self.table or (_NOT_IN_TABLE_NAME.sub("_", stem) if self.driver in DATABASE_FILES else stem)


def asked_for(options: Options) -> list[Destination]:
    definitions = options.tool.destinationParameterDefinitions()
    found = [_destination(options, definition) for definition in definitions if options.given(definition.name())]
    return [destination for destination in found if destination]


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
        destination = _layer_destination(replace(destination, is_layer=True, is_spatial=definition.hasGeometry()), text)
        if destination.path and destination.path.suffix == ".shp" and not definition.hasGeometry():
            return replace(destination, path=destination.path.with_suffix(".dbf"))  # all that a table has
        if destination.driver == "SQLite" and not definition.hasGeometry():
            return replace(destination, table=destination.layer_name)  # QGIS can open it only by its name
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
    match = _PROVIDER.match(text)
    table = ""
    if match and match[1] == "ogr":
        uri = QgsDataSourceUri(match[2])
        text = match[2] if _PROVIDER.match(match[2]) else uri.database() or match[2]
        table = uri.table()
        match = _PROVIDER.match(text)
    if match:
        return _provider_destination(destination, match[1] or match[3], match[2])
    if not table:
        text, _, table = text.partition("|layername=")
    path = absolute(text)
    if not path.is_dir() and not QgsVectorFileWriter.driverForExtension(path.suffix):
        path = path.with_name(path.name + ".gpkg")
    if path.suffix.lower() in (".shp", ".dbf"):
        path = path.with_suffix(path.suffix.lower())  # as GDAL will write it
    destination = replace(destination, path=path, table=table or None)
    if table and destination.driver not in DATABASE_FILES:
        raise InputError(
            tr(
                "{name} names a layer, but {file} cannot hold several. Use a GeoPackage.",
                name=destination.name,
                file=path.name,
            )
        )
    return destination


def _provider_destination(destination: Destination, provider: str, address: str) -> Destination:
    if provider == "memory":
        return replace(destination, temporary=True)
    if provider not in ("postgres", "postgis", "spatialite"):
        raise InputError(
            tr(
                '{name} cannot be written through "{provider}", because a failed run could not be undone there. '
                "Write it to a GeoPackage, and export that.",
                name=destination.name,
                provider=provider,
            )
        )
    uri = QgsDataSourceUri(address)
    destination = replace(destination, table=uri.table(), address=address)
    if not uri.table():
        raise cannot_write(destination, tr("its address names no table"))
    if provider == "spatialite":
        return replace(destination, provider=provider, path=absolute(uri.database()))
    return replace(destination, provider="postgres")


def cannot_write(destination: Destination, cause: str) -> InputError:
    place = destination.path or destination.table or tr("its layer")
    return InputError(
        tr(
            "{name} cannot be written to {place}: {cause}. Choose another place.",
            name=destination.name,
            place=place,
            cause=_QUOTED_SQL.sub("", cause).rstrip("."),
        )
    )


@contextmanager
def blaming(destination: Destination) -> Iterator[None]:
    """Turns an error of the system or of GDAL into the message that this output cannot be written."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise cannot_write(destination, getattr(error, "strerror", None) or str(error)) from error
