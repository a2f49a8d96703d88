"""What the desktop draws: every tool's styles, aliases and order, and the muted places against the numbers."""

import re

import numpy as np
import pandas as pd
import pytest
from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from scipy import stats
from tools.desktop import colours, groups, painted, panels, run_and_show  # noqa: F401
from tools.support import ORIGIN, Raster, frame_of, make_layer, run_tool
from untidy.table import SAMPLE, TOOLS, parameters, save_models, town

from algorithms.outputs.colours import BLUES, DIVERGING, MUTED, REDS, SEQUENTIAL, Scale, class_labels

Z = stats.norm.ppf(0.975)
SUFFIX = ", muted where not significant"
FILES = ("REPORT", "SUMMARY", "MODEL_FILE", "WEIGHTS", "TRUTH")


@pytest.fixture
def show(run, provider):
    return lambda tool, outputs, **given: run_and_show(provider, tool, outputs, **given)


@pytest.fixture(scope="module")
def models(provider, tmp_path_factory):
    return save_models(run_tool, tmp_path_factory.mktemp("models"))


@pytest.fixture
def sales(small_city):
    return {**SAMPLE, "INPUT": make_layer(small_city.sales, small_city.coordinates + ORIGIN)}


def assert_muted(layer, label, values, significant):
    """The muted style is the plain one, but for grey where there is a value that is not significant."""
    plain, muted = colours(layer, label), colours(layer, label + SUFFIX)
    assert 0 < np.sum(significant) < np.isfinite(values).sum()
    assert ((plain != "") == np.isfinite(values)).all()
    assert muted.tolist() == np.where(np.isfinite(values) & ~significant, MUTED, plain).tolist()


def assert_veiled(label, values, significant):
    veil, band = (node.layer() for node in groups()[label].children())
    assert 0 < np.sum(significant) < np.isfinite(values).sum()
    assert (painted(band, band) == np.isfinite(values)).all()
    assert (painted(veil, band) == (np.isfinite(values) & ~significant)).all()


@pytest.mark.parametrize("tool", TOOLS)
def test_every_added_field_has_an_alias_and_every_style_draws_every_value(show, models, tool):
    more = {"LOCATIONS": town()["STATIONS"]} if tool == "gwr" else {}
    outputs = [name for name in TOOLS[tool].outputs if name not in FILES]
    _, layers = show(tool, outputs, **parameters(tool, models), **more)
    for name, layer in layers.items():
        if isinstance(layer, QgsRasterLayer):
            assert painted(layer, layer).any()
            continue
        joined = name in ("HELD_OUT", "LOCATION_ESTIMATES") or (name == "OUTPUT" and TOOLS[tool].joined)
        kept = (
            town()["STATIONS" if name == "LOCATION_ESTIMATES" else TOOLS[tool].main].fields().count() if joined else 0
        )
        added = layer.fields().toList()[kept:]
        assert [field.name() for field in added if field.alias() in ("", field.name())] == []
        assert len({field.alias() for field in added}) == len(added)
        if layer.isSpatial():
            assert layer.renderer().type() != "singleSymbol"
            frame, fields = frame_of(layer), {field.alias(): field.name() for field in added}
            for style in layer.styleManager().styles():
                drawn = colours(layer, style) != ""
                assert (drawn == frame[fields[style.removesuffix(SUFFIX)]].notna()).all(), style


@pytest.mark.parametrize("output", ["TEMPORARY_OUTPUT", "o.gpkg", "o.shp"])
@pytest.mark.parametrize("shape", ["Point ({x} {y})", "Polygon (({x} {y}, {e} {y}, {x} {n}, {x} {y}))"])
def test_gwr_mutes_by_its_corrected_test_whatever_the_fields_are_called(show, small_city, tmp_path, output, shape):
    frame = small_city.sales.assign(b_use_industrial=9.0, SIG_use_industrial=1)
    frame.loc[:4, "price"] = np.nan
    shapes = [shape.format(x=x, y=y, e=x + 50, n=y + 50) for x, y in small_city.coordinates + ORIGIN]
    given = {**SAMPLE, "INPUT": make_layer(frame, shapes), "BANDWIDTH": 150}
    _, layers = show("gwr", {"OUTPUT": tmp_path / output if "." in output else output}, **given)
    reference = run_tool("gwr", **{**given, "INPUT": make_layer(frame.iloc[:, :-2], shapes)}, OUTPUT="memory:").frame(
        "OUTPUT"
    )

    layer, significant = layers["OUTPUT"], reference["sig_use_industrial"] == 1
    assert (significant != (reference["t_use_industrial"].abs() > Z)).any()
    (label,) = (field.alias() for field in layer.fields() if field.alias().startswith("Coefficient of use=industrial"))
    assert_muted(layer, label, reference["b_use_industrial"], significant)


