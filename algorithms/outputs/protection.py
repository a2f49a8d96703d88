"""The one rule for every output.

1. A run changes only the file or the layer that it was asked to write.
2. It never changes anything that an input reads, directly or not.
3. The old contents stay until the new ones have been read back and found whole.

`plan_destinations` refuses, before the work, each destination for which the rule could not be kept. Every other one
goes through `Staging`, which keeps the third part with `readback`, `workspace` (files) and `transaction` (databases).
"""

from __future__ import annotations

import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProcessingUtils, QgsProject, QgsVectorLayer

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from ..options import Options
from . import postgis
from .destinations import Destination, asked_for, blaming, cannot_write
from .gdal_calls import open_vectors
from .places import Place, files_of, layers_changed_by, places_at, places_of, share_a_file
from .schema import DATABASE_FILES
from .sqlite_files import SqliteFile, is_database
from .workspace import Workspace, clear_abandoned

_SHEET = re.compile(r"xl/(?:work|chart)sheets/[^/]+\.xml")
_SEVERAL_LAYERS = ("ODS", "LIBKML", "KML", "GML")  # formats that can hold them, but are written all at once


def plan_destinations(options: Options) -> dict[str, Destination]:
    """The outputs asked for. Stops if one cannot be written, or would change an input or another output."""
    destinations = asked_for(options)
    for folder in {destination.path.parent for destination in destinations if destination.path}:
        with suppress(OSError):  # `_check_writable` says what is wrong with it
            clear_abandoned(folder)
    for first, second in combinations(destinations, 2):
        _check_apart(first, second)
    for name, place in _inputs(options):
        for destination in destinations:
            _check_unread(destination, name, place)
    project = options.context.project()
    for destination in destinations:
        _check_writable(destination)
    return {destination.name: sparing_the_rest(destination, project) for destination in destinations}


def _check_apart(first: Destination, second: Destination) -> None:
    other_tables = first.table and second.table and first.table.lower() != second.table.lower()
    if other_tables:
        return
    if first.on_server and second.on_server:
        with blaming(second):
            collide = Place(address=first.address, table=first.table).is_changed_by(second)
    else:
        collide = bool(first.path and second.path and share_a_file(first.path, second.path))
    if collide:
        raise InputError(
            tr(
                "{first} and {second} would both be written to {path}. Change one.",
                first=first.name,
                second=second.name,
                path=first.path or first.table,
            )
        )


def _inputs(options: Options) -> Iterator[tuple[str, Place]]:
    """All that the run reads, with the name of the parameter through which it does."""
    project = options.context.project()
    for definition in options.tool.parameterDefinitions():
        name = definition.name()
        kind = definition.type()
        if kind in ("file", "multilayer"):
            yield from ((name, Place(path)) for path in options.files(name))
        elif kind in ("source", "extent") and options.given(name):
            layer = options.whole_layer(name) if kind == "source" else _layer_of_extent(options, name)
            yield from ((name, place) for place in (places_of(layer, project) if layer is not None else ()))


def _layer_of_extent(options: Options, name: str) -> QgsMapLayer | None:
    value = options.value(name)
    if isinstance(value, str):
        return QgsProcessingUtils.mapLayerFromString(value, options.context, os.access(value, os.F_OK))
    return value if isinstance(value, QgsMapLayer) else None


def _check_unread(destination: Destination, source: str, place: Place) -> None:
    with blaming(destination):
        is_read = place.is_changed_by(destination)
    if is_read:
        raise InputError(
            tr(
                "{name} would replace {path}, which {source} is read from. Choose another name.",
                name=destination.name,
                path=place.path or destination.table,
                source=source,
            )
        )


