"""The one rule: a run changes only what it was asked to write, never an input, and only for something whole."""

import itertools
import json
import os
import resource
import shutil
import signal
import sqlite3
import stat
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsCredentials,
    QgsDataSourceUri,
    QgsField,
    QgsProject,
    QgsRasterLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QByteArray
from tools.desktop import panels, run_and_show  # noqa: F401 (a fixture)
from tools.postgres import running_server
from tools.support import ORIGIN, Feedback, Raster, contents, frame_of, make_layer, run_tool, save

from algorithms.compat import FIELD_TYPES
from algorithms.outputs import readback
from algorithms.outputs.gdal_calls import open_vectors, query
from algorithms.outputs.transaction import Transaction
from algorithms.outputs.workspace import Workspace, clear_abandoned

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

ROWS = 30
POINTS = np.random.default_rng(0).uniform(0, 5000, (ROWS, 2)) + ORIGIN
LAYER_FILES = ["gpkg", "sqlite", "shp", "dbf", "csv", "geojson", "json", "geojsonl", "fgb", "gml", "kml", "tab", "mif"]
LAYER_FILES += ["gxt", "xlsx", "ods"]
# Each kind of output: its tool, its parameter, and where it goes.
KINDS = {
    **{ending: ("eigenvectors", "OUTPUT", f"{{folder}}/o.{ending}") for ending in LAYER_FILES},
    "gpkg layer": ("eigenvectors", "OUTPUT", "{folder}/city.gpkg|layername=o"),
    "sqlite layer": ("eigenvectors", "OUTPUT", "{folder}/city.sqlite|layername=o"),
    "spatialite": ("eigenvectors", "OUTPUT", "spatialite://dbname='{folder}/city.db' table=\"o\" (geom)"),
    "postgis": ("eigenvectors", "OUTPUT", "postgis:{server}"),
    "raster": ("eigenvectors", "SURFACES", "{folder}/o.tif"),
    "summary": ("eigenvectors", "SUMMARY", "{folder}/o.json"),
    "weights": ("weights", "WEIGHTS", "{folder}/o.gal"),
}


@pytest.fixture(scope="module")
def started_server():
    with running_server() as server:
        yield server


@pytest.fixture
def server(started_server):
    yield started_server
    started_server.empty()


def needs_driver(ending):
    driver = {"kml": "LIBKML", "gxt": "Geoconcept"}.get(ending)
    if driver and gdal.GetDriverByName(driver) is None:
        pytest.skip(f"This GDAL lacks the driver {driver}")


def sales(version=1, **fields):
    """Each version has other places and other values."""
    frame = pd.DataFrame({"version": version, "note": [f"sale {n} " * 9 + "end" for n in range(ROWS)], **fields})
    return make_layer(frame, np.roll(POINTS, version, axis=0) + 100 * version)


def write(output, layer=None, feedback=None, **more):
    return run_tool("eigenvectors", feedback, INPUT=layer or sales(), EIGENVECTORS=2, OUTPUT=output, **more)


def refusal(output, layer=None, **more):
    """The message of a run that stops before the work."""
    feedback = Feedback()
    error = write(output, layer, feedback, **more).error
    assert feedback.progress() == 0
    return error


