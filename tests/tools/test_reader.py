"""The reader, seen through the tools."""

import numpy as np
import pandas as pd
import pytest
from qgis.core import QgsDistanceArea, QgsPointXY, QgsProcessingFeatureSourceDefinition, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from tools.support import ORIGIN, Raster, make_layer, points_of, save

from algorithms.layers.geometry import parts_of
from algorithms.layers.reader import BLOCK_ROWS, _column

NUMBERS = pd.DataFrame({"n": range(60)})


def patterns(run, layer, **more):
    done = run("eigenvectors", INPUT=layer, EIGENVECTORS=4, RANGE_RULE=1, OUTPUT="memory:", **more)
    return done, done.frame("OUTPUT").set_index("n").filter(like="ev_").astype(float)


def ellipsoid():
    ground = QgsDistanceArea()
    ground.setEllipsoid("WGS84")
    return ground


def chain(longitude, latitude, step):
    """Sixty points along a geodesic, `step` metres apart but for one gap of twice that."""
    along, middle, ground = step * np.delete(np.arange(-30, 31), 20), QgsPointXY(longitude, latitude), ellipsoid()
    points = np.array(
        [[*ground.computeSpheroidProject(middle, abs(at), 1 + np.pi * (at < 0))] for at in along.tolist()]
    )
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    return points


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude", "error"),
    [
        ("EPSG:4326", 139, 36, 1e-6),
        ("EPSG:3857", 139, 36, 1e-6),
        ("EPSG:3857", 30, 0.01, 0.01),  # true to 1% at the equator, so used as it is
        ("EPSG:4087", 10, 60, 1e-6),  # true north to south only
        ("EPSG:2263", -74, 40.7, 1e-4),  # feet
        ("EPSG:32654", 100, 36, 1e-6),  # far outside its zone
        ("EPSG:4326", 180, -17, 1e-6),
        ("EPSG:3857", 180, -17, 1e-6),
    ],
)
def test_distances_are_metres_on_the_ground(run, crs, longitude, latitude, error):
    done, _ = patterns(run, make_layer(NUMBERS, chain(longitude, latitude, 500), "EPSG:4326", to=crs))
    assert done["RANGE"] == pytest.approx(1000, rel=error)
    assert done.warnings == []


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_raster_across_the_180th_meridian_is_in_one_piece(run, crs, tmp_path):
    layer = make_layer(NUMBERS, chain(180, -17, 500), "EPSG:4326", to=crs)
    done, fields = patterns(run, layer, SURFACES=tmp_path / "e.tif", CELL_SIZE=50)
    raster, points = Raster(done["SURFACES"]), points_of(layer)
    assert raster.bands["ev_1"].shape[1] < 800
    points[:, 0] %= 360 if crs == "EPSG:4326" else 2 * np.pi * 6_378_137
    assert np.corrcoef(raster.at("ev_1", points), fields["ev_1"])[0, 1] > 0.999


def test_a_continent_is_too_wide_for_one_map(run):
    done, _ = patterns(run, make_layer(NUMBERS, chain(20, 45, 100_000), "EPSG:4326"))
    assert any("No map is true to 1%" in warning for warning in done.warnings)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32654"])
def test_a_failed_geocode_is_left_out_and_changes_nothing(run, sites, crs):
    points = points_of(make_layer(NUMBERS, points_of(sites), to=crs))
    _, clean = patterns(run, make_layer(NUMBERS, points, crs))
    done, fields = patterns(run, make_layer(pd.DataFrame({"n": range(61)}), [*points, (0, 0)], crs))
    pd.testing.assert_frame_equal(fields.iloc[:60], clean)
    assert done.frame("OUTPUT")["left_out"].iloc[60] == "no location"
    assert "(0, 0)" in done.warnings[0]


def test_a_stray_point_is_named_and_does_not_skew_the_rest(run):
    points = chain(139, 36, 500)
    options = {"EIGENVECTORS": 2, "KERNEL_RANGE": 2000, "OUTPUT": "memory:"}
    numbers, fields = pd.DataFrame({"n": range(61)}), []
    for stray in ((140, 36), (36, 39)):
        done = run("eigenvectors", INPUT=make_layer(numbers, [*points, stray], "EPSG:4326"), **options)
        fields.append(done.frame("OUTPUT")["ev_1"])
    assert "(36, 39)" in done.warnings[0]
    np.testing.assert_allclose(*fields, atol=1e-5)