@pytest.mark.parametrize(
    ("tool", "given", "column", "error"),
    [
        ("esf", {"EIGENVECTORS": 15}, "spatial", "se_spatial"),
        ("gwr", {"BANDWIDTH": 150}, "b_use_industrial", None),
        ("quantile", {"EIGENVECTORS": 5, "QUANTILES": "0.5", "PENALTY": 0, "BOOTSTRAP": 20}, "b_age_q50", "se_age_q50"),
    ],
)
def test_points_and_cells_are_muted_alike_in_a_reopened_project(show, sales, tmp_path, tool, given, column, error):
    folder = tmp_path / "地価 a&b=+#"
    folder.mkdir()
    outputs = {"OUTPUT": folder / "o.gpkg", "SURFACES": folder / "s.tif"}
    _, layers = show(tool, outputs, **sales, **given, CELL_SIZE=500)
    label, key = layers["OUTPUT"].attributeAliases()[column], layers["OUTPUT"].id()
    project = QgsProject.instance()
    assert project.write(str(folder / "p.qgz"))
    project.clear()
    moved = folder.rename(tmp_path / "moved 駅")
    assert project.read(str(moved / "p.qgz"))

    layer = project.mapLayer(key)
    assert layer.renderer().classAttribute() == "residual"
    points, cells = frame_of(layer), Raster(moved / "s.tif").bands
    significant = [
        np.abs(compared[column]) > Z * compared[error].astype(float) if error else compared["sig_use_industrial"] == 1
        for compared in (points, cells)
    ]
    assert_muted(layer, label, points[column], significant[0])
    assert_veiled(label, cells[column], significant[1])
    assert layer.attributeAliases()[column] == label


@pytest.mark.parametrize("crs", ["EPSG:4326", "PROJ:+proj=tmerc +lat_0=35.5 +lon_0=139.9 +ellps=GRS80", None])
def test_a_veil_lies_on_a_raster_in_any_crs(show, small_city, tmp_path, crs):
    layer = make_layer(small_city.sales, small_city.coordinates + ORIGIN, crs and "EPSG:32654", to=crs)
    outputs = {"OUTPUT": "memory:", "SURFACES": tmp_path / "s.tif"}
    show("esf", outputs, **SAMPLE, INPUT=layer, EIGENVECTORS=15, CELL_SIZE=500)
    assert QgsProject.instance().write(str(tmp_path / "p.qgs"))
    assert QgsProject.instance().read(str(tmp_path / "p.qgs"))
    cells = Raster(tmp_path / "s.tif").bands
    assert_veiled("Spatial effect", cells["spatial"], np.abs(cells["spatial"]) > Z * cells["se_spatial"])


def test_a_network_effect_is_muted_at_sites_stations_and_cells(show, inputs):
    done, layers = show("networkmodel", ["OUTPUT", "STATION_EFFECTS", "SURFACES"], **inputs, CELL_SIZE=500)
    sites, stations = frame_of(layers["OUTPUT"]), frame_of(layers["STATION_EFFECTS"])
    label, cells = layers["OUTPUT"].attributeAliases()["effect_all"], Raster(done["SURFACES"]).bands
    assert_muted(layers["OUTPUT"], label, sites["effect_all"], sites["effect_all"].abs() > Z * sites["se_effect_all"])
    assert_veiled(label, cells["effect_all"], np.abs(cells["effect_all"]) > Z * cells["se_effect_all"].astype(float))
    for column in ("effect", "percent"):
        label, significant = (
            layers["STATION_EFFECTS"].attributeAliases()[column],
            stations.eval(f"abs(effect) > {Z} * se_effect"),
        )
        assert_muted(layers["STATION_EFFECTS"], label, stations[column], significant)


def test_each_group_is_muted_by_its_own_errors(show, small_city):
    frame = small_city.sales.assign(grade=np.where(small_city.sales.index % 2, "low", "high"))
    given = {**SAMPLE, "INPUT": make_layer(frame, small_city.coordinates + ORIGIN), "SPLIT_BY": "grade"}
    done, layers = show("esf", ["OUTPUT", "SURFACES"], **given, EIGENVECTORS=15, CELL_SIZE=1000)
    sites, cells = frame_of(layers["OUTPUT"]), Raster(done["SURFACES"]).bands
    assert_muted(layers["OUTPUT"], "Spatial effect", sites["spatial"], sites["spatial"].abs() > Z * sites["se_spatial"])
    for grade in ("low", "high"):
        (label,) = (name for name in groups() if name.startswith("Spatial effect") and grade in name)
        values, errors = cells[f"spatial_{grade}"], cells[f"se_spatial_{grade}"].astype(float)
        assert_veiled(label, values, np.abs(values) > Z * errors)


