"""What is written, and what is left alone."""

import csv
import resource
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from qgis.core import QgsCoordinateReferenceSystem, QgsVectorLayer
from tools.support import Feedback, contents, frame_of, make_layer, points_of, save

from algorithms.outputs.schema import unique_names
from algorithms.outputs.transaction import INDEXED_AT_ONCE


@pytest.fixture
def write(run, sites):
    """Runs `eigenvectors` on the sites with these fields."""

    def call(output, **fields):
        layer = make_layer(pd.DataFrame(fields), points_of(sites)) if fields else sites
        return run("eigenvectors", INPUT=layer, EIGENVECTORS=2, OUTPUT=output)

    return call


def into(path, table):
    return f"ogr:dbname='{path}' table=\"{table}\" (geom)"


@pytest.mark.parametrize(
    "name", ["o.gpkg", "o.shp", "o.SHP", "o.dbf", "o.geojson", "o.sqlite", "o.csv", "o.xlsx", "o.ods", "地 価"]
)
def test_every_format_gets_every_row_and_value(write, tmp_path, name):
    fields = {"名前": [f"駅 {n}" for n in range(60)], "Price": np.arange(60) * 1e10 + 0.25}
    expected, written = (write(output, **fields).frame("OUTPUT") for output in ("memory:", tmp_path / name))
    assert list(written["名前"]) == fields["名前"]
    np.testing.assert_allclose(written[["Price", "ev_2"]].astype(float), expected[["Price", "ev_2"]], rtol=1e-10)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    "fid", [[7] * 60, [f"a{n}" for n in range(60)], list(range(100, 160)), [n / 2 for n in range(60)], [-1, *range(59)]]
)
@pytest.mark.parametrize("shared", [False, True])
def test_a_field_named_fid_or_geom_keeps_its_values(write, sites, tmp_path, fid, shared):
    path = tmp_path / "o.gpkg"
    if shared:
        save(sites, path, "other")
    written = write(into(path, "o"), fid=fid, geom=["x"] * 60).frame("OUTPUT")
    assert list(written["fid"]) == fid
    assert list(written["geom"]) == ["x"] * 60


@pytest.mark.parametrize("name", ["o.gpkg", "o.shp"])
def test_no_field_is_overwritten(write, tmp_path, name):
    done = write(tmp_path / name, EV_1=range(60), ev_1_2=range(1, 61))
    written = done.frame("OUTPUT")
    assert (list(written["EV_1"]), list(written["ev_1_2"])) == (list(range(60)), list(range(1, 61)))
    np.testing.assert_allclose(written["ev_1_3"], write("memory:").frame("OUTPUT")["ev_1"], atol=1e-12)
    assert '"ev_1" is "ev_1_3"' in done.warnings[0]


@pytest.mark.parametrize("name", ["c.shp", "c.dbf"])
def test_a_table_saved_as_a_shapefile_is_its_dbf(run, inputs, tmp_path, name):
    expected, done = (run("networkmodel", **inputs, COEFFICIENTS=output) for output in ("memory:", tmp_path / name))
    assert done["COEFFICIENTS"] == str(tmp_path / "c.dbf")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["c.cpg", "c.dbf"]
    np.testing.assert_allclose(*(one.frame("COEFFICIENTS")["estimate"] for one in (done, expected)), rtol=1e-10)


def test_a_table_may_not_replace_the_attributes_of_a_shapefile(write, sites, tmp_path):
    save(sites, tmp_path / "o.shp")
    before = contents(tmp_path)
    assert "holds the attributes of o.shp" in write(tmp_path / "o.dbf").error
    assert contents(tmp_path) == before


def test_names_stay_apart_in_a_shapefile(write, tmp_path):
    names = ["price_2013_a", "price_2013_b", "price_2013", "土地の価格一", "土地の価格二"]
    written = write(tmp_path / "o.shp", **{name: [n] * 60 for n, name in enumerate(names)}).frame("OUTPUT")
    assert written.iloc[0, :5].to_dict() == {
        "price_20_2": 0,
        "price_20_3": 1,
        "price_2013": 2,
        "土地の": 3,
        "土地_2": 4,
    }


def test_any_names_become_distinct_and_short():
    random = np.random.default_rng(0)
    for _ in range(200):
        names = ["".join(random.choice(list("aA_2価"), random.integers(1, 7))) for _ in range(30)]
        chosen = unique_names(names, 5)
        assert len({name.lower() for name in chosen}) == 30
        assert max(len(name.encode()) for name in chosen) <= 5