def database(path, *tables):
    """A GeoPackage or else a SpatiaLite file, with the sales in each of `tables`."""
    source = save(sales(0), path.with_name("source.geojson"))
    spatialite = {} if path.suffix == ".gpkg" else {"format": "SQLite", "datasetCreationOptions": ["SPATIALITE=YES"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OGR_SQLITE_SYNCHRONOUS", "OFF")
        for table in tables:
            options = {"accessMode": "update"} if path.exists() else spatialite
            gdal.VectorTranslate(
                str(path), source, layerName=table, layerCreationOptions=["GEOMETRY_NAME=geom"], **options
            )
    Path(source).unlink()
    return path


@pytest.fixture(scope="module")
def cities(qgis_app, tmp_path_factory):
    """Copies a database of the tables `sales` and `parcels` to a path."""
    folder = tmp_path_factory.mktemp("cities")
    package, spatialite = (database(folder / name, "sales", "parcels") for name in ("city.gpkg", "city.sqlite"))
    return lambda path: Path(shutil.copy(package if path.suffix == ".gpkg" else spatialite, path))


def rows_of(path, table):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f'SELECT * FROM "{table}"').fetchall()


def state(path):
    """What a file holds, without the times at which it was written."""
    if path.is_dir() or path.name.startswith("."):
        return "litter"
    if path.suffix in (".gpkg", ".sqlite", ".db"):
        names = [row[1] for row in rows_of(path, "sqlite_master") if row[0] == "table"]
        return sorted(names), [rows_of(path, table) for table in ("o", "sales", "parcels") if table in names]
    if path.suffix in (".xlsx", ".ods", ".dat"):
        table = open_vectors(path.with_suffix(".tab") if path.suffix == ".dat" else path)
        return [row.items() for row in table.GetLayer(0)]
    return path.read_bytes()[4 if path.suffix == ".dbf" else 0 :]


class Output:
    """One kind of output, in a folder of its own."""

    def __init__(self, kind, folder, server):
        self.tool, self.name, place = KINDS[kind]
        self.folder = folder
        self.server = server
        self.place = place.format(folder=folder, server=server and server.address("o"))
        self.sources = {version: sales(version) for version in (1, 2)}

    def run(self, version):
        options = {"EIGENVECTORS": 1 + version, "CELL_SIZE": 200} if self.tool == "eigenvectors" else {}
        outputs = {"OUTPUT": "memory:", self.name: self.place}
        return run_tool(self.tool, INPUT=self.sources[version], **options, **outputs)

    def state(self):
        files = {path.name: state(path) for path in sorted(self.folder.iterdir()) if not path.name.endswith("-journal")}
        return files, self.server and self.server.contents()

    def size(self):
        return max((path.stat().st_size for path in self.folder.iterdir()), default=100_000)


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def is_killed(arrange, work):
    """Does the work in a copy of this process, in which `arrange` has set a trap."""
    child = os.fork()
    if not child:
        try:
            signal.alarm(60)
            arrange()
            work()
        finally:
            os._exit(0)
    status = os.waitpid(child, 0)[1]
    assert not os.WIFSIGNALED(status) or os.WTERMSIG(status) == signal.SIGKILL
    return os.WIFSIGNALED(status)


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def in_mid_write():
    signal.signal(signal.SIGXFSZ, die)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))


def before_move(number):
    """Dies just before that move of a file in the swap, or else just before the swap or a transaction is made final."""
    moves = itertools.count(1)

    def watch(event, arguments):
        moved = event == "os.rename" and Path(arguments[0]).parent != Path(arguments[1]).parent
        if (moved and next(moves) == number) or (event == "os.remove" and Path(arguments[0]).name == "journal"):
            die()

    Transaction.commit = die
    sys.addaudithook(watch)


