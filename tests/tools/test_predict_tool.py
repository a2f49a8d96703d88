"""`predict` and `surfaces`, on models that the Fit tools save."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tools.support import ORIGIN, Raster, make_layer, points_of, save
from valuation.kinds import FLAT_PLACES, FLATS

import spatial_hedonic_plugin as sh

FIELDS = {"TARGET": "price", "PREDICTORS": "age", "LOG_PREDICTORS": "floor_area", "CATEGORIES": "use"}
GRID = {"CELL_SIZE": 1000, "MAX_DISTANCE": 1500}
VALUES = ["value", "value_low", "value_high"]


@pytest.fixture
def layer(small_city):
    sales = small_city.sales.assign(half=np.where(np.arange(400) % 2, "odd one", "even"))
    return lambda rows=slice(None), **options: make_layer(sales[rows], small_city.coordinates[rows] + ORIGIN, **options)


@pytest.fixture
def fit(run, layer, tmp_path):
    def call(tool="esf", name="m", **more):
        defaults = {"INPUT": layer(), "OUTPUT": "memory:", "MODEL_FILE": tmp_path / f"{name}.shmodel"}
        return run(tool, **{**FIELDS, **defaults, **({"EIGENVECTORS": 10} if tool == "esf" else {}), **more})

    return call


@pytest.fixture
def predict(run, tmp_path):
    return lambda source, **more: run(
        "predict", **{"MODEL_FILE": tmp_path / "m.shmodel", "INPUT": source, "OUTPUT": "memory:", **more}
    )


@pytest.fixture
def surfaces(run, tmp_path):
    return lambda **more: run(
        "surfaces", MODEL_FILE=tmp_path / "m.shmodel", SURFACES=tmp_path / "s.tif", **GRID, **more
    )


@pytest.mark.parametrize("sales_crs", ["EPSG:32654", "EPSG:4326"])
def test_values_are_the_same_in_any_crs_or_without_one(fit, predict, layer, sales_crs):
    expected = fit(INPUT=layer(to=sales_crs)).frame("OUTPUT")["value"][:40]
    for crs in ("EPSG:4326", "EPSG:3857", "EPSG:6677"):
        source = layer(slice(40), to=crs)
        done = predict(source)
        assert_allclose(done.frame("OUTPUT")["value"], expected, rtol=1e-7)
        assert done.layer("OUTPUT").crs().authid() == crs
        assert_allclose(points_of(done.layer("OUTPUT")), points_of(source))
    bare = layer(slice(40), to=sales_crs)
    bare.setCrs(type(bare.crs())())
    done = predict(bare)
    assert_allclose(done.frame("OUTPUT")["value"], expected, rtol=1e-7)
    assert done.warnings == ["There is no CRS on the INPUT layer, so it is taken to share that of the model's sales."]


def test_metres_without_a_crs_are_not_taken_for_the_sales_degrees(fit, predict, layer):
    fit(INPUT=layer(to="EPSG:4326"))
    assert "Assign projection" in predict(layer(crs=None)).error


def test_a_model_from_python_takes_metres_as_they_are_and_refuses_degrees(predict, layer, small_city, tmp_path):
    sample = sh.make_sample(small_city.sales, small_city.coordinates + ORIGIN, target="price", predictors=["age"])
    result = sh.fit_esf(sample, eigenvectors=10)
    sh.save_model(sh.Model.of(result), tmp_path / "m.shmodel")
    for done in (predict(layer()), predict(layer(crs=None))):
        assert_allclose(done.frame("OUTPUT")["value"], result.values["value"])
        assert "no CRS" in done.warnings[0]
    assert "The model has no CRS" in predict(layer(to="EPSG:4326")).error


def test_rows_left_out_or_doubtful_are_counted(fit, predict, small_city, tmp_path):
    fit("diagnose")
    rows, places = small_city.sales[:4].copy(), small_city.coordinates[:4] + ORIGIN
    rows.loc[0, "use"], rows.loc[1, "age"], places[1:3] = "castle", 900, places[1:3] + 90_000
    done = predict(make_layer(rows, places), OUTPUT=tmp_path / "o.gpkg")
    assert (done["ROWS_VALUED"], done["ROWS_CAUTIONED"]) == (3, 2)
    assert done.frame("OUTPUT")["caution"].notna().tolist() == [False, True, True, False]
    assert done.warnings == [
        "Rows without a value of price: 1 of 4. The field left_out says why: "
        "use has a value that the model has not seen (1).",
        "Rows with a doubtful value of price: 2 of 4. The field caution says why: "
        "far from every sale (2); age is beyond the sample's range (1).",
    ]
    assert predict(make_layer(rows[:1], places[:1]))["ROWS_VALUED"] == 0


def test_the_level_is_in_per_cent(fit, predict, layer):
    fit()
    values = predict(layer(), LEVEL=50).frame("OUTPUT")
    assert values["price"].between(values["value_low"], values["value_high"]).mean() == pytest.approx(0.5, abs=0.05)
    assert "per cent" in predict(layer(), LEVEL=0.9).error


def test_bad_input_gets_one_message(fit, predict, surfaces, layer, sites, tmp_path):
    fit()
    assert 'no field "age"' in predict(sites).error
    assert "is not a model file" in predict(layer(), MODEL_FILE=save(sites, tmp_path / "sites.gpkg")).error
    causes = {"agee=1": 'mean "age"', "age=old": "a number", "age": "once", "use=castle": "has not seen"}
    for text, cause in causes.items():
        assert cause in surfaces(PROPERTY=text).error
    assert "OUTPUT_CRS" in surfaces(OUTPUT_CRS="nowhere").error
    assert "age is beyond the sample's range" in surfaces(PROPERTY="age=900").warnings[0]


@pytest.mark.parametrize(
    ("tool", "options"),
    [
        ("esf", {"VARYING": "age", "FORCE_VARYING": True, "SPLIT_BY": "half"}),
        ("gwr", {"BANDWIDTH": 150}),
        ("spatialregression", {}),
        ("quantile", {"QUANTILES": "0.5", "VARYING": "age", "EIGENVECTORS": 5}),
        ("networkmodel", None),
    ],
)
def test_surfaces_has_every_band_of_the_fit(fit, surfaces, inputs, tmp_path, tool, options):
    from_fit = Raster(
        fit(tool, **(inputs if options is None else options), **GRID, SURFACES=tmp_path / "f.tif")["SURFACES"]
    )
    saved = Raster(surfaces()["SURFACES"])
    assert (saved.left, saved.top, saved.crs.authid()) == (from_fit.left, from_fit.top, "EPSG:32654")
    assert [name for name in saved.bands if not name.startswith("value")] == list(from_fit.bands)
    for name, band in from_fit.bands.items():
        assert_allclose(saved.bands[name], band, rtol=1e-5, atol=1e-7)


def test_a_cell_has_the_value_that_the_standard_property_would_have_there(fit, predict, surfaces, small_city):
    fit("spatialregression")
    done = surfaces(PROPERTY="age=10; use=commercial", OUTPUT_CRS="EPSG:4326", LEVEL=80)
    raster, area = Raster(done["SURFACES"]), small_city.sales["floor_area"].median()
    rows, columns = np.nonzero(np.isfinite(raster.bands["value"]))
    centres = np.column_stack([raster.left + (columns + 0.5) * raster.width, raster.top + (rows + 0.5) * raster.height])
    houses = pd.DataFrame({"age": 10.0, "use": "commercial", "floor_area": area}, index=range(len(rows)))
    expected = predict(make_layer(houses, centres, "EPSG:4326"), LEVEL=80).frame("OUTPUT")
    assert raster.crs.authid() == "EPSG:4326"
    for name in VALUES:
        assert_allclose(raster.at(name, centres), expected[name], rtol=1e-5)
    assert any(line.startswith("The standard property has age 10, floor_area ") for line in done.log)


def test_the_tools_chain_through_qgis_process(qgis_process, layer, tmp_path):
    sales, parcels = save(layer(), tmp_path / "s.gpkg"), save(layer(slice(30), to="EPSG:4326"), tmp_path / "p.gpkg")
    outputs = {"OUTPUT": tmp_path / "f.gpkg", "MODEL_FILE": tmp_path / "地価.shmodel"}
    fitted = qgis_process("esf", INPUT=sales, EIGENVECTORS=10, **FIELDS, **outputs)
    model = fitted["MODEL_FILE"]
    values = qgis_process("predict", MODEL_FILE=model, INPUT=parcels, OUTPUT=tmp_path / "v.gpkg").frame("OUTPUT")
    assert_allclose(values["value"], fitted.frame("OUTPUT")["value"][:30], rtol=1e-7)
    maps = qgis_process(
        "surfaces", MODEL_FILE=model, PROPERTY="age=10;use=commercial", SURFACES=tmp_path / "s.tif", **GRID
    )
    assert list(Raster(maps["SURFACES"]).bands) == [*VALUES, "spatial", "se_spatial"]


@pytest.mark.parametrize("tool", ["esf", "networkmodel"])
def test_values_and_surfaces_include_the_fine_scale(fit, predict, surfaces, inputs, tool, tmp_path):
    flats = make_layer(FLATS, FLAT_PLACES + ORIGIN)
    stations = {name: inputs[name] for name in ("STATIONS", "EIGENVECTORS", "CHOOSE")} if tool == "networkmodel" else {}
    terms = {"VARYING": "age", "GROUPS": "side", "RESIDUALS": 2}
    done = fit(tool, INPUT=flats, **stations, **terms, **GRID, SURFACES=tmp_path / "fit.tif")
    fitted = done.frame("OUTPUT")
    assert_allclose(predict(flats).frame("OUTPUT")[["fitted", "location"]], fitted[["fitted", "spatial"]], atol=1e-8)
    assert_allclose(
        Raster(surfaces()["SURFACES"]).bands["spatial"], Raster(done["SURFACES"]).bands["spatial"], atol=1e-6
    )
