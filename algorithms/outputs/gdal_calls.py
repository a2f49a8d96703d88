"""Calls to GDAL that raise `RuntimeError` when they fail, whether or not another plugin has switched that on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from spatial_hedonic_plugin.language import tr


def checked(success: bool) -> None:
    if not success:
        raise RuntimeError(gdal.GetLastErrorMsg().strip() or tr("the file is locked or damaged"))


@contextmanager
def strictly() -> Iterator[None]:
    """Raises the error that GDAL notes in the block, and keeps it from being printed."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    gdal.ErrorReset()
    try:
        yield
        checked(gdal.GetLastErrorType() < gdal.CE_Failure)
    finally:
        gdal.PopErrorHandler()


def open_vectors(address: Path | str, *, update: bool = False, options: Sequence[str] = ()) -> gdal.Dataset:
    flags = gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR | (gdal.OF_UPDATE if update else 0)
    with strictly():
        dataset = gdal.OpenEx(str(address), flags, open_options=list(options))
        checked(dataset is not None)
        gdal.ErrorReset()  # of a driver that was tried first
    return dataset


def only_layer(dataset: gdal.Dataset, name: str) -> ogr.Layer:
    """The layer of a file that has one. In a SQLite file, GDAL finds a table without geometry only by its name."""
    layer = dataset.GetLayer(0) if dataset.GetLayerCount() else dataset.GetLayerByName(name)
    checked(layer is not None)
    return layer


def query(database: gdal.Dataset, statement: str) -> list[list[Any]]:
    """Runs one SQL statement, and gives its rows."""
    with strictly():
        rows = database.ExecuteSQL(statement)
        if rows is None:
            return []
        try:
            return [[row.GetField(position) for position in range(row.GetFieldCount())] for row in rows]
        finally:
            database.ReleaseResultSet(rows)


def sql_text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def sql_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
