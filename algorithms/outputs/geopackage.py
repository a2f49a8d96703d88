"""The spatial index of a new GeoPackage of one layer, built in a way that can be cancelled."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING

from osgeo import gdal

from spatial_hedonic_plugin.parallel import POLL_SECONDS

from .gdal_calls import checked, open_vectors, query, sql_text

if TYPE_CHECKING:
    from ..run import Run

CACHE_KILOBYTES = 200_000  # holds the index of some millions of features


def add_index(path: Path, run: Run) -> None:
    """Builds the spatial index. A cancelled run interrupts it, and waits, so that the file can be removed."""
    package = None
    try:
        package = open_vectors(path, update=True)
        checked(package.GetLayerCount() == 1)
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
        raise RuntimeError(failure)


def _index(package: gdal.Dataset) -> str:
    """What went wrong, if anything did. An exception's traceback would keep the file open."""
    layer = package.GetLayer(0)
    column = layer.GetGeometryColumn()
    statement = f"SELECT CreateSpatialIndex({sql_text(layer.GetName())}, {sql_text(column)})"
    try:
        query(package, f"PRAGMA cache_size = -{CACHE_KILOBYTES}")
        checked(not column or query(package, statement) == [[1]])
    except RuntimeError as error:
        return str(error)
    return ""