def test_text_is_no_formula_in_a_table(write, tmp_path):
    texts = ["=1+1", "+A1", "-2+3", "@SUM(1)", " =1", "-1.5", "-", "a=b", "of:=1+1", "plain"] * 6
    with open(write(tmp_path / "o.csv", **{"=name": texts})["OUTPUT"], encoding="utf-8-sig") as file:  # noqa: PTH123
        cells = [row[0] for row in csv.reader(file)]
    assert cells[:11] == ["'=name", "'=1+1", "'+A1", "'-2+3", "'@SUM(1)", "' =1", *texts[5:10]]
    assert list(write(tmp_path / "o.xlsx", name=texts).frame("OUTPUT")["name"][:4]) == texts[:4]
    assert write(tmp_path / "o.ods", name=texts).frame("OUTPUT")["name"][8] == "'of:=1+1"


@pytest.mark.parametrize("output", ["{}", "{}|layername=data", "ogr:dbname='{}' table=\"data\" (geom)"])
def test_the_other_layers_of_a_geopackage_stay(write, sites, tmp_path, output):
    path = tmp_path / "data.gpkg"
    others = [save(sites, path, table) for table in ("first", "second")]
    shown = QgsVectorLayer(others[0])
    for number in (1, 2):
        done = write(output.format(path), run=[number] * 60)
        assert list(done.frame("OUTPUT")["run"]) == [number] * 60
    assert [len(frame_of(layer)) for layer in (shown, QgsVectorLayer(others[1]))] == [60, 60]


def test_outputs_can_share_a_geopackage_with_each_other_and_the_input(run, inputs, tmp_path):
    path = tmp_path / "all.gpkg"
    outputs = {name: into(path, name.lower()) for name in ("OUTPUT", "COEFFICIENTS", "STATION_EFFECTS")}
    first = run("networkmodel", **{**inputs, **outputs})
    counts = [first.layer(name).featureCount() for name in outputs]
    second = run("networkmodel", **{**inputs, **outputs, "INPUT": save(inputs["INPUT"], path, "sales")})
    assert [second.layer(name).featureCount() for name in outputs] == counts
    assert counts[0] == 400
    assert min(counts) > 0


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("in.gpkg", "{}/in.gpkg"),
        ("in.gpkg", "ogr:dbname='{}/in.gpkg' table=\"IN\" (geom)"),
        ("in.gpkg", "{}/link.gpkg"),
        ("in.shp", "{}/in.dbf"),
        ("in.geojson", "{}/./in.geojson"),
    ],
)
def test_an_output_may_not_replace_an_input(run, sites, tmp_path, source, output):
    path = save(sites, tmp_path / source)
    (tmp_path / "link.gpkg").symlink_to(path)
    error = run("eigenvectors", INPUT=path, OUTPUT=output.format(tmp_path)).error
    assert "which INPUT is read from" in error
    assert list(frame_of(QgsVectorLayer(path)))[-1] == "n"


@pytest.mark.parametrize(
    ("name", "path", "cause"),
    [
        ("SUMMARY", "nowhere/s.json", "folder does not exist"),
        ("SUMMARY", ".", "is a folder"),
        ("SUMMARY", "x" * 300 + ".json", "cannot be written"),
        ("SUMMARY", "o.gpkg", "would both be written"),
        ("SURFACES", "s.png", "must end in .tif"),
    ],
)
def test_a_bad_path_is_found_before_the_work(run, sites, tmp_path, name, path, cause):
    feedback = Feedback()
    done = run("eigenvectors", feedback, INPUT=sites, OUTPUT=tmp_path / "o.gpkg", **{name: tmp_path / path})
    assert cause in done.error
    assert feedback.progress() == 0
    assert contents(tmp_path) == {}


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


def test_a_failure_at_the_last_output_puts_back_the_earlier_ones(run, inputs, sites, tmp_path):
    sound, refusing = tmp_path / "sound.gpkg", tmp_path / "refusing.gpkg"
    for path in (sound, refusing):
        save(sites, path, "older")
    (tmp_path / "s.tif").write_text("older")
    with closing(sqlite3.connect(refusing)) as database:
        database.execute("CREATE TRIGGER t BEFORE INSERT ON gpkg_contents BEGIN SELECT RAISE(ABORT, 'no room'); END")
    before = dump(sound), dump(refusing)
    outputs = {"OUTPUT": into(sound, "older"), "COEFFICIENTS": into(refusing, "older"), "SURFACES": tmp_path / "s.tif"}
    done = run("networkmodel", **{**inputs, **outputs}, STATION_EFFECTS=tmp_path / "s.shp", CELL_SIZE=500)
    assert "COEFFICIENTS cannot be written" in done.error
    assert "no room" in done.error
    assert sorted(file.name for file in tmp_path.iterdir()) == ["refusing.gpkg", "s.tif", "sound.gpkg"]
    assert (tmp_path / "s.tif").read_text() == "older"
    assert (dump(sound), dump(refusing)) == before