def test_a_layer_without_a_crs_is_metres_with_a_warning(run, sites):
    done, fields = patterns(run, make_layer(NUMBERS, points_of(sites), None))
    pd.testing.assert_frame_equal(fields, patterns(run, sites)[1])
    assert "taken as metres" in done.warnings[0]


@pytest.mark.parametrize(("crs", "cause"), [(None, "could be degrees"), ("EPSG:4326", "do not fit its CRS")])
def test_coordinates_that_contradict_the_crs_stop_the_run(run, sites, crs, cause):
    layer = make_layer(NUMBERS, points_of(sites) if crs else chain(139, 36, 500), crs)
    assert cause in run("eigenvectors", INPUT=layer, OUTPUT="memory:").error


@pytest.mark.parametrize(
    "shape",
    [
        "PointZM ({x} {y} 5 7)",
        "MultiPoint (({x} {y}))",
        "MultiPoint (({w} {y}), ({x} {y}), ({e} {y}))",
        "Polygon (({w} {s}, {e} {s}, {e} {n}, {w} {n}, {w} {s}))",
        "MultiPolygonZ ((({w} {s} 1, {e} {s} 1, {e} {n} 2, {w} {n} 2, {w} {s} 1)))",
        "Polygon (({w} {s}, {e} {s}, {e} {n}, {e} {far}, {e} {n}, {w} {n}, {w} {s}))",  # invalid: it has a spike
        "LineString ({w} {s}, {e} {n})",
    ],
)
def test_any_shape_counts_by_a_point_on_it(run, sites, shape):
    shapes = [
        shape.format(x=x, y=y, w=x - 9, e=x + 9, s=y - 9, n=y + 9, far=y + 90) for x, y in points_of(sites).tolist()
    ]
    layer = make_layer(NUMBERS, shapes)
    done, fields = patterns(run, layer)
    np.testing.assert_allclose(fields, patterns(run, sites)[1], atol=1e-8)
    written = [feature.geometry().asWkt() for feature in done.layer("OUTPUT").getFeatures()]
    assert written == [feature.geometry().asWkt() for feature in layer.getFeatures()]


def test_features_without_a_geometry_come_out_with_the_reason(run, sites):
    layer = make_layer(
        pd.DataFrame({"n": [-2, -1, *range(60)]}), [None, "Point EMPTY", *points_of(sites)], kind="Point"
    )
    done, fields = patterns(run, layer)
    pd.testing.assert_frame_equal(fields.iloc[2:], patterns(run, sites)[1])
    assert fields.iloc[:2].isna().all(axis=None)
    assert list(done.frame("OUTPUT")["left_out"].iloc[:3].fillna("")) == ["no location", "no location", ""]


def test_a_selection_and_a_filter_are_the_same_as_a_layer_of_those_rows(run, sites, tmp_path):
    _, expected = patterns(run, make_layer(NUMBERS[20:], points_of(sites)[20:]))
    path = save(sites, tmp_path / "地価 'a'.gpkg")
    pd.testing.assert_frame_equal(patterns(run, f"{path}|subset=n >= 20")[1], expected)
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(path))
    layer.selectByExpression("n >= 20")
    selected = patterns(run, QgsProcessingFeatureSourceDefinition(layer.id(), True))[1]
    pd.testing.assert_frame_equal(selected.sort_index(), expected)


def test_numbers_stored_as_text_and_nulls_are_read_as_such(run, inputs, small_city):
    sales = small_city.sales.assign(price=small_city.sales["price"].round())
    sales.loc[3, "age"] = np.nan
    text = sales.assign(price=[f"¥{price:,.2f}" for price in sales["price"]], age=sales["age"].map("{:g}".format))
    text.loc[3, "age"] = None
    first, second = (
        run("networkmodel", **{**inputs, "INPUT": make_layer(frame, small_city.coordinates + ORIGIN)}).frame("OUTPUT")
        for frame in (sales, text)
    )
    np.testing.assert_allclose(first["fitted"], second["fitted"], rtol=1e-6)
    assert first["left_out"][3] == second["left_out"][3] == "age is empty"


