"""The files and tables that a layer reads, directly or not, and whether an output would change one of them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from html import unescape
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterDataProvider,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ..options import absolute
from . import postgis
from .destinations import Destination
from .sqlite_files import is_database, layers_in, views_in

# The other files that hold a part of a layer's data, by the ending of its main file.
COMPANIONS = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".csv": (".csvt",),
    ".gml": (".xsd",),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
}
# Files that describe an older file of the same name, and would be wrong for the new one.
STALE_ENDINGS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
STALE_SIBLINGS = {
    ".shp": (".qpj", ".qix", ".sbn", ".sbx", ".idm"),  # without the .idm, an attribute index (.ind) is not used
    ".dbf": (".idm",),
    ".gml": (".gfs",),
    ".tab": (".ind",),
}
_QUOTED_TEXT = re.compile(r"'(?:[^']|'')*'")  # as which an expression names a layer
_VRT_SOURCE = re.compile(r"<(SrcDataSource|SourceFilename)\b([^>]*)>(.*?)</\1>", re.DOTALL | re.IGNORECASE)
_RELATIVE_TO_VRT = re.compile(r"""relativeToVRT\s*=\s*["'](?!0|no|false|off)""", re.IGNORECASE)


@dataclass(frozen=True)
class Place:
    """A file, or a database on a server. Within a database, a layer reads one table, and any that its SQL names."""

    path: Path | None = None
    address: str = ""  # of a PostGIS layer
    table: str | int | None = None  # a name, or a position; None if it is not known
    sql: str = ""

    def is_changed_by(self, destination: Destination) -> bool:
        if self.path is None:
            named = self.table == destination.table or _mentions(self.sql, destination.layer_name)
            return destination.on_server and named and postgis.reads_table(self.address, destination)
        if destination.path is None or not share_a_file(self.path, destination.path):
            return False
        if destination.table is None or not is_database(self.path):
            return True
        with suppress(RuntimeError):
            return self._reads_table(self.path, destination.table)
        return True

    def _reads_table(self, path: Path, name: str) -> bool:
        tables = layers_in(path)[self.table : self.table + 1] if isinstance(self.table, int) else [self.table or ""]
        if not any(tables) and not self.sql:
            return True
        views = views_in(path)
        sql = self.sql
        while used := [view for view in views if view in tables or _mentions(sql, view)]:
            sql += " ".join(["", *(views.pop(view) for view in used)])
        return name.lower() in map(str.lower, tables) or _mentions(sql, name)


def _mentions(sql: str, name: str) -> bool:
    """Whether SQL may use the table or layer of this name. A field of the same name counts too."""
    spellings = {name, name.replace('"', '""'), name.replace("'", "''")} - {""}
    return any(re.search(rf"(?<!\w){re.escape(spelling)}(?!\w)", sql, re.IGNORECASE) for spelling in spellings)


def files_of(path: Path) -> list[Path]:
    endings = COMPANIONS.get(path.suffix.lower(), ())
    return [path, *(path.with_suffix(case(ending)) for ending in endings for case in (str.lower, str.upper))]


def stale_names(path: Path) -> list[str]:
    """The files that go when `path` is replaced."""
    suffix = path.suffix.lower()
    siblings = (*COMPANIONS.get(suffix, ()), *STALE_SIBLINGS.get(suffix, ()))
    names = [*(path.name + ending for ending in STALE_ENDINGS), *(path.stem + ending for ending in siblings)]
    return names + [name for name in (f"{path.stem}.aux", f"{path.name}.aux") if _has_pyramids_of(name, path)]


def _has_pyramids_of(name: str, raster: Path) -> bool:
    """Whether the file of this name holds the raster's pyramids in Erdas's format. Other programs use .aux too."""
    file = raster.with_name(name)
    with suppress(RuntimeError):
        pyramids = gdal.OpenEx(str(file), gdal.OF_RASTER, allowed_drivers=["HFA"]) if os.access(file, os.R_OK) else None
        owner = None if pyramids is None else pyramids.GetMetadataItem("HFA_DEPENDENT_FILE", "HFA")
        return raster.parent / Path(owner or "").name == raster
    return False


def share_a_file(first: Path, second: Path) -> bool:
    return any(_same_file(one, other) for one in files_of(first) for other in files_of(second))


def _same_file(one: Path, other: Path) -> bool:
    return one.samefile(other) if os.access(one, os.F_OK) and os.access(other, os.F_OK) else one == other