@pytest.mark.parametrize("kind", KINDS)
def test_after_any_run_all_is_there_or_nothing_has_changed(run, request, cities, tmp_path, kind):
    needs_driver(kind)
    output = Output(kind, tmp_path, request.getfixturevalue("server") if kind == "postgis" else None)
    for name in ("city.gpkg", "city.sqlite", "city.db"):
        if name in output.place:
            cities(tmp_path / name)
    others = {path: rows_of(path, "parcels") for path in tmp_path.iterdir()}
    assert output.run(2).ok
    new = output.state()
    size = output.size()
    done = output.run(1)
    old = output.state()
    assert old != new
    if output.name == "OUTPUT":
        written = done.frame("OUTPUT")
        assert list(written["version"].astype(int)) == [1] * ROWS
        assert sorted(written["note"]) == sorted(frame_of(output.sources[1])["note"])
    del done

    for trap in (in_mid_write, lambda: before_move(2)):
        assert is_killed(trap, lambda: output.run(2))
        clear_abandoned(tmp_path)
        assert output.state() == old

    for limit in (0, size // 10, size // 2, size - 9, 4 * size):
        with files_limited_to(limit):
            done = output.run(2)
        assert output.state() == (new if done.ok else old), limit
        assert done.ok or done.error.startswith(f"{output.name} cannot be written")
    assert done.ok
    assert others == {path: rows_of(path, "parcels") for path in others}


def test_every_other_format_that_qgis_offers_is_written_whole_or_refused_before_the_work(run, tmp_path):
    for ending in sorted(set(QgsVectorFileWriter.supportedFormatExtensions()) - set(LAYER_FILES)):
        path = tmp_path / f"o.{ending}"
        path.write_text("older")
        feedback, before = Feedback(), contents(tmp_path)
        done = write(path, feedback=feedback)
        if done.ok:
            assert list(done.frame("OUTPUT")["version"].astype(int)) == [1] * ROWS
        else:
            assert (feedback.progress(), contents(tmp_path)) == (0, before), done.error


@pytest.mark.parametrize("move", [1, 4, 8, 12, 99])
def test_a_later_run_puts_back_every_file_of_a_run_that_was_killed_in_the_swap(run, tmp_path, move):
    folder = tmp_path / "before"
    (folder / "other").mkdir(parents=True)
    outputs = {"output": folder / "o.shp", "SUMMARY": folder / "other" / "s.json"}
    assert write(**outputs).ok
    before = contents(folder)
    assert is_killed(lambda: before_move(move), lambda: write(layer=sales(2), **outputs))
    moved = folder.rename(tmp_path / "moved")
    assert write(moved / "other" / "later.csv").ok
    (moved / "other" / "later.csv").unlink()
    assert contents(moved.rename(folder)) == before


def test_a_file_that_was_saved_after_the_kill_is_kept_too(run, tmp_path):
    path = tmp_path / "o.csv"
    path.write_text("older")
    assert is_killed(lambda: before_move(2), lambda: write(path))
    path.write_text("saved since")
    assert write(tmp_path / "later.csv").ok
    assert sorted(file.read_text() for file in tmp_path.rglob("o.csv")) == ["older", "saved since"]
    assert not list(tmp_path.glob(".*"))


def test_a_run_that_is_still_going_keeps_its_folder(run, tmp_path):
    with Workspace(tmp_path) as going:
        (going.new / "half.csv").write_text("half")
        assert write(tmp_path / "o.csv").ok
        assert (going.new / "half.csv").exists()


def test_outputs_are_made_in_a_folder_with_the_ordinary_permissions(run, tmp_path):
    (tmp_path / "plain").mkdir()
    feedback, modes = Feedback(), set()
    feedback.isCanceled = lambda: (
        modes.update(folder.parent.stat().st_mode for folder in tmp_path.glob(".*/new")) or False
    )
    assert write(tmp_path / "o.gpkg", feedback=feedback).ok
    assert set(map(stat.S_IMODE, modes)) == {stat.S_IMODE((tmp_path / "plain").stat().st_mode)}


def test_a_folder_that_denies_access_is_tried_once(run, tmp_path, monkeypatch):
    """As on Windows, where `os.access` calls such a folder writable."""
    attempts = []

    def denied(path, *_):
        attempts.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "mkdir", denied)
    assert "Access is denied" in refusal(tmp_path / "o.gpkg")
    assert (len(attempts), contents(tmp_path)) == (1, {})


def virtual(sql, **sources):
    definition = QgsVirtualLayerDefinition()
    for name, source in sources.items():
        definition.addSource(name, source, "ogr")
    definition.setQuery(sql)
    return QgsVectorLayer(definition.toString(), "query", "virtual")


def loaded(address, name="shown", provider="ogr"):
    layer = QgsVectorLayer(str(address), name, provider)
    assert layer.isValid()
    return QgsProject.instance().addMapLayer(layer)


def joined_to(table, layer=None):
    layer = layer or sales(0)
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("note")
    join.setTargetFieldName("note")
    join.setUsingMemoryCache(True)
    assert layer.addJoin(join)
    return layer