def _check_writable(destination: Destination) -> None:
    path = destination.path
    if path is None:
        return
    with blaming(destination):
        if not path.parent.is_dir():
            raise cannot_write(destination, tr("its folder does not exist"))
        if path.exists() and not path.is_file():
            raise cannot_write(destination, tr("that is a folder or a device"))
        if any(file.exists() and not os.access(file, os.W_OK) for file in files_of(path)):
            raise cannot_write(destination, tr("that file is read-only"))
        if path.suffix == ".dbf" and path.with_suffix(".shp").exists():
            raise cannot_write(destination, tr("that file holds the attributes of {stem}.shp", stem=path.stem))
        if destination.table and path.exists() and not is_database(path):
            raise cannot_write(destination, tr("that file is no database, so it cannot take another layer"))
        with Workspace(path.parent) as workspace:
            (workspace.new / path.name).touch()


def sparing_the_rest(destination: Destination, project: QgsProject | None) -> Destination:
    """The destination, narrowed to a table if its file holds more. Stops if it is locked, or if more would go."""
    path = destination.path
    with blaming(destination):
        if destination.on_server:
            postgis.check_replaceable(destination)
        elif path is None or not path.exists():
            return destination
        elif destination.driver in DATABASE_FILES and is_database(path):
            destination = _within_database(destination, path, project)
        elif _layer_count(path, destination.driver) > 1:
            raise cannot_write(destination, tr("that file holds several sheets or layers, which would all be lost"))
        elif _is_held_open(path):
            raise _locked(destination)
        _check_not_edited(destination, project)
    return destination


def _within_database(destination: Destination, path: Path, project: QgsProject | None) -> Destination:
    """A file that is named without a layer is replaced, as QGIS does, only if it holds one layer and is not in use."""
    try:
        file = SqliteFile(path)
        file.check_unlocked()
    except RuntimeError as error:
        if "locked" in str(error):
            raise _locked(destination) from error
        raise
    if destination.table is None and (len(file.tables) > 1 or file.tables != file.layers):
        destination = replace(destination, table=destination.layer_name)
    if destination.table is not None:
        file.check_replaceable(destination)
        return destination
    layers = file.layers
    del file  # which closes it
    if path.with_name(path.name + "-wal").exists() or _is_held_open(path) or layers_changed_by(destination, project):
        return _within_database(replace(destination, table=next(iter(layers), destination.layer_name)), path, project)
    return destination


def _layer_count(path: Path, driver: str) -> int:
    """As far as it can be told. A file that cannot be read as its format has none."""
    with suppress(RuntimeError, zipfile.BadZipFile):
        if driver == "XLSX":  # GDAL leaves out a sheet that has only a chart
            with zipfile.ZipFile(path) as book:
                return sum(bool(_SHEET.fullmatch(name)) for name in book.namelist())
        if driver in _SEVERAL_LAYERS:
            dataset = open_vectors(path, options=["WRITE_GFS=NO"] if driver == "GML" else [])
            return int(dataset.GetLayerCount())
    return 0


def _is_held_open(path: Path) -> bool:
    """Windows cannot rename a file that is open, not even to its own name. Other systems do nothing."""
    try:
        for file in filter(Path.exists, files_of(path)):
            file.resolve().rename(file.resolve())  # which spells the name as it is on the disk
    except PermissionError:
        return True
    return False


def _locked(destination: Destination) -> InputError:
    return InputError(
        tr(
            "{name} cannot be written, because {path} is locked. Remove its layers from the project and close it in "
            "other programs, or choose another name.",
            name=destination.name,
            path=destination.path,
        )
    )


def _check_not_edited(destination: Destination, project: QgsProject | None) -> None:
    """Edits that are saved later would land on the new rows."""
    for layer in project.mapLayers().values() if project else ():
        if not (isinstance(layer, QgsVectorLayer) and layer.isEditable()):
            continue
        if any(place.is_changed_by(destination) for place in places_at(layer.providerType(), layer.source())):
            raise InputError(
                tr(
                    '{name} would replace the layer "{layer}", which is being edited. Stop editing it, or choose '
                    "another name.",
                    name=destination.name,
                    layer=layer.name(),
                )
            )
