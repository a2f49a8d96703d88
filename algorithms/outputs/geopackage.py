"""The last steps of a new GeoPackage of one layer, in ways that stay quick or can be cancelled."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from osgeo import gdal

from spatial_hedonic_plugin.parallel import POLL_SECONDS

from .destinations import Destination, cannot_write
from .staging import checked

if TYPE_CHECKING:
    from ..run import Run

CACHE_KILOBYTES = 200_000  # holds the index of some millions of features


def add_index(destination: Destination, path: Path, run: Run) -> None:
    """Builds the spatial index. A cancelled run interrupts it, and waits, so that the file can be removed."""
    package = None
    try:
        package = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE)
        checked(package is not None and package.GetLayerCount() == 1)
        with ThreadPoolExecutor(1) as pool:
            indexing = pool.submit(_index, package)
            while not wait([indexing], POLL_SECONDS).done:
                if run.is_cancelled() and hasattr(package, "AbortSQL"):  # since GDAL 3.2
                    package.AbortSQL()
        run.stop_if_cancelled()
        failure = indexing.result()
    except RuntimeError as error:
        failure = str(error)
    finally:
        del package
    if failure:
        raise cannot_write(destination, failure)


def count_rows(path: Path) -> int:
    package = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    layer = package.GetLayer(0)
    layer.SetAttributeFilter("1 = 1")  # so that the rows are counted, and not taken from the file's own note of them
    return int(layer.GetFeatureCount())


def _index(package: gdal.Dataset) -> str:
    """What went wrong, if anything did. An exception's traceback would keep the file open."""
    layer = package.GetLayer(0)
    table, column = (name.replace("'", "''") for name in (layer.GetName(), layer.GetGeometryColumn()))
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        _query_value(package, f"PRAGMA cache_size = -{CACHE_KILOBYTES}")
        checked(not column or _query_value(package, f"SELECT CreateSpatialIndex('{table}', '{column}')") == 1)
    except RuntimeError as error:
        return str(error)
    finally:
        gdal.PopErrorHandler()
    return ""


def _query_value(package: gdal.Dataset, query: str) -> Any:
    rows = package.ExecuteSQL(query)
    if rows is None:
        return None
    try:
        row = rows.GetNextFeature()
        return None if row is None else row.GetField(0)
    finally:
        package.ReleaseResultSet(rows)