def test_dates_are_iso_text_and_long_ids_stay_exact():
    dates = [QDate(2013, 1, 2), QDateTime(QDate(2014, 1, 1), QTime(0, 0)), QDate(), None]
    assert _column(dates).tolist() == ["2013-01-02", "2014-01-01", None, None]
    assert _column([2**60 + 1, None]).tolist() == [2**60 + 1, None]


def test_curves_and_multiple_parts_become_single_lines():
    shape = "MultiCurveZ (CircularStringZ (-1 0 5, 0 1 5, 1 0 5), LineStringZ (5 5 1, 6 7 1))"
    layer = make_layer(NUMBERS[:1], [shape])
    arc, straight = parts_of(next(layer.getFeatures()).geometry())
    np.testing.assert_allclose(np.hypot(*arc.T), 1)
    assert np.hypot(*np.diff(arc, axis=0).T).sum() == pytest.approx(np.pi, rel=1e-4)
    assert straight.tolist() == [[5, 5], [6, 7]]


def test_a_raster_in_degrees_has_cells_that_are_square_on_the_ground(run, sites, tmp_path):
    layer = make_layer(NUMBERS, points_of(sites), to="EPSG:4326")
    raster = Raster(patterns(run, layer, SURFACES=tmp_path / "e.tif", CELL_SIZE=100)[0]["SURFACES"])
    x, y = raster.left, raster.top
    corners = QgsPointXY(x + raster.width, y), QgsPointXY(x, y + raster.height)
    sides = [ellipsoid().measureLine(QgsPointXY(x, y), corner) for corner in corners]
    assert sides == pytest.approx([100, 100], rel=2e-3)


def fit_from_csv(run, inputs, city, path, uses, encoding="utf-8"):
    x, y = (city.coordinates + ORIGIN).T
    city.sales.assign(use=np.resize(np.array(uses, dtype=object), len(x)), x=x, y=y).to_csv(path, encoding=encoding)
    layer = QgsVectorLayer(f"{path.as_uri()}?type=csv&xField=x&yField=y&crs=EPSG:32654", "sales", "delimitedtext")
    return run("networkmodel", **{**inputs, "INPUT": layer}, COEFFICIENTS="memory:")


def test_an_accent_is_the_same_however_it_is_stored(run, inputs, small_city, tmp_path):
    uses = ["home", "home", "home", "caf\u00e9", "cafe\u0301"]
    terms = fit_from_csv(run, inputs, small_city, tmp_path / "s.csv", uses).frame("COEFFICIENTS")["term"]
    assert {term for term in terms if term.startswith("use=")} == {"use=caf\u00e9"}


def test_categories_that_a_wrong_encoding_would_merge_are_refused(run, inputs, small_city, tmp_path):
    done = fit_from_csv(run, inputs, small_city, tmp_path / "s.csv", ["дом", "сад", "офис"], "cp1251")
    assert '"use" has letters that could not be read' in done.error


@pytest.mark.parametrize("beyond", [0, 40])
def test_a_long_field_is_read_alike_however_its_blocks_differ(run, beyond):
    """Whole numbers that a float would merge, with the only NULL in the first block."""
    count = BLOCK_ROWS + beyond
    codes = 2**60 + np.arange(count) % 2
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"code": codes, "price": random.lognormal(codes % 2, 0.1)})
    layer = make_layer(frame, random.uniform(0, 5000, (count, 2)) + ORIGIN)
    assert layer.dataProvider().changeAttributeValues({1: {0: None}})
    written = run("esf", INPUT=layer, TARGET="price", CATEGORIES="code", EIGENVECTORS=2, OUTPUT="memory:").frame(
        "OUTPUT"
    )
    assert list(written["left_out"].dropna().items()) == [(0, "code is empty")]
    np.testing.assert_allclose(written["fitted"][1:], codes[1:] % 2, atol=0.02)
