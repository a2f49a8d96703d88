"""A PostGIS server of the tests' own, which listens only on a socket in its own folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from osgeo import gdal

from algorithms.outputs.gdal_calls import open_vectors, query

PORT = 5432  # here only a part of the socket's name
ACCESS = "local all clerk scram-sha-256\nlocal all all trust\n"


class Server:
    def __init__(self, folder):
        self.folder = folder

    def connection(self, host="socket", user="owner"):
        """The host "alias" is another way to the same server."""
        return f"dbname='postgres' host='{self.folder / host}' port={PORT} user='{user}'"

    def address(self, table, schema="public", **connection):
        return f'{self.connection(**connection)} table="{schema}"."{table}" (geom)'

    def open(self):
        return open_vectors(f"PG:{self.connection()}", update=True)

    def sql(self, statement):
        return query(self.open(), statement)

    def load(self, path, table):
        options = {"layerName": table, "layerCreationOptions": ["GEOMETRY_NAME=geom", "FID=id"]}
        assert gdal.VectorTranslate(self.open(), str(path), accessMode="overwrite", **options)

    def contents(self):
        """The rows of each of the user's tables."""
        database = self.open()
        tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename <> 'spatial_ref_sys'"
        return {
            table: query(database, f'SELECT t::text FROM "{table}" t ORDER BY 1')
            for (table,) in query(database, tables)
        }

    def empty(self):
        for table in self.contents():
            self.sql(f'DROP TABLE IF EXISTS "{table}" CASCADE')


@contextmanager
def running_server():
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=shutil.which("initdb"))
    if programs is None:
        pytest.skip("PostgreSQL is not installed: run `make system`")
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are private, and too long for a socket
        folder = Path(name)
        data = folder / "data"
        (folder / "socket").mkdir()
        (folder / "alias").symlink_to("socket")
        for owned in (folder, folder / "socket") if user else ():
            shutil.chown(owned, user)

        def call(program, *arguments):
            command = [Path(programs).with_name(program), "-D", data, *arguments]
            return subprocess.run(command, user=user, cwd=folder, capture_output=True, text=True, check=True)

        settings = f"-c listen_addresses='' -k {folder / 'socket'} -p {PORT} -c fsync=off -c jit=off"
        try:
            call("initdb", "--no-sync", "--username=owner", "--encoding=UTF8", "--no-locale")
            (data / "pg_hba.conf").write_text(ACCESS)
            call("pg_ctl", "start", "--wait", "--log", folder / "log", "-o", settings)
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"PostgreSQL cannot start here: {getattr(error, 'stderr', error)}")
        try:
            server = Server(folder)
            if not server.sql("SELECT name FROM pg_available_extensions WHERE name = 'postgis'"):
                pytest.skip("PostGIS is not installed: run `make system`")
            server.sql("CREATE EXTENSION postgis")
            yield server
        finally:
            call("pg_ctl", "stop", "--mode=immediate")