def test_an_uplift_is_muted_where_its_interval_holds_zero(show, inputs, small_city, tmp_path):
    run_tool("networkmodel", **inputs, MODEL_FILE=tmp_path / "m.shmodel")
    kept = (small_city.stations.index % 3 > 0) | small_city.stations["major"].astype(bool)
    given = {name: inputs[name] for name in ("INPUT", "LINES", "STATION_ID", "STATION_SIZE", "NETWORKS", "SPEED_FIELD")}
    given["STATIONS"] = make_layer(small_city.stations[kept], small_city.station_coordinates[kept] + ORIGIN)
    done, layers = show("scenario", ["OUTPUT", "SURFACES"], **given, MODEL_FILE=tmp_path / "m.shmodel", CELL_SIZE=500)
    label = layers["OUTPUT"].attributeAliases()["percent"]
    sites, cells = frame_of(layers["OUTPUT"]), Raster(done["SURFACES"]).bands
    assert_muted(layers["OUTPUT"], label, sites["percent"], sites["percent_low"] * sites["percent_high"] > 0)
    assert_veiled(label, cells["percent"], np.sign(cells["percent_low"]) * np.sign(cells["percent_high"]) > 0)


def test_local_moran_is_muted_at_the_level_chosen(show, sales, tmp_path):
    given = {"FIELD": "true_spatial", "SIGNIFICANCE": 0.01, "FALSE_DISCOVERY": True, "PERMUTATIONS": 0}
    _, layers = show("moran", {"OUTPUT": tmp_path / "o.shp"}, INPUT=sales["INPUT"], **given)
    layer, frame = layers["OUTPUT"], frame_of(layers["OUTPUT"])
    assert layer.renderer().classAttribute() == "cluster"
    assert_muted(layer, layer.attributeAliases()["local_i"], frame["local_i"], frame["local_q"] <= 0.01)


def test_a_column_without_a_test_has_no_muted_style(show, sales):
    _, layers = show("quantile", ["OUTPUT", "SURFACES"], **sales, EIGENVECTORS=5, PENALTY=1, CELL_SIZE=2000)
    layer = layers["OUTPUT"]
    coefficients = {field.alias() for field in layer.fields() if field.name().startswith("b_")}
    assert len(coefficients) == 5 * 4
    assert coefficients < set(layer.styleManager().styles())
    assert not any(SUFFIX in style for style in layer.styleManager().styles())
    assert len(groups()) == 1


def test_a_residual_has_the_colour_and_the_label_of_its_class(show, sales):
    layer = show("diagnose", ["OUTPUT"], **sales)[1]["OUTPUT"]
    labels = [interval.label().replace("−", "-") for interval in layer.renderer().ranges()]
    breaks = [float(re.findall(r"-?[\d.]+", label)[-1]) for label in labels[:-1]]
    assert labels[0].startswith("Residual: up to")
    assert breaks == [-limit for limit in reversed(breaks)]
    assert colours(layer).tolist() == [DIVERGING[at] for at in np.searchsorted(breaks, frame_of(layer)["residual"])]


def test_stations_lie_over_lines_and_a_surface_over_the_sales(show):
    _, city = show("sampledata", ["SALES", "LINES", "STATIONS"], SALE_COUNT=1100)
    rail = {"STATIONS": city["STATIONS"], "RANGES": "1500", "EIGENVECTORS": 5, "CHOOSE": 1, "CELL_SIZE": 1000}
    _, fit = show("networkmodel", ["OUTPUT", "STATION_EFFECTS", "SURFACES"], **SAMPLE, INPUT=city["SALES"], **rail)
    root = QgsProject.instance().layerTreeRoot()
    shown = [fit["STATION_EFFECTS"], city["STATIONS"], city["LINES"], fit["SURFACES"], city["SALES"]]
    assert root.checkedLayers() == shown
    assert fit["OUTPUT"].attributeAliases()["price"] == city["SALES"].attributeAliases()["price"] != ""

    groups()["Spatial effect"].setItemVisibilityChecked(True)
    assert [layer.name() for layer in root.checkedLayers()[3:-1]] == ["Spatial effect"]
    _, again = show("diagnose", ["OUTPUT"], **SAMPLE, INPUT=fit["OUTPUT"])
    assert root.checkedLayers()[3] is again["OUTPUT"]
    assert again["OUTPUT"].name() != fit["OUTPUT"].name()
    assert again["OUTPUT"].styleManager().currentStyle() == "Residual (residual_2)"

    root.insertLayer(0, QgsProject.instance().addMapLayer(QgsVectorLayer("Point", "the user's", "memory"), False))
    _, last = show("diagnose", ["OUTPUT"], **SAMPLE, INPUT=city["SALES"])
    assert root.checkedLayers().index(last["OUTPUT"]) == root.checkedLayers().index(city["LINES"]) + 1


