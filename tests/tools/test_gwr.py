import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tools.support import ORIGIN, Raster, make_layer


@pytest.fixture
def sales(small_city):
    frame = small_city.sales.assign(side=np.where(small_city.coordinates[:, 0] < 0, "west", "east"))
    fields = {"TARGET": "price", "PREDICTORS": "age", "LOG_PREDICTORS": "floor_area", "OUTPUT": "memory:"}
    return lambda crs=None: {"INPUT": make_layer(frame, small_city.coordinates + ORIGIN, to=crs), **fields}


def test_degrees_give_the_fit_of_metres(run, sales):
    metres, degrees = (run("gwr", **sales(crs), KERNEL=1) for crs in (None, "EPSG:4326"))
    assert degrees["BANDWIDTH_USED"] == pytest.approx(metres["BANDWIDTH_USED"], rel=0.005)
    assert_allclose(degrees.frame("OUTPUT")["b_age"], metres.frame("OUTPUT")["b_age"], rtol=0.005)


def test_locations_and_rasters_hold_the_same_estimates(run, sales, small_city, tmp_path):
    centres = np.floor((small_city.station_coordinates + ORIGIN) / 500) * 500 + 250
    done = run(
        "gwr",
        **sales(),
        SPATIAL_LAG=True,
        REGIME="side",
        GLOBAL_TERMS="floor_area",
        BANDWIDTH=150,
        LOCATIONS=make_layer(small_city.stations[["name"]], centres),
        LOCATION_NAME="name",
        LOCATION_ESTIMATES="memory:",
        SURFACES=tmp_path / "s.tif",
        CELL_SIZE=500,
        EXTENT="380000,420000,3930000,3970000",
        MAX_DISTANCE=9000,
        REPORT=tmp_path / "r.html",
    )
    stations, raster = done.frame("LOCATION_ESTIMATES"), Raster(done["SURFACES"])
    assert set(stations["regime"]) == {"east", "west"}
    for name in ("b_rho", "se_age", "effective_n"):
        assert_allclose(raster.at(name, centres), stations[name], rtol=1e-5)
    page = Path(done["REPORT"]).read_text()
    assert f"<th>{stations['name'][3]}</th>" in page
    assert f"At the other places given it averages {stations['b_rho'].mean():.2f}" in page


def test_estimates_at_locations_need_locations(run, sales):
    assert "Choose a layer for LOCATIONS" in run("gwr", **sales(), LOCATION_ESTIMATES="memory:").error


def test_sendai_gives_a_rho_map_and_a_station_table(real_data, run, tmp_path):
    sites = run(
        "eigenvectors", INPUT=f"{real_data}/sendai.gpkg|layername=landprice_2013", EIGENVECTORS=1, OUTPUT="memory:"
    )
    frame, layer = sites.frame("OUTPUT"), sites.layer("OUTPUT")
    frame = frame[["price", "dist_sendai_sta_m"]].assign(
        zone=np.where(frame["dist_sendai_sta_m"] < 1500, "centre", "rest")
    )
    done = run(
        "gwr",
        INPUT=make_layer(frame, [feature.geometry().asWkt() for feature in layer.getFeatures()], layer.crs().authid()),
        TARGET="price",
        LOG_PREDICTORS="dist_sendai_sta_m",
        REGIME="zone",
        SPATIAL_LAG=True,
        NEIGHBOURS=3,
        KERNEL=1,
        CRITERION=1,
        LOCATIONS=f"{real_data}/sendai.gpkg|layername=stations",
        LOCATION_NAME="name",
        **{
            name: tmp_path / file
            for name, file in {"SURFACES": "s.tif", "SUMMARY": "s.json", "REPORT": "r.html"}.items()
        },
        OUTPUT="memory:",
        LOCATION_ESTIMATES="memory:",
    )
    rho = json.loads(Path(done["SUMMARY"]).read_text())["fits"][-1]["coefficients"]["rho"]
    assert rho["at_locations"] == pytest.approx(done.frame("LOCATION_ESTIMATES")["b_rho"].mean())
    assert 0 < rho["estimate"] < 1
    assert np.nanmedian(Raster(done["SURFACES"]).bands["b_rho"]) == pytest.approx(rho["median"], abs=0.3)


def test_a_rho_that_is_empty_everywhere_is_reported(run, sales, tmp_path):
    done = run("gwr", **sales(), SPATIAL_LAG=True, KERNEL=0, BANDWIDTH=6, REPORT=tmp_path / "r.html")
    assert done.frame("OUTPUT")["b_rho"].isna().all()
    page = Path(done["REPORT"]).read_text()
    assert "Rho could not be estimated at any site" in page
    assert "no clear sign" not in page


def test_neighbours_without_a_lag_are_said_to_be_ignored(run, sales, tmp_path):
    done = run("gwr", **sales(), K=4, BANDWIDTH=150, SUMMARY=tmp_path / "s.json")
    text = Path(done["SUMMARY"]).read_text()
    assert "K is ignored, since SPATIAL_LAG is off" in text
    assert text.count("is ignored") == 1
