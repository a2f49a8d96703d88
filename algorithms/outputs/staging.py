"""Outputs are written beside their destinations, and take their places together or not at all."""

from __future__ import annotations

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Callable

from osgeo import gdal, ogr

from spatial_hedonic_plugin.language import tr

from .destinations import STAGING_PREFIX, Destination, cannot_write

# Files that describe an older file of the same name, and would be wrong for the new one.
STALE_ENDINGS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
STALE_SIBLINGS = {".shp": (".prj", ".qpj", ".qix", ".sbn", ".sbx", ".cpg"), ".csv": (".csvt",), ".gml": (".gfs",)}
INDEXED_AT_ONCE = 5000  # rows; left to itself, GDAL indexes a million in one step


class Staging:
    def __init__(self) -> None:
        self._staged: list[tuple[Destination, Path, Path]] = []  # with its final path and its folder

    def path_for(self, destination: Destination) -> Path:
        """Where to write for now: in a folder of its own, which also catches a shapefile's other files."""
        if destination.path is None:
            raise cannot_write(destination, tr("it must be a file"))
        folder = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=destination.path.parent))
        self._staged.append((destination, destination.path, folder))
        (folder / "new").mkdir()
        (folder / "old").mkdir()
        return folder / "new" / destination.path.name

    def commit(self, check_cancelled: Callable[[], None]) -> None:
        """`check_cancelled` is called while rows are copied. If it cancels, everything is put back."""
        packages: dict[Path, tuple[Destination, gdal.Dataset]] = {}
        with ExitStack() as undo:
            undo.callback(packages.clear)
            try:
                for destination, path, folder in self._staged:
                    if not (destination.table and path.exists()):
                        _swap(path, folder, undo)
                        continue
                    if path not in packages:
                        packages[path] = destination, _begin(path, undo)
                    _copy_layer(folder / "new" / path.name, packages[path][1], destination.table, check_cancelled)
                for destination, package in packages.values():  # noqa: B007 (the message names it)
                    checked(package.CommitTransaction() == 0)
            except (OSError, RuntimeError) as error:
                raise cannot_write(destination, getattr(error, "strerror", None) or str(error)) from error
            undo.pop_all()

    def clear(self) -> None:
        for _, _, folder in self._staged:
            shutil.rmtree(folder, ignore_errors=True)
        self._staged.clear()


def _swap(path: Path, folder: Path, undo: ExitStack) -> None:
    """Moves the old files into `folder`/old, and the files of `folder`/new into their place."""
    written = [file.name for file in (folder / "new").iterdir()]
    stale = [path.name + ending for ending in STALE_ENDINGS]
    stale += [path.stem + ending for ending in STALE_SIBLINGS.get(path.suffix.lower(), ())]
    moves = [(path.with_name(name), folder / "old" / name) for name in dict.fromkeys([*written, *stale])]
    moves = [(source, target) for source, target in moves if source.is_file()]
    for source, target in [*moves, *((folder / "new" / name, path.with_name(name)) for name in written)]:
        source.replace(target)
        undo.callback(target.replace, source)


def _begin(path: Path, undo: ExitStack) -> gdal.Dataset:
    """Opens a transaction. The file itself must stay, since QGIS may be showing its other layers."""
    package = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE)
    checked(package is not None and package.StartTransaction() == 0)
    undo.callback(_roll_back, package)
    return package


def _roll_back(package: gdal.Dataset) -> None:
    try:
        package.RollbackTransaction()
    except RuntimeError:  # a failed commit has ended the transaction
        return


def _copy_layer(staged: Path, package: gdal.Dataset, table: str, check_cancelled: Callable[[], None]) -> None:
    source = gdal.OpenEx(str(staged), gdal.OF_VECTOR)
    layer = source.GetLayer(0)
    options = ["OVERWRITE=YES", f"FID={layer.GetFIDColumn()}"]
    if layer.GetGeometryColumn():
        options.append(f"GEOMETRY_NAME={layer.GetGeometryColumn()}")
    # GDAL's own CopyLayer cannot run inside a transaction.
    copy = package.CreateLayer(table, layer.GetSpatialRef(), layer.GetGeomType(), options)
    checked(copy is not None and all(copy.CreateField(field) == 0 for field in layer.schema))
    for count, feature in enumerate(layer):
        if count % INDEXED_AT_ONCE == 0:
            check_cancelled()
            checked(copy.SyncToDisk() == 0)
        row = ogr.Feature(copy.GetLayerDefn())
        checked(row.SetFrom(feature) == 0 and row.SetFID(feature.GetFID()) == 0 and copy.CreateFeature(row) == 0)
    checked(copy.SyncToDisk() == 0)


def checked(success: bool) -> None:
    """GDAL raises or not, as other plugins have set it."""
    if not success:
        raise RuntimeError(gdal.GetLastErrorMsg() or tr("the file is locked or damaged"))