def test_bands_of_one_kind_share_a_scale_that_turns_at_zero(show, inputs):
    show("networkmodel", ["OUTPUT", "SURFACES"], **inputs, CELL_SIZE=500)
    layers = [layer for layer in QgsProject.instance().mapLayers().values() if not isinstance(layer, QgsVectorLayer)]
    bands = {layer: layer.renderer() for layer in layers if layer.providerType() == "gdal"}
    ends = {
        layer.bandName(renderer.band()).split(": ")[1].split()[0]: (
            renderer.classificationMin(),
            renderer.classificationMax(),
        )
        for layer, renderer in bands.items()
    }
    assert len(ends) == next(iter(bands)).bandCount()
    assert ends["transport"] == ends["effect_all"] == (-ends["transport"][1], ends["transport"][1]) != ends["spatial"]
    assert ends["se_spatial"][0] > 0


@pytest.mark.parametrize(
    ("values", "centre", "ramp", "labels"),
    [
        (np.linspace(-1.1, 0.5, 99), 0.0, DIVERGING, ["up to −1.0", "−1.0 to −0.6"]),
        (np.linspace(0.7, 0.95, 99), 0.0, REDS, ["up to 0.75", "0.75 to 0.80"]),
        (np.linspace(-9e-9, -4e-9, 99), 0.0, BLUES, ["up to −8e−09", "−8e−09 to −7e−09"]),
        (np.linspace(1e5, 8e5, 99), None, SEQUENTIAL, ["up to 200,000", "200,000 to 300,000"]),
        (np.array([0.0, 1, 1, 4]), None, SEQUENTIAL, ["0", "1"]),
        (np.zeros(9), 0.0, DIVERGING, ["0"]),
        (0.85 + np.arange(9) * 1e-16, 0.0, REDS, ["0.85"]),
    ],
)
def test_classes_have_round_breaks(values, centre, ramp, labels):
    scale = Scale.of([values], centre)
    assert (scale.colours, class_labels(scale.breaks, values)[:2]) == (ramp, labels)
    assert scale.ends[0] < scale.ends[1]


def test_any_values_get_rising_breaks_and_distinct_labels():
    random = np.random.default_rng(0)
    for _ in range(300):
        values = random.normal(random.choice([0, 3, 1e4]), size=random.integers(1, 300)) ** random.choice([1, 5])
        values = np.where(random.random(len(values)) < random.choice([0, 0.999]), 0, values) * 10.0 ** random.integers(
            -9, 9
        )
        scale = Scale.of([values], random.choice([0.0, None]))
        assert pd.Index(scale.breaks).is_monotonic_increasing
        assert len(set(class_labels(scale.breaks, values))) == len(scale.breaks) + 1
        assert scale.ends[0] < scale.ends[1]


@pytest.mark.parametrize(
    ("tool", "output", "magnitudes", "signed"),
    [
        ("networkmodel", "STATION_EFFECTS", ["sites", "se_effect", "range"], "effect"),
        ("moran", "OUTPUT", ["local_p", "local_q"], "local_i"),
        ("spillover", "OUTPUT", ["distance_all", "weight_all"], "wev_1_all"),
        ("stationnetwork", "OUTPUT", ["snap_distance", "part_all"], "ev_1_all"),
        ("sampledata", "SALES", ["age", "floor_area", "true_log_price"], "true_spatial"),
    ],
)
def test_only_a_column_with_a_sign_has_colours_that_diverge(show, tool, output, magnitudes, signed):
    options = {"FALSE_DISCOVERY": True} if tool == "moran" else {}  # which adds local_q
    layer = show(tool, [output], **parameters(tool, None), **options)[1][output]
    for column in (*magnitudes, signed):
        assert layer.styleManager().setCurrentStyle(layer.attributeAliases()[column])
        is_sequential = layer.renderer().sourceColorRamp().color1().name() == SEQUENTIAL[0]
        assert is_sequential == (column != signed), column