def layers_changed_by(destination: Destination, project: QgsProject | None) -> list[Any]:
    layers = project.mapLayers().values() if project else ()
    return [layer for layer in layers if any(place.is_changed_by(destination) for place in places_of(layer, project))]


def places_of(layer: Any, project: QgsProject | None) -> list[Place]:
    """All that a layer reads: its source, and those of its joins, its expressions and a virtual layer's query."""
    layers = [layer]
    for reader in layers:  # the list grows as layers are found
        layers += [used for used in dict.fromkeys(_layers_used_by(reader, project)) if used not in layers]
    return [place for reader in layers for place in places_at(reader.providerType(), reader.source())]


def _layers_used_by(layer: Any, project: QgsProject | None) -> Iterator[Any]:
    if not isinstance(layer, QgsVectorLayer):
        return
    yield from (join.joinLayer() for join in layer.vectorJoins() if join.joinLayer() is not None)
    expressions = [layer.expressionField(position) or "" for position in range(layer.fields().count())]
    texts = [text for expression in expressions for text in _QUOTED_TEXT.findall(expression)]
    if layer.providerType() == "virtual":
        definition = _virtual_definition(layer.source())
        texts += [definition.query(), *(source.reference() for source in definition.sourceLayers())]
    text = " ".join(filter(None, texts))
    for owner in filter(None, (project, QgsProject.instance()) if text else ()):
        layers = owner.mapLayers().values()
        yield from (other for other in layers if _mentions(text, other.id()) or _mentions(text, other.name()))


def _virtual_definition(source: str) -> Any:
    return QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(source.encode()))


def places_at(provider: str, source: str) -> Iterator[Place]:
    """What is read through an address."""
    if provider == "virtual":
        for embedded in _virtual_definition(source).sourceLayers():
            if not embedded.isReferenced():
                yield from places_at(embedded.provider(), embedded.source())
    elif provider == "virtualraster":
        decode: Any = QgsRasterDataProvider.decodeVirtualRasterProviderUri
        for raster in decode(source)[0].rInputLayers:
            yield from places_at(raster.provider, raster.uri)
    elif provider in ("postgres", "spatialite"):
        uri = QgsDataSourceUri(source)
        sql = f"{uri.table()} {uri.sql()}" if uri.table().startswith("(") else uri.sql()
        path = absolute(uri.database()) if provider == "spatialite" else None
        yield Place(path, source, uri.table(), sql)
    elif source.upper().startswith("PG:"):
        yield _through_gdal(source, source)
    else:
        yield from _file_places(provider, source)


def _through_gdal(source: str, sql: str) -> Place:
    """GDAL names a server's table among the settings of the connection, after them, or in a VRT."""
    return Place(address=source[len("PG:") :].partition("|")[0], sql=sql)


def _file_places(provider: str, source: str) -> Iterator[Place]:
    providers: Any = QgsProviderRegistry.instance()
    parts = providers.decodeUri(provider, source)
    if not parts.get("path"):
        return
    path = absolute(parts["path"])
    name = parts.get("layerName") or None
    if _is_folder(path):  # GDAL opens a folder of shapefiles as one source
        yield from (Place(file) for file in path.iterdir() if name in (None, file.stem))
    elif path.suffix.lower() == ".vrt":
        yield from _vrt_places(path, set())
    else:
        # Without a name, QGIS opens the layer of the given number, or the first.
        yield Place(path, table=name or parts.get("layerId") or 0, sql=parts.get("subset") or "")


def _is_folder(path: Path) -> bool:
    return os.access(path, os.R_OK) and path.is_dir()


def _vrt_places(path: Path, seen: set[Path]) -> Iterator[Place]:
    seen.add(path)
    yield Place(path)
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return
    for _, attributes, written in _VRT_SOURCE.findall(text):
        source = unescape(written).strip()
        if source.upper().startswith("PG:"):
            yield _through_gdal(source, unescape(text))
            continue
        source = source.removeprefix("CSV:")
        file = absolute(str(path.parent / source) if _RELATIVE_TO_VRT.search(attributes) else source)
        if file.suffix.lower() != ".vrt":
            files = [entry for entry in file.iterdir() if _mentions(text, entry.stem)] if _is_folder(file) else [file]
            yield from (Place(entry, sql=unescape(text)) for entry in files)
        elif file not in seen:
            yield from _vrt_places(file, seen)