def vrt(path, source, layer="sales"):
    origin = f'<SrcDataSource relativeToVRT="1">{source}</SrcDataSource><SrcLayer>{layer}</SrcLayer>'
    path.write_text(f'<OGRVRTDataSource><OGRVRTLayer name="v">{origin}</OGRVRTLayer></OGRVRTDataSource>')
    return str(path)


def by_project_query(path):
    loaded(f"{path}|layername=sales", "my sales")
    return virtual('SELECT * FROM "my sales"')


def by_expression(path):
    loaded(f"{path}|layername=sales", "my sales")
    layer = sales()
    layer.addExpressionField("aggregate('my sales', 'count', 1)", QgsField("count", FIELD_TYPES[int]))
    return layer


def by_view(path):
    opened = open_vectors(path, update=True)
    query(opened, "CREATE VIEW inner_view AS SELECT * FROM sales")
    query(opened, "CREATE VIEW outer_view AS SELECT * FROM inner_view")
    return f"{path}|subset=SELECT * FROM outer_view"


READERS = {
    "file": lambda path: f"{path}|layername=sales",
    "first layer": str,
    "spatialite": lambda path: f"spatialite://dbname='{path}' table=\"sales\" (geom)",
    "view": by_view,
    "vrt": lambda path: vrt(path.with_name("v.vrt"), path.name),
    "vrt of a vrt": lambda path: vrt(path.with_name("w.vrt"), Path(vrt(path.with_name("v.vrt"), path.name)).name, "v"),
    "virtual": lambda path: virtual("SELECT * FROM a", a=f"{path}|layername=sales"),
    "project query": by_project_query,
    "join": lambda path: joined_to(loaded(f"{path}|layername=sales")),
    "join of a join": lambda path: joined_to(
        QgsProject.instance().addMapLayer(joined_to(loaded(f"{path}|layername=sales")))
    ),
    "expression": by_expression,
}


@pytest.mark.parametrize("reader", READERS)
def test_no_output_changes_a_table_that_is_read_in_any_way(run, cities, tmp_path, reader):
    path = cities(tmp_path / "city.sqlite")
    (tmp_path / "link.sqlite").symlink_to(path)
    source = READERS[reader](path)
    before = rows_of(path, "sales")
    for output in (
        path,
        f"{path}|layername=SALES",
        f"spatialite://dbname='{tmp_path}/link.sqlite' table=\"sales\" (geom)",
    ):
        assert "which INPUT is read from" in refusal(output, source)
    assert write(f"{path}|layername=fit", source)["OUTPUT"]
    assert rows_of(path, "sales") == before


@pytest.mark.parametrize(("source", "output"), [("in.shp", "in.prj"), ("in.tab", "in.dat"), ("v.vrt", "in.shp")])
def test_no_output_changes_a_part_of_an_input(run, tmp_path, source, output):
    for name in ("in.shp", "in.tab"):
        save(sales(), tmp_path / name)
    vrt(tmp_path / "v.vrt", "in.shp", "in")
    assert "which INPUT is read from" in refusal("memory:", str(tmp_path / source), SUMMARY=tmp_path / output)


@pytest.mark.parametrize("name", ["city.sqlite", "city.gpkg"])
def test_a_database_keeps_its_other_tables_and_a_new_one_its_names(run, cities, tmp_path, name):
    path = cities(tmp_path / name)
    before = rows_of(path, "sales"), rows_of(path, "parcels")
    fields = {"floor-area": np.arange(ROWS) / 7, "Lot #": range(ROWS)}
    done = write(path, sales(**fields))
    assert done["OUTPUT"] == f"{path}|layername=city"
    pd.testing.assert_frame_equal(done.frame("OUTPUT")[list(fields)], pd.DataFrame(fields))
    for layer in (done.layer("OUTPUT"), write(path.with_stem("new")).layer("OUTPUT")):
        assert layer.crs().authid() == "EPSG:32654"
    assert (rows_of(path, "sales"), rows_of(path, "parcels")) == before


