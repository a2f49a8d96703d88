import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from tools.support import ORIGIN, Feedback, Raster, city_inputs, contents, make_layer, points_of, save

from spatial_hedonic_plugin import build_networks, fit_network_model, make_sample

FEET = "PROJ:+proj=utm +zone=54 +datum=WGS84 +units=us-ft"
EFFECTS = ["fitted", "spatial", "effect_major", "effect_all", "se_effect_all"]


def every_output(folder):
    names = {"OUTPUT": "o.shp", "COEFFICIENTS": "c.csv", "STATION_EFFECTS": "s.gpkg", "SURFACES": "s.tif"}
    names.update(SUMMARY="s.json", REPORT="r.html")
    return {"CELL_SIZE": 500, **{name: folder / file for name, file in names.items()}}


@pytest.mark.parametrize(("position", "residuals"), [(1, "independent"), (2, "correlated")])
def test_the_tool_gives_what_the_python_api_gives(run, inputs, small_city, position, residuals):
    city = small_city
    terms = {"predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
    sample = make_sample(city.sales, city.coordinates + ORIGIN, target="price", **terms)
    fields = {"station_id": "name", "station_size": "passengers", "networks": ["major"], "speed_field": "speed_kmh"}
    lines = {"lines": [line + ORIGIN for line in city.lines], "line_fields": city.line_fields}
    networks = build_networks(city.stations, city.station_coordinates + ORIGIN, **fields, **lines)
    result = fit_network_model(
        sample, networks, ranges={"major": 2500}, choose="full", eigenvectors=10, residuals=residuals
    )

    done = run(
        "networkmodel",
        **{**inputs, "RANGES": "major=2500", "RESIDUALS": position},
        COEFFICIENTS="memory:",
        STATION_EFFECTS="memory:",
    )
    written = done.frame("OUTPUT")
    pd.testing.assert_frame_equal(written[list(city.sales)], city.sales, check_dtype=False)
    np.testing.assert_allclose(written[list(result.values)], result.columns, atol=1e-9)
    chosen = done.frame("COEFFICIENTS").query("chosen").set_index("term")
    np.testing.assert_allclose(chosen[list(result.coefficients)], result.coefficients, atol=1e-9)
    stations, expected = done.frame("STATION_EFFECTS"), result.tables["stations"]
    np.testing.assert_allclose(stations[["effect", "se_effect", "range"]], expected[["effect", "se_effect", "range"]])
    np.testing.assert_allclose(points_of(done.layer("STATION_EFFECTS")), expected[["x", "y"]])
    assert (done["CHOSEN_MODEL"], done["ROWS_USED"], done["NETWORK_COUNT"]) == ("SM+major+all", 400, 2)
    assert (done["NETWORK_RANGE"], done["BIC"]) == pytest.approx((2500, result.statistics["bic"]))


@pytest.mark.parametrize(
    ("systems", "error"),
    [
        ((FEET, FEET, FEET), 1e-5),
        ((None, "EPSG:4326", "EPSG:3857"), 1e-5),
        # The original's own projection is 0.03% short here.
        (("EPSG:4326", "EPSG:4326", "EPSG:4326"), 1e-3),
        (("EPSG:3857", FEET, "EPSG:6677"), 1e-3),
    ],
)
def test_the_answer_is_the_same_in_any_crs(run, inputs, small_city, systems, error):
    expected = run("networkmodel", **inputs).frame("OUTPUT")
    moved = city_inputs(small_city, *systems)
    done = run("networkmodel", **moved, STATION_EFFECTS="memory:")
    np.testing.assert_allclose(done.frame("OUTPUT")[EFFECTS], expected[EFFECTS], atol=error)
    assert done.layer("OUTPUT").crs() == done.layer("STATION_EFFECTS").crs() == moved["INPUT"].crs()
    np.testing.assert_array_equal(points_of(done.layer("OUTPUT")), points_of(moved["INPUT"]))
    assert moved["INPUT"].extent().contains(done.layer("STATION_EFFECTS").extent().center())


def test_rasters_equal_fields_where_sites_lie_on_cell_centres(run, small_city, tmp_path):
    city = replace(small_city, coordinates=(np.floor(small_city.coordinates / 100) + 0.5) * 100)
    done = run("networkmodel", **city_inputs(city), SURFACES=tmp_path / "s.tif", CELL_SIZE=100)
    raster, fields = Raster(done["SURFACES"]), done.frame("OUTPUT")
    assert list(raster.bands) == list(fields.loc[:, "spatial":].columns[:-1])
    for name in raster.bands:
        np.testing.assert_allclose(raster.at(name, city.coordinates + ORIGIN), fields[name], atol=1e-6)


def test_each_split_is_the_fit_of_its_rows_alone(run, small_city, tmp_path):
    city = replace(small_city, sales=small_city.sales.assign(year=2020 + np.arange(400) % 2))
    inputs = {**city_inputs(city), "CELL_SIZE": 500}
    both = run("networkmodel", **inputs, SPLIT_BY="year", SURFACES=tmp_path / "both.tif", STATION_EFFECTS="memory:")
    inputs["INPUT"].setSubsetString("year = 2020")
    alone = run("networkmodel", **inputs)
    np.testing.assert_allclose(both.frame("OUTPUT")[EFFECTS][::2], alone.frame("OUTPUT")[EFFECTS], atol=1e-9)
    assert {"transport_2020", "transport_2021"} <= set(Raster(both["SURFACES"]).bands)
    assert set(both.frame("STATION_EFFECTS")["group"]) == {"2020", "2021"}


def test_another_target_gets_its_own_fields(run, small_city, tmp_path):
    city = replace(small_city, sales=small_city.sales.assign(later=2 * small_city.sales["price"]))
    done = run("networkmodel", **city_inputs(city), OTHER_TARGETS="later", SUMMARY=tmp_path / "s.json")
    fields = done.frame("OUTPUT")
    np.testing.assert_allclose(fields["fitted_later"] - fields["fitted"], np.log(2), atol=1e-5)
    assert {fit["group"] for fit in json.loads((tmp_path / "s.json").read_text())["fits"]} == {"price", "later"}


def test_one_range_serves_all_networks(run, inputs):
    stations = run("networkmodel", **{**inputs, "RANGES": 1500}, STATION_EFFECTS="memory:").frame("STATION_EFFECTS")
    assert stations.groupby("network")["range"].max().to_dict() == pytest.approx({"major": 1500, "all": 1500})


def moved_stations(city, shift):
    return make_layer(city.stations, city.station_coordinates + ORIGIN + shift)


def with_sales(city, **fields):
    return make_layer(city.sales.assign(**fields), city.coordinates + ORIGIN)


BAD_INPUTS = {
    "No row can be used: price is zero or negative": lambda city: {"INPUT": with_sales(city, price=0)},
    "no rows": lambda city: {"INPUT": make_layer(city.sales[:0], [], kind="Point")},
    "has a location": lambda city: {"INPUT": make_layer(city.sales)},
    '"age" is 3 in every usable row': lambda city: {"INPUT": with_sales(city, age=3)},
    '"copy" is the same as "age"': lambda city: {
        "INPUT": with_sales(city, copy=city.sales["age"]),
        "PREDICTORS": "age;copy",
    },
    'Did you mean "price"': lambda city: {"TARGET": "prize"},
    'separate them with ";"': lambda city: {"PREDICTORS": "age,year"},
    "in the STATIONS layer": lambda city: {"STATION_SIZE": "riders"},
    "no stations": lambda city: {"STATIONS": make_layer(city.stations[:0], [], kind="Point")},
    "line": lambda city: {"STATIONS": moved_stations(city, 200_000)},
    "site": lambda city: {"STATIONS": moved_stations(city, 900_000), "LINES": None},
    "no CRS on the STATIONS layer": lambda city: {
        "INPUT": city_inputs(city, "EPSG:4326")["INPUT"],
        "STATIONS": make_layer(city.stations, city.station_coordinates + ORIGIN, None),
    },
    "The networks are: major, all": lambda city: {"RANGES": "mayor=500"},
    "positive number of metres": lambda city: {"RANGES": "2 km"},
    "must be true or false": lambda city: {"LOG_TARGET": "perhaps"},
}


@pytest.mark.parametrize("cause", BAD_INPUTS)
def test_bad_input_gets_one_message_and_no_file(run, inputs, small_city, tmp_path, cause):
    done = run("networkmodel", **{**inputs, **every_output(tmp_path), **BAD_INPUTS[cause](small_city)})
    assert cause in done.error
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("percent", [1, 20, 70, 85, 93])
def test_cancelling_at_any_step_leaves_the_folder_as_it_was(run, inputs, tmp_path, percent):
    for name in ("o.shp", "s.tif", "r.html"):
        (tmp_path / name).write_text("older")
    before, feedback = contents(tmp_path), Feedback()
    feedback.progressChanged.connect(lambda reached: feedback.cancel() if reached >= percent else None)
    done = run("networkmodel", feedback, **{**inputs, **every_output(tmp_path)})
    assert (done.results, done.errors) == ({}, [])
    assert feedback.progress() < 100
    assert contents(tmp_path) == before


def test_a_value_cannot_start_a_line_of_the_log(run, small_city):
    city = replace(small_city, stations=small_city.stations.assign(name=small_city.stations["name"] + "\n\x1b[2Jx"))
    done = run("networkmodel", **city_inputs(city))
    assert any("[2Jx" in line for line in done.log)
    assert all(line.isprintable() for line in done.log + done.warnings)


def test_travel_times_from_stationnetwork_take_the_place_of_lines(run, inputs, tmp_path):
    inputs = {**inputs, "NETWORKS": None, "RANGES": 900}
    shared = {name: inputs[name] for name in ("STATIONS", "STATION_ID", "STATION_SIZE", "LINES", "SPEED_FIELD")}
    times = run("stationnetwork", **shared, OUTPUT="memory:", TRAVEL_TIMES=tmp_path / "times.csv")["TRAVEL_TIMES"]
    from_table = run("networkmodel", **{**inputs, "LINES": None, "TRAVEL_TIMES": times}).frame("OUTPUT")
    np.testing.assert_allclose(from_table["fitted"], run("networkmodel", **inputs).frame("OUTPUT")["fitted"], atol=1e-5)


def test_a_password_in_a_layers_address_stays_out_of_the_summary(run, inputs, tmp_path):
    source = save(inputs["INPUT"], tmp_path / "sales.gpkg") + "|option:password=hunter2"
    assert run("networkmodel", **{**inputs, "INPUT": source}, SUMMARY=tmp_path / "s.json").ok
    assert json.loads((tmp_path / "s.json").read_text())["settings"]["INPUT"].endswith("sales.gpkg|option:password=")
