"""What a GeoPackage or a SQLite file holds.

Only GDAL opens these files: closing one that Python had opened would drop the locks that QGIS holds on it.
"""

from __future__ import annotations

import re
from pathlib import Path

from osgeo import gdal

from spatial_hedonic_plugin.language import tr

from .destinations import Destination
from .gdal_calls import open_vectors, query
from .schema import DATABASE_FILES

LOCK_WAIT_MILLISECONDS = 2000  # long enough for a map to finish drawing the file
# The tables that the formats keep for themselves. Any other belongs to the user, as do QGIS's projects and styles.
_OWN_TABLES = re.compile(
    r"(?:gpkg|sqlite|rtree)_.*|(?:views_|virts_)?geometry_columns.*|spatial_ref_sys.*|geom_cols_ref_sys"
    r"|vector_layers.*|spatialite_history|sql_statements_log|data_licenses|SpatialIndex|ElementaryGeometries|KNN2?",
    re.IGNORECASE,
)
_SPATIAL_INDEX = re.compile(r"(idx_.*?)(?:_node|_parent|_rowid)?")  # SpatiaLite keeps one in four tables


def is_database(path: Path) -> bool:
    return gdal.IdentifyDriverEx(str(path), allowed_drivers=list(DATABASE_FILES)) is not None


def layers_in(path: Path) -> list[str]:
    database = open_vectors(path)
    return [database.GetLayer(position).GetName() for position in range(database.GetLayerCount())]


def views_in(path: Path) -> dict[str, str]:
    """The SQL of each view, by its name."""
    return dict(query(open_vectors(path), "SELECT name, sql FROM sqlite_master WHERE type = 'view'"))  # type: ignore[arg-type]


class SqliteFile:
    """A file that is open for writing, which also rolls back what a killed run left unfinished in it."""

    def __init__(self, path: Path) -> None:
        self._database = open_vectors(path, update=True)
        rows = query(self._database, "SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view')")
        self._kinds = {name.lower(): kind for name, kind in rows}
        self.layers = [self._database.GetLayer(number).GetName() for number in range(self._database.GetLayerCount())]
        self.tables = [name for name, _ in rows if name in self.layers or not self._is_own(name)]

    def _is_own(self, name: str) -> bool:
        """Whether the format keeps this table for itself."""
        index = _SPATIAL_INDEX.fullmatch(name.lower())
        return f"{index[1]}_rowid" in self._kinds if index else bool(_OWN_TABLES.fullmatch(name))

    def check_unlocked(self) -> None:
        query(self._database, f"PRAGMA busy_timeout = {LOCK_WAIT_MILLISECONDS}")
        query(self._database, "BEGIN EXCLUSIVE")
        query(self._database, "END")  # newer GDAL keeps "ROLLBACK" for the transactions that it has begun itself

    def check_replaceable(self, destination: Destination) -> None:
        """Raises `RuntimeError` unless the destination's table can be made, or replaced with no harm to another."""
        name = destination.layer_name.lower()
        # GDAL lists all the layers of a GeoPackage, but of a SQLite file only those with geometry.
        layers = self.layers if "gpkg_contents" in self._kinds else self.tables
        is_layer = self._kinds.get(name) == "table" and name in map(str.lower, layers)
        reserved = name.startswith(("gpkg", "sqlite_")) or name in ("layer_styles", "qgis_projects")
        if reserved or (name in self._kinds and not is_layer):
            raise RuntimeError(tr('"{table}" is in use there for something other than a layer', table=name))
        if destination.is_spatial and not {"gpkg_contents", "geometry_columns"}.intersection(self._kinds):
            raise RuntimeError(tr("that database has no place for geometry"))