@pytest.mark.parametrize(
    ("output", "table"),
    [
        ("memory:", "{folder}/new.sqlite"),
        ("memory:", "{folder}/city.sqlite|layername=terms"),
        ("{folder}/new.sqlite|layername=fit", "{folder}/new.sqlite|layername=terms"),
        (
            "spatialite://dbname='{folder}/new.db' table=\"fit\" (geom)",
            "spatialite://dbname='{folder}/new.db' table=\"terms\"",
        ),
    ],
)
def test_a_sqlite_file_takes_a_table_without_geometry_again_and_again(run, cities, tmp_path, output, table):
    path = cities(tmp_path / "city.sqlite")
    before = rows_of(path, "sales")
    price, age, area = np.random.default_rng(1).uniform(1, 9, (3, ROWS))
    source = sales(price=price, age=age, area=area)
    outputs = {"OUTPUT": output.format(folder=tmp_path), "COEFFICIENTS": table.format(folder=tmp_path)}
    for predictor in ("age", "area"):
        done = run("diagnose", INPUT=source, TARGET="price", PREDICTORS=[predictor], **outputs)
        assert list(frame_of(loaded(done["COEFFICIENTS"]))["term"])[1:] == [predictor]
        assert len(done.frame("OUTPUT")) == ROWS
    assert rows_of(path, "sales") == before


def test_a_table_that_is_named_like_a_spatial_index_stays(run, cities, tmp_path):
    path = cities(tmp_path / "city.sqlite")
    query(open_vectors(path, update=True), "DELLAYER:parcels")
    query(open_vectors(path, update=True), "CREATE TABLE idx_price_2020 AS SELECT 104 AS level")
    assert write(path).ok
    assert rows_of(path, "idx_price_2020") == [(104,)]


def test_the_attribute_index_of_an_old_shapefile_is_not_used_for_the_new(run, tmp_path):
    path = Path(write(tmp_path / "o.shp")["OUTPUT"])
    query(open_vectors(path, update=True), "CREATE INDEX ON o USING version")
    assert write(path, sales(2)).ok
    assert len(frame_of(loaded(f"{path}|subset=version = 2"))) == ROWS


def test_the_pyramids_of_an_old_raster_go_with_it_and_with_no_other_file(run, tmp_path, monkeypatch):
    path = tmp_path / "o.tif"
    assert write("memory:", SURFACES=path, CELL_SIZE=200).ok
    monkeypatch.setenv("USE_RRD", "YES")  # "External (Erdas Imagine)" in QGIS
    gdal.Open(str(path)).BuildOverviews("NEAREST", [2])
    assert write(tmp_path / "o.csv").ok
    assert (tmp_path / "o.aux").exists()
    assert write("memory:", SURFACES=path, CELL_SIZE=200).ok
    assert gdal.Open(str(path)).GetFileList() == [str(path)]


def test_binary_values_are_kept(run, tmp_path):
    source = sales()
    source.dataProvider().addAttributes(QgsVectorLayer("None?field=scan:binary", "", "memory").fields().toList())
    source.updateFields()
    scan = {source.fields().indexOf("scan"): QByteArray(b"\x00\xff")}
    source.dataProvider().changeAttributeValues(dict.fromkeys(source.allFeatureIds(), scan))
    assert write(tmp_path / "o.gpkg", source).ok
    assert all(b"\x00\xff" in row for row in rows_of(tmp_path / "o.gpkg", "o"))


def test_a_geopackage_keeps_its_project(run, tmp_path):
    path = database(tmp_path / "o.gpkg", "sales")
    assert QgsProject().write(f"geopackage:{path}?projectName=mine")
    before = rows_of(path, "qgis_projects"), rows_of(path, "sales")
    assert write(path).ok
    assert "something other than a layer" in refusal(f"{path}|layername=qgis_projects")
    assert (rows_of(path, "qgis_projects"), rows_of(path, "sales")) == before


