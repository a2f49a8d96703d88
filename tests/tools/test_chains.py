"""The papers' workflows, run by qgis_process from the zip, against the tools run by themselves."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from tools.support import Raster, city_inputs, contents, make_layer, points_of, save

from spatial_hedonic_plugin import simulate_city

TERMS = {"TARGET": "price", "PREDICTORS": "age", "LOG_PREDICTORS": "floor_area", "CATEGORIES": "use"}
RAILWAY = {"STATION_ID": "name", "STATION_SIZE": "passengers", "NETWORKS": "major", "SPEED_FIELD": "speed_kmh"}
LOCAL_LAG = {"SPATIAL_LAG": True, "NEIGHBOURS": 3, "KERNEL": 1, "CRITERION": 1}


@pytest.fixture(scope="module")
def city(small_city, tmp_path_factory):
    """Its files. The sales carry the fields of an earlier run, which no step may take for its own."""
    folder, layers = tmp_path_factory.mktemp("city"), city_inputs(small_city)
    places = points_of(layers["INPUT"])
    side = np.where(places[:, 0] < np.median(places[:, 0]), "west", "east")
    layers["INPUT"] = make_layer(small_city.sales.assign(side=side, residual=1.0, b_rho=9.0, chain_row=1), places)
    return {name: save(layers[name], folder / f"{name}.gpkg") for name in ("INPUT", "STATIONS", "LINES")}


@pytest.fixture
def chain(qgis_process, provider, tmp_path):
    """Runs a chain with every output, or with OUTPUT alone."""

    def call(name, *, every_output=True, **parameters):
        wanted = provider.algorithm(name).destinationParameterDefinitions()[: None if every_output else 1]
        paths = {
            definition.name(): tmp_path / f"{definition.name()}.{definition.defaultFileExtension()}"
            for definition in wanted
        }
        done = qgis_process(name, **parameters, **paths)
        assert done.ok, done.errors
        assert done.results == {name: str(path) for name, path in paths.items()}
        assert {path for path in tmp_path.iterdir() if path.suffix != ".xml"} == set(paths.values())
        return done

    return call


@pytest.fixture
def alone(run, city):
    return lambda tool, **parameters: run(tool, **{"INPUT": city["INPUT"], "OUTPUT": "memory:", **parameters})


def assert_same(found, expected, columns):
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-4, atol=1e-5)


def test_the_network_chain_gives_the_model_of_the_lines_and_ranks_the_stations(chain, alone, city):
    done = chain("networkchain", **city, **TERMS, **RAILWAY, CELL_SIZE=1000)
    direct = alone("networkmodel", **city, **TERMS, **RAILWAY, STATION_EFFECTS="memory:")
    assert_same(done.frame("OUTPUT"), direct.frame("OUTPUT"), ["fitted", "transport", "spatial"])
    ranking, stations = done.frame("RANKING"), direct.frame("STATION_EFFECTS").query("effect != 0")
    assert len(ranking) == len(stations) > 0
    for network, of_network in ranking.groupby("network"):
        assert list(of_network["rank"]) == list(range(1, len(of_network) + 1))
        expected = stations.loc[stations["network"] == network, "effect"].sort_values(ascending=False)
        assert list(of_network["effect"]) == pytest.approx(list(expected), abs=1e-4)


def test_stations_that_add_nothing_are_not_ranked(run):
    layers = city_inputs(simulate_city(sales=300, seed=2, network_effects=False))
    values = {name: layers[name] for name in ("INPUT", "STATIONS", "LINES", "OUTPUT")}
    assert len(run("networkchain", **values, **TERMS, **RAILWAY, RANKING="memory:").frame("RANKING")) == 0


def test_the_regression_chain_tests_five_bands_and_fits_both_ways(chain, alone, city):
    done = chain("regressionchain", INPUT=city["INPUT"], **TERMS, THRESHOLD=2000)
    band = {"NEIGHBOURS": 1, "THRESHOLD": 2000}
    for method, output in enumerate(["COEFFICIENTS", "MOMENTS_COEFFICIENTS"]):
        direct = alone("spatialregression", **TERMS, **band, METHOD=method, COEFFICIENTS="memory:")
        assert_same(done.frame(output), direct.frame("COEFFICIENTS"), ["fit", "term", "estimate", "std_error"])
    report = Path(done["TESTS_REPORT"]).read_text()
    for threshold in (1000, 1500, 2000, 2500, 3000):
        tests = alone("diagnose", **TERMS, NEIGHBOURS=1, THRESHOLD=threshold)
        assert f"{threshold:,} m" in report
    # The tool itself gives way to the old field.
    clusters = alone("moran", INPUT=tests.layer("OUTPUT"), FIELD="residual_2", **band)
    assert_same(done.frame("CLUSTERS"), clusters.frame("OUTPUT"), ["local_i", "cluster"])


def test_the_gwr_chain_gives_the_local_lag_and_its_means_by_distance(chain, alone, city):
    options = {**TERMS, "REGIME": "side", "BANDWIDTH": 4000}
    done = chain(
        "gwrchain", INPUT=city["INPUT"], STATIONS=city["STATIONS"], STATION_ID="name", **options, CELL_SIZE=2000
    )
    direct = alone("gwr", **options, **LOCAL_LAG, LOCATIONS=city["STATIONS"], LOCATION_ESTIMATES="memory:")
    assert_same(done.frame("LOCATION_ESTIMATES"), direct.frame("LOCATION_ESTIMATES"), ["name", "b_rho", "b_age"])
    metres = cdist(points_of(direct.layer("OUTPUT")), points_of(direct.layer("LOCATION_ESTIMATES"))).min(axis=1)
    edges = np.array([0, 500, 1000, 2000, 5000])
    bands = direct.frame("OUTPUT")["b_rho_2"].groupby(edges[np.digitize(metres, edges) - 1])
    expected = bands.agg(["count", "mean"]).reset_index().to_numpy()
    assert done.frame("RHO_BY_DISTANCE")[["from_m", "sites", "mean_rho"]].to_numpy() == pytest.approx(expected, 1e-4)


def test_the_quantile_chain_fits_the_mean_and_the_quantiles_to_the_homes_kept(chain, alone, city):
    options = {**TERMS, "VARYING": "age"}
    done = chain(
        "quantilechain", INPUT=city["INPUT"], **options, FILTER="age < 40", QUANTILES="0.25,0.75", CELL_SIZE=2000
    )
    kept = f"{city['INPUT']}|subset=age < 40"
    direct = alone("quantile", INPUT=kept, **options, QUANTILES="0.25,0.75").frame("OUTPUT")
    assert len(direct) < 400
    assert_same(done.frame("OUTPUT"), direct, ["fitted_q25", "b_age_q75"])
    mean = alone("esf", INPUT=kept, **options, ESTIMATOR=1).frame("OUTPUT")
    assert_same(done.frame("MEAN_OUTPUT"), mean, ["fitted", "b_age"])
    assert "b_age" in Raster(done["MEAN_SURFACES"]).bands


@pytest.mark.parametrize(
    ("name", "layers", "fields", "tool", "settings"),
    [
        ("networkchain", ["STATIONS", "LINES"], {"STATION_ID": "name"}, "networkmodel", {}),
        ("regressionchain", [], {}, "spatialregression", {"NEIGHBOURS": 1}),
        ("gwrchain", ["STATIONS"], {}, "gwr", LOCAL_LAG),
        ("quantilechain", [], {}, "quantile", {}),
    ],
)
def test_a_chain_runs_with_every_optional_input_empty(chain, alone, city, name, layers, fields, tool, settings):
    least = {"TARGET": "price", **{layer: city[layer] for layer in ("INPUT", *layers)}, **fields}
    done = chain(name, every_output=False, **least)
    assert_same(done.frame("OUTPUT"), alone(tool, **least, **settings).frame("OUTPUT"), ["fitted"])


@pytest.mark.parametrize("predictors", [["age", "floor_area"], "age;floor_area"])
def test_every_predictor_varies_in_the_mean_model_unless_some_are_named(alone, predictors):
    terms = {"TARGET": "price", "PREDICTORS": predictors, "CATEGORIES": ["use"]}
    done = alone("quantilechain", **terms, VARYING=[], FILTER="", QUANTILES="0.5", MEAN_OUTPUT="memory:")
    mean = alone("esf", **terms, ESTIMATOR=1, VARYING="age;floor_area;use").frame("OUTPUT")
    assert_same(done.frame("MEAN_OUTPUT"), mean, ["fitted", "b_age", "b_floor_area", "b_use_commercial"])


def test_no_step_replaces_the_input_or_the_file_of_another(alone, city, tmp_path):
    folder = Path(city["INPUT"]).parent
    before = contents(folder)[Path(city["INPUT"])]
    assert "would replace" in alone("regressionchain", **TERMS, OUTPUT=city["INPUT"]).error
    assert contents(folder)[Path(city["INPUT"])] == before
    both = dict.fromkeys(["REPORT", "TESTS_REPORT"], tmp_path / "report.html")
    assert "would both be written" in alone("regressionchain", **TERMS, **both).error


def test_a_steps_message_reaches_the_user(alone):
    done = alone("regressionchain", TARGET="price", PREDICTORS="year")
    assert not done.ok
    assert '"year" is 2020 in every usable row' in done.errors[0]
    assert "Traceback" not in json.dumps(done.errors)
