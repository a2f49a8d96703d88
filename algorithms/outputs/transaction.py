"""Replaces layers inside a database that exists: a GeoPackage, a SQLite file or PostGIS. All else in it stays."""

from __future__ import annotations

from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Callable, NamedTuple

from osgeo import gdal, ogr

from . import postgis
from .destinations import Destination
from .gdal_calls import checked, only_layer, open_vectors, strictly
from .readback import Checksums, check_layer

INDEXED_AT_ONCE = 5000  # rows; left to itself, GDAL indexes a million in one step


class OwnColumns(NamedTuple):
    key: str
    geometry: str


class Transaction:
    """Is rolled back unless it was committed. If the run is killed, the database does that by itself."""

    def __init__(self, database: gdal.Dataset) -> None:
        self._database = database
        self._committed = False
        self.destinations: list[Destination] = []

    def __enter__(self) -> Transaction:
        checked(self._database.StartTransaction() == 0)
        return self

    def __exit__(self, *error: object) -> None:
        if not self._committed:
            with suppress(RuntimeError), strictly():  # a failed commit has ended the transaction
                self._database.RollbackTransaction()
        with suppress(RuntimeError), strictly():
            self._database = None  # which closes it

    def commit(self) -> None:
        with strictly():
            checked(self._database.CommitTransaction() == 0)
        self._committed = True

    def replace_layer(
        self, destination: Destination, staged: Path, sent: Checksums, check_cancelled: Callable[[], None]
    ) -> OwnColumns:
        """Copies the one layer of the file `staged`, and reads the copy back."""
        self.destinations.append(destination)
        source = open_vectors(staged)
        layer = only_layer(source, destination.layer_name)
        columns = OwnColumns(layer.GetFIDColumn(), layer.GetGeometryColumn())
        # GDAL's own CopyLayer cannot run inside a transaction.
        with strictly():
            copy = self._create(destination, layer, columns)
            checked(copy is not None and all(copy.CreateField(field) == 0 for field in layer.schema))
            definition = copy.GetLayerDefn()
            for count, feature in enumerate(layer):
                if count % INDEXED_AT_ONCE == 0:
                    check_cancelled()
                    checked(copy.SyncToDisk() == 0)
                row = ogr.Feature(definition)
                checked(row.SetFrom(feature) == 0 and row.SetFID(feature.GetFID()) == 0)
                checked(copy.CreateFeature(row) == 0)
            checked(copy.SyncToDisk() == 0)
            copy.TestCapability(ogr.OLCFastSpatialFilter)  # makes SpatiaLite build its index now, not after the commit
        with postgis.rows_of(self._database, destination) if destination.on_server else nullcontext(copy) as rows:
            check_layer(rows, sent, check_cancelled)
        return columns

    def _create(self, destination: Destination, layer: ogr.Layer, columns: OwnColumns) -> ogr.Layer:
        name = destination.layer_name
        options = [f"FID={columns.key}"]
        if columns.geometry:
            options.append(f"GEOMETRY_NAME={columns.geometry}")
        if self._database.GetDriver().ShortName != "GPKG":
            options.append("LAUNDER=NO")  # or "floor-area" would become "floor_area"
        if self._database.GetDriver().ShortName == "SQLite":
            self._database.GetLayerByName(name)  # or GDAL would not know of a table without geometry to overwrite
        options += postgis.make_room(self._database, destination) if destination.on_server else ["OVERWRITE=YES"]
        return self._database.CreateLayer(name, layer.GetSpatialRef(), layer.GetGeomType(), options)
