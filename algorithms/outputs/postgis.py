"""What is special about a table on a PostgreSQL server. GDAL writes it, since QGIS cannot do so in one transaction."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal, ogr
from qgis.core import QgsCredentials, QgsDataSourceUri, QgsVectorLayer

from spatial_hedonic_plugin.language import joined, tr

from .destinations import Destination
from .gdal_calls import checked, open_vectors, query, sql_name, sql_text
from .schema import NAME_BYTES, POSTGIS

LOCK_WAIT = "2s"  # long enough for a map to finish drawing the table
# The views and foreign keys that use a table, and the tables that it is a part of or that are parts of it.
_DEPENDENTS = """
    SELECT r.ev_class::regclass::text FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
        WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = TARGET AND r.ev_class <> TARGET
    UNION SELECT conrelid::regclass::text FROM pg_constraint WHERE confrelid = TARGET AND conrelid <> TARGET
    UNION SELECT inhparent::regclass::text FROM pg_inherits WHERE inhrelid = TARGET
    UNION SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = TARGET
"""


def connect(address: str) -> gdal.Dataset:
    uri = QgsDataSourceUri(address)
    try:
        return _open(uri)
    except RuntimeError as error:
        if "password" not in str(error):
            raise
        credentials: Any = QgsCredentials.instance()  # which remembers what the user has typed, or asks
        realm = uri.connectionInfo(False)
        given, user, password = credentials.get(realm, uri.username(), uri.password())
        if not given:
            raise
    uri.setUsername(user)
    uri.setPassword(password)
    database = _open(uri)
    credentials.put(realm, user, password)
    return database


def _open(uri: QgsDataSourceUri) -> gdal.Dataset:
    address = f"PG:{uri.connectionInfo(True)}"
    try:
        database = open_vectors(address, update=True)
    except RuntimeError as error:
        raise RuntimeError(str(error).replace(address, "PostGIS")) from None  # the address may hold a password
    query(database, f"SET lock_timeout = '{LOCK_WAIT}'")
    query(database, "SET standard_conforming_strings = on")
    return database


def identity(address: str) -> tuple[Any, ...]:
    """Tells one database from another, whatever host name, port, socket or service leads to it."""
    return _identity(connect(address))


def _identity(database: gdal.Dataset) -> tuple[Any, ...]:
    return tuple(query(database, "SELECT extract(epoch FROM pg_postmaster_start_time())::text, current_database()")[0])


def reads_table(address: str, destination: Destination) -> bool:
    """Whether a layer that names the destination's table means that very table. If in doubt, it does."""
    uri = QgsDataSourceUri(address)
    target = connect(destination.address)
    try:
        database = connect(address)
    except RuntimeError:
        return True
    if _identity(database) != _identity(target):
        return False
    other_schema = uri.table() == destination.table and uri.schema() not in ("", _schema(target, destination))
    return not other_schema


def check_replaceable(destination: Destination) -> None:
    """Raises `RuntimeError` unless the table can be made, or replaced with no harm to anything else."""
    if len(destination.layer_name.encode()) > NAME_BYTES[POSTGIS]:
        raise RuntimeError(tr("a table's name may have at most {most} bytes", most=NAME_BYTES[POSTGIS]))
    database = connect(destination.address)
    if destination.is_spatial and not query(database, "SELECT to_regtype('geometry')::text")[0][0]:
        raise RuntimeError(tr("that database lacks the extension PostGIS"))
    table = _full_name(database, destination)
    target = f"to_regclass({sql_text(table)})"
    dependents = [name for (name,) in query(database, _DEPENDENTS.replace("TARGET", target))]
    if dependents:
        raise RuntimeError(tr("replacing that table would also change {names}", names=joined(sorted(dependents))))
    # A dry run finds what else is in the way: a lock, a missing schema or right, a view of that name.
    database.StartTransaction()
    try:
        query(database, f"DROP TABLE IF EXISTS {table}")
        query(database, f"CREATE TABLE {table} ()")
    finally:
        database.RollbackTransaction()


def make_room(database: gdal.Dataset, destination: Destination) -> list[str]:
    """Drops the old table, and gives the options for the new one. GDAL would also drop the views that use it."""
    query(database, f"DROP TABLE IF EXISTS {_full_name(database, destination)}")
    return [
        f"SCHEMA={_schema(database, destination)}",
        "EXTRACT_SCHEMA_FROM_LAYER_NAME=NO",
        "FID64=YES",
        "PRECISION=NO",
    ]


@contextmanager
def rows_of(database: gdal.Dataset, destination: Destination) -> Iterator[ogr.Layer]:
    """By a query, since GDAL reads every true value of a layer that it has just made as false."""
    # A table cannot be a parameter of a query. `_full_name` quotes its names.
    rows = database.ExecuteSQL(f"SELECT * FROM {_full_name(database, destination)}")  # nosec B608
    checked(rows is not None)
    try:
        yield rows
    finally:
        database.ReleaseResultSet(rows)


def as_layer(destination: Destination, columns: tuple[str, str]) -> QgsVectorLayer:
    """`columns` are the names of the key and of the geometry."""
    key, geometry = columns
    uri = QgsDataSourceUri(destination.address)
    uri.setDataSource(uri.schema(), uri.table(), geometry, "", sql_name(key))
    return QgsVectorLayer(uri.uri(False), uri.table(), "postgres")


def _schema(database: gdal.Dataset, destination: Destination) -> str:
    return (
        QgsDataSourceUri(destination.address).schema() or query(database, "SELECT current_schema()")[0][0] or "public"
    )


def _full_name(database: gdal.Dataset, destination: Destination) -> str:
    return f"{sql_name(_schema(database, destination))}.{sql_name(destination.layer_name)}"