@pytest.mark.parametrize("name", ["book.xlsx", "book.ods"])
def test_a_workbook_of_several_sheets_is_refused(run, cities, tmp_path, name):
    gdal.VectorTranslate(str(tmp_path / name), str(cities(tmp_path / "city.gpkg")))
    before = contents(tmp_path)
    assert "several sheets" in refusal(tmp_path / name)
    assert contents(tmp_path) == before


def test_a_place_where_a_run_cannot_be_undone_is_refused(run, tmp_path):
    assert "could not be undone" in refusal(f"/vsizip/{tmp_path}/o.zip/o.shp")
    assert contents(tmp_path) == {}


def test_a_value_that_the_format_spoils_is_an_error(run, tmp_path):
    error = write(tmp_path / "o.shp", sales(huge=[*range(ROWS - 1), 1e40])).error
    assert 'does not keep the values of the field "huge"' in error
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("place", ["o.gpkg", "o.sqlite", "city.gpkg|layername=o", "city.sqlite|layername=o"])
def test_a_large_database_is_compared_in_a_sample_and_counted_in_full(run, cities, tmp_path, monkeypatch, place):
    monkeypatch.setattr(readback, "LARGE_ROWS", 10)
    if "|" in place:
        cities(tmp_path / place.partition("|")[0])
    for fields in ({}, {"fid": range(900, 0, -30)}):
        assert len(write(f"{tmp_path}/{place}", sales(**fields)).frame("OUTPUT")) == ROWS


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("DELETE FROM o WHERE fid = 3", "29 rows were read back, not 30"),
        ("UPDATE o SET geom = NULL WHERE fid = 17", "shapes were read back"),
        ("UPDATE o SET ev_1 = ev_1 + 1e-9 WHERE fid = 17", 'field "ev_1"'),
        ("UPDATE o SET note = upper(note) WHERE fid = 17", 'field "note"'),
        ("ALTER TABLE o RENAME COLUMN version TO other", 'field "version"'),
    ],
)
def test_damage_after_writing_is_found(run, tmp_path, monkeypatch, is_large, damage, cause):
    monkeypatch.setattr(readback, "LARGE_ROWS", 10 if is_large else ROWS)
    monkeypatch.setattr(
        "algorithms.outputs.writer.add_index", lambda path, _: query(open_vectors(path, update=True), damage)
    )
    assert cause in write(tmp_path / "o.gpkg").error
    assert contents(tmp_path) == {}


def test_a_full_disk_is_named_as_the_cause(run, tmp_path):
    with files_limited_to(3000):
        done = write(tmp_path / "o.shp")
    assert "File too large" in done.error


def test_a_format_without_empty_numbers_says_so(run, tmp_path):
    done = write(tmp_path / "o.mif", sales(rooms=[np.nan, *range(1, ROWS)]))
    assert list(done.frame("OUTPUT")["rooms"]) == list(range(ROWS))
    assert any("no empty numbers" in warning for warning in done.warnings)


AWKWARD = {
    "nested": {"k": [0.1, "駅"]},
    "list": ["a", "b"],
    "numbers": [1, 2],
    "day": "2020-01-02",
    "moment": "2020-01-02T03:04:05",
    "hour": "03:04:05",
    "flag": True,
    "code": "007",
    "text": ' "a", b;\r\n<c> & 駅 ',
    "like_json": "[1,  2.50]",
    "like_day": "2020-01-03",
    "long": "駅" * 100,
    "whole": 2**53 + 1,
    "tiny": 1e-30,
    "never": None,
}