def many_sales(run, output, feedback=None):
    return run(
        "sampledata", feedback, SALE_COUNT=INDEXED_AT_ONCE + 7, SALES=output, LINES="memory:", STATIONS="memory:"
    )


@pytest.mark.parametrize("beside_others", [False, True])
def test_a_geopackage_has_every_row_in_its_spatial_index(run, sites, tmp_path, beside_others):
    path = tmp_path / "o'clock.gpkg"
    if beside_others:
        save(sites, path, "older")
    points = points_of(many_sales(run, f"{path}|layername=it's").layer("SALES"))
    with closing(sqlite3.connect(path)) as database:
        indexed = database.execute("""SELECT minx, miny FROM "rtree_it's_geom" ORDER BY id""").fetchall()
    np.testing.assert_allclose(indexed, points, atol=1.5)  # it holds single precision, rounded outwards


class CancelsInCommit(Feedback):
    """Once some rows are in the GeoPackage."""

    checks = None

    def setProgressText(self, text):
        self.checks = 0 if text == "Putting the outputs in place" else None

    def isCanceled(self):
        self.checks = None if self.checks is None else self.checks + any(self.folder.glob("*-journal"))
        return self.checks == 2


def test_cancelling_while_a_layer_joins_a_geopackage_leaves_that_as_it_was(run, sites, tmp_path):
    path, feedback = tmp_path / "o.gpkg", CancelsInCommit()
    address, feedback.folder = save(sites, path, "older"), tmp_path
    before = dump(path)
    done = many_sales(run, address, feedback)
    assert (done.results, done.log[-1]) == ({}, "Cancelled. Nothing was written.")
    assert (dump(path), list(tmp_path.iterdir())) == (before, [path])


def test_files_that_described_the_older_output_go(write, tmp_path):
    (tmp_path / "o.qix").write_text("an index of other points")
    (tmp_path / "o.qml").write_text("the user's style")
    assert write(tmp_path / "o.shp").ok
    assert [(tmp_path / name).exists() for name in ("o.qix", "o.qml")] == [False, True]


@pytest.mark.parametrize("name", ["o.gpkg", "o.shp", "o.csv", "o.geojson"])
def test_a_disk_that_fills_up_is_an_error_and_leaves_nothing(write, tmp_path, name):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        done = write(tmp_path / name, **{f"text{number}": ["x" * 250] * 60 for number in range(20)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "OUTPUT cannot be written" in done.error
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", ["(copy).gpkg", "gpkg_out.gpkg", "sqlite_out.sqlite", "=$x$.gpkg"])
def test_a_file_may_have_a_name_that_a_layer_may_not(write, tmp_path, name):
    assert len(write(tmp_path / name).frame("OUTPUT")) == 60


def test_a_sheet_has_a_name_that_excel_allows(write, tmp_path):
    with zipfile.ZipFile(write(tmp_path / f"[a]{'b' * 40}.xlsx")["OUTPUT"]) as book:
        assert f'name="_a_{"b" * 28}"' in book.read("xl/workbook.xml").decode()


def test_a_heading_in_a_csv_is_one_line_and_no_formula(write, tmp_path):
    written = write(tmp_path / "o.csv", **{"price\n(yen)": range(60), "＝A1": range(60)}).frame("OUTPUT")
    assert list(written) == ["price (yen)", "'＝A1", "ev_1", "ev_2", "left_out"]


@pytest.mark.parametrize("name", ["o.dxf", "o.gpx", "o.gpkg|layername=gpkg_contents", "notes.gpkg|layername=o"])
def test_a_format_that_cannot_serve_is_found_before_the_work(run, sites, tmp_path, name):
    (tmp_path / "notes.gpkg").write_text("no database")
    feedback, before = Feedback(), contents(tmp_path)
    assert "OUTPUT cannot be written" in run("eigenvectors", feedback, INPUT=sites, OUTPUT=tmp_path / name).error
    assert (feedback.progress(), contents(tmp_path)) == (0, before)


def test_an_output_is_never_silently_labelled_with_the_wrong_unit(run, sites, tmp_path):
    sites.setCrs(QgsCoordinateReferenceSystem.fromProj("+proj=utm +zone=54 +datum=WGS84 +units=ft"))
    done = run("eigenvectors", INPUT=sites, OUTPUT=tmp_path / "o.gpkg")
    mislabelled = done.layer("OUTPUT").crs().mapUnits() != sites.crs().mapUnits()
    assert any("other units" in warning for warning in done.warnings) == mislabelled