@pytest.mark.parametrize(
    "ending", ["gpkg", "sqlite", "shp", "csv", "geojson", "fgb", "gml", "kml", "xlsx", "ods", "tab"]
)
def test_awkward_values_are_written_and_raise_no_false_alarm(run, tmp_path, ending):
    needs_driver(ending)
    rows = [AWKWARD, dict.fromkeys(AWKWARD), {**AWKWARD, "like_day": "soon", "like_json": ""}] * (ROWS // 3)
    shapes = [{"type": "Point", "coordinates": point} for point in (POINTS / 1e5).tolist()]
    features = [{"type": "Feature", "geometry": shape, "properties": row} for shape, row in zip(shapes, rows)]
    source = tmp_path / "in.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    nested = write(tmp_path / f"o.{ending}", str(source)).frame("OUTPUT")["nested"]
    values = [json.loads(value) if isinstance(value, str) else value for value in nested if value]
    assert values == [AWKWARD["nested"]] * 20


@pytest.mark.parametrize("place", ["o.gpkg", "o.gpkg|layername=o", "o.sqlite", "o.shp", "o.geojson", "o.csv", "o.xlsx"])
def test_the_project_shows_the_new_values(run, tmp_path, place):
    address = write(f"{tmp_path}/{place}")["OUTPUT"]
    layers = [
        loaded(address),
        loaded(address, "twin"),
        QgsProject.instance().addMapLayer(virtual("SELECT * FROM shown")),
    ]
    joining = QgsProject.instance().addMapLayer(joined_to(layers[0]))
    layers[0].setOpacity(0.5)
    assert {int(frame_of(layer)["version"][0]) for layer in layers} == {1}
    assert int(frame_of(joining)["shown_version"][0]) == 1
    again = write(f"{tmp_path}/{place}", sales(2, added=7))["OUTPUT"]
    for layer in (*layers, loaded(again, "new")):
        assert frame_of(layer)[["version", "added"]].astype(int).to_numpy().tolist() == [[2, 7]] * ROWS
    assert int(frame_of(joining)["shown_version"][0]) == 2
    assert layers[0].opacity() == 0.5


def test_a_run_in_the_background_leaves_the_refresh_to_the_main_thread(run, tmp_path):
    layer = loaded(write(tmp_path / "o.shp")["OUTPUT"])
    threads = []
    layer.dataSourceChanged.connect(lambda: threads.append(threading.current_thread()))
    source = save(sales(2), tmp_path / "in.gpkg")
    worker = threading.Thread(target=lambda: write(tmp_path / "o.shp", source).ok)
    worker.start()
    worker.join()
    assert not threads
    QgsApplication.processEvents()
    assert (threads, frame_of(layer)["version"][0]) == ([threading.main_thread()], 2)


def test_the_project_shows_the_new_raster(run, tmp_path):
    path = tmp_path / "o.tif"
    project = QgsProject.instance()
    options = {"OUTPUT": "memory:", "SURFACES": path, "CELL_SIZE": 200}
    assert run("eigenvectors", INPUT=sales(1), EIGENVECTORS=3, **options).ok
    kept, gone = layers = [project.addMapLayer(QgsRasterLayer(str(path))) for _ in range(2)]
    for band, layer in enumerate(layers, start=2):
        layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band))
    assert run("eigenvectors", INPUT=sales(9), EIGENVECTORS=2, **options).ok
    point = next(sales(9).getFeatures()).geometry().asPoint()
    assert kept.dataProvider().sample(point, 2)[0] == Raster(path).at("ev_2", np.array([[*point]]))[0]
    assert (kept.extent(), kept.renderer().usesBands()) == (QgsRasterLayer(str(path)).extent(), [2])
    assert project.layerTreeRoot().checkedLayers() == [kept]
    assert "which EXTENT is read from" in run("eigenvectors", INPUT=sales(), EXTENT=gone, **options).error


def test_the_desktop_loads_a_second_run_beside_the_first(run, provider, inputs, server, tmp_path):
    outputs = {"OUTPUT": f"postgis:{server.address('fit')}", "SURFACES": str(tmp_path / "s.tif")}
    runs = [
        run_and_show(provider, "networkmodel", outputs, **{**inputs, "EIGENVECTORS": count}, CELL_SIZE=500)[1]
        for count in (5, 10)
    ]
    first, second = (frame_of(layers["OUTPUT"])["fitted"] for layers in runs)
    assert list(first) == list(second)
    assert all(layers["OUTPUT"].renderer().type() == "graduatedSymbol" for layers in runs)
    assert all(layer.isValid() for layer in QgsProject.instance().mapLayers().values())


def test_a_locked_or_edited_layer_is_reported_before_the_work(run, tmp_path, monkeypatch):
    monkeypatch.setattr("algorithms.outputs.sqlite_files.LOCK_WAIT_MILLISECONDS", 10)
    path = database(tmp_path / "o.gpkg", "o")
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert "is locked" in refusal(path)
    loaded(path).startEditing()
    assert "is being edited" in refusal(path)
    assert write(f"{path}|layername=other").ok


def test_a_file_that_windows_holds_open_is_reported_before_the_work(run, tmp_path, monkeypatch):
    assert write(tmp_path / "o.shp").ok

    def rename(path, _):
        if path.suffix == ".dbf":
            raise PermissionError(13, "The file is being used by another process")

    monkeypatch.setattr(Path, "rename", rename)
    assert "is locked" in refusal(tmp_path / "o.shp")


def test_no_output_changes_a_table_on_a_server_that_is_read(run, server, tmp_path):
    server.load(save(sales(), tmp_path / "in.geojson"), "sales")
    before = server.contents()
    subquery = f"{server.connection()} key='id' table=\"(SELECT * FROM sales)\" (geom)"
    through_gdal = QgsVectorLayer(f"PG:{server.connection()} tables=sales", "sales", "ogr")
    output = f"postgres://{server.address('sales', host='alias')}"
    for source in (f"postgres://{server.address('sales')}", f"postgres://{subquery}", through_gdal):
        assert "which INPUT is read from" in refusal(output, source)
    server.sql("CREATE VIEW recent AS SELECT * FROM sales")
    assert "would also change recent" in refusal(output)
    assert "is not a table" in refusal(f"postgres://{server.address('recent')}")
    assert "does not exist" in refusal(f"postgres://{server.address('o', 'nowhere')}")
    server.sql("CREATE SCHEMA results")
    assert write(f"postgres://{server.address('sales', 'results')}", f"postgres://{server.address('sales')}").ok
    assert server.contents() == before


def test_a_table_on_a_server_keeps_names_and_values_and_is_shown_anew(run, server, monkeypatch):
    monkeypatch.setattr("algorithms.outputs.postgis.LOCK_WAIT", "10ms")
    output = f"postgres://{server.address('My.Fit')}"
    shown = loaded(write(output).layer("OUTPUT").source(), provider="postgres")
    fields = {"floor-area": np.arange(ROWS) / 7, "Lot #": range(ROWS), "id": ["a\\b\t'"] * ROWS, "sold": True}
    done = write(output, sales(2, xmin=5, **fields))
    assert '"xmin" is "xmin_2"' in done.warnings[0]
    for layer in (shown, done.layer("OUTPUT")):
        pd.testing.assert_frame_equal(frame_of(layer)[list(fields)], pd.DataFrame(fields))
        assert layer.crs().authid() == "EPSG:32654"
    other = server.open()
    other.StartTransaction()
    query(other, 'LOCK TABLE "My.Fit"')
    assert "lock" in refusal(output)
    other.RollbackTransaction()


def test_outputs_share_a_server_and_use_the_password_that_qgis_remembers(run, server, inputs):
    server.sql("CREATE ROLE clerk LOGIN SUPERUSER PASSWORD 'made up'")
    addresses = {name: server.address(name, user="clerk") for name in ("OUTPUT", "COEFFICIENTS")}
    addresses["COEFFICIENTS"] = addresses["COEFFICIENTS"].replace(" (geom)", "")
    QgsCredentials.instance().put(QgsDataSourceUri(addresses["OUTPUT"]).connectionInfo(False), "clerk", "made up")
    done = run("networkmodel", **{**inputs, **{name: f"postgis:{address}" for name, address in addresses.items()}})
    assert (len(done.frame("OUTPUT")), "age" in set(done.frame("COEFFICIENTS")["term"])) == (400, True)
