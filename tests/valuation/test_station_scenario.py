from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from valuation.kinds import FIELDS, SALES, TOWN, fitted

import spatial_hedonic_plugin as sh
from spatial_hedonic_plugin.models.network import estimate
from spatial_hedonic_plugin.network.city import TIERS
from spatial_hedonic_plugin.report.scenario import scenario_findings, scenario_report, scenario_summary
from spatial_hedonic_plugin.valuation.changes import find_changes

STATIONS = TOWN.stations.assign(x=TOWN.station_coordinates[:, 0], y=TOWN.station_coordinates[:, 1])
LOCAL = STATIONS.index[STATIONS["name"] == "Red 4"][0]


def system(stations=STATIONS, city=TOWN, **options):
    settings = {"station_id": "name", "station_size": "passengers", "networks": ["major"], "speed_field": "speed_kmh"}
    settings.update(lines=city.lines, line_fields=city.line_fields)
    return sh.build_networks(stations, stations[["x", "y"]].to_numpy(), **{**settings, **options})


@cache
def model(kind="networkmodel"):
    return sh.Model.of(fitted(kind, 1200 if kind == "networkmodel" else 300))


def scenario(networks, frame=SALES, **options):
    return sh.station_scenario(model(), frame, TOWN.coordinates, networks, **options)


def edited(row=LOCAL, **values):
    stations = STATIONS.copy()
    for name, value in values.items():
        stations[name] = stations[name].where(stations.index != row, value)
    return stations


def with_new(passengers, offset=(0.0, 900.0), beside=0):
    x, y = STATIONS.loc[beside, ["x", "y"]].to_numpy(dtype=float) + offset
    new = pd.DataFrame({"name": ["<b>New</b>"], "passengers": passengers, "major": False, "x": x, "y": y})
    return pd.concat([STATIONS[list(new)], new], ignore_index=True)


def spillover(points, stations, effects, reach, largest=150_000):
    distances = cdist(points, stations[["x", "y"]])
    nearest = distances.argmin(axis=1)
    scale = np.sqrt(stations["passengers"].to_numpy() / largest)[nearest]
    return np.asarray(effects)[nearest] * np.exp(-distances.min(axis=1) / (reach * scale))


def opening(seed):
    """The scenario of a station that the fitted city lacks, and each parcel's true change and value."""
    city = sh.simulate_city(sales=1200, seed=seed)
    stations = city.stations.assign(x=city.station_coordinates[:, 0], y=city.station_coordinates[:, 1])
    without = stations.drop(np.random.default_rng(seed).choice(stations.index[~stations["major"]]))
    before = spillover(city.coordinates, without, without["true_effect_all"], TIERS["all"].reach)
    change = city.sales["true_effect_all"] - before
    sales = city.sales.assign(price=city.sales["price"] / np.exp(change))
    sample = sh.make_sample(sales, city.coordinates, **FIELDS)
    fit = sh.Model.of(sh.fit_network_model(sample, system(without, city), choose="full", eigenvectors=40))
    return (
        sh.station_scenario(fit, sales, city.coordinates, system(stations, city), value="price"),
        change,
        sales["price"],
    )


def test_a_simulated_stations_uplift_is_recovered():
    runs = [opening(seed) for seed in range(10)]
    truth = np.array([price @ np.expm1(change) for _, change, price in runs])
    found = pd.DataFrame([own.total for own, *_ in runs])
    assert ((found["uplift_low"] <= truth) & (truth <= found["uplift_high"])).sum() >= 8
    assert found["uplift"].sum() == pytest.approx(truth.sum(), rel=0.25)
    for own, change, _ in runs:
        np.testing.assert_allclose(change[own.columns["effect"] == 0], 0, atol=1e-12)


@pytest.mark.parametrize(
    "networks",
    [
        lambda: system(),
        lambda: system(STATIONS[::-1].assign(x=STATIONS["x"] + 0.01), station_id=None),
        lambda: system(station_size=None),
        lambda: system(edited(0, passengers=np.nan)),
        lambda: system(line_fields=TOWN.line_fields.assign(speed_kmh=200.0)),
    ],
)
def test_unchanged_stations_give_exactly_zero(networks):
    found = scenario(networks())
    assert (found.columns.filter(regex="effect|percent|uplift") == 0).all(axis=None)
    assert (found.bands.filter(like="uplift") == 0).all(axis=None)
    assert "No station differs" in scenario_report(found, scenario_summary(found, {}))


@pytest.mark.parametrize(
    ("stations", "change"),
    [
        (edited(passengers=600_000), "resized"),
        (edited(x=STATIONS.loc[LOCAL, "x"] + 400), "moved"),
        (STATIONS.drop(LOCAL), "removed"),
    ],
)
def test_kept_stations_keep_their_effects_and_the_models_scale(stations, change):
    effects = model().main.engine.surface.networks[1]
    totals = pd.Series(effects.total, effects.network.ids)
    after, before = (
        spillover(TOWN.coordinates, own, totals[own["name"]], effects.reach) for own in (stations, STATIONS)
    )
    found = scenario(system(stations))
    assert found.changes[["station", "change"]].to_numpy().tolist() == [["Red 4", change]]
    np.testing.assert_allclose(found.columns["effect"], after - before, atol=1e-12)


def test_a_promoted_station_is_new_to_its_network_and_keeps_its_size():
    found = scenario(system(edited(major=True, passengers=np.nan)))
    (row,) = found.changes.to_dict("records")
    reach = model().main.engine.surface.networks[0].reach
    assert (row["network"], row["change"]) == ("major", "added")
    assert row["range"] == pytest.approx(reach * np.sqrt(STATIONS.loc[LOCAL, "passengers"] / 150_000))


def test_a_new_station_takes_the_dependence_of_a_twin_and_none_without_times():
    effects = model().main.engine.surface.networks[1]
    times = pd.DataFrame(system().minutes("all"), effects.network.ids, effects.network.ids)
    times.loc["<b>New</b>"] = times.loc["Red 4"] + 1e-9
    table = times.stack().rename_axis(["origin", "destination"]).reset_index(name="minutes").query("minutes > 0")
    routes = {"lines": None, "line_fields": None, "speed_field": None}
    twin = effects.network.ids.index("Red 4")
    shaped = replace(effects, dependence=effects.network.eigenvectors[:, :5].sum(axis=1))
    for options, expected in (({"travel_times": table}, shaped.dependence[twin]), ({}, 0)):
        networks = system(with_new(9000), networks=[], **routes, **options)
        (change,) = find_changes([shaped], networks, [], lambda _: None)
        assert change.total[change.origin < 0] == pytest.approx(effects.mean + expected, abs=1e-6)


def test_the_interval_of_a_closure_is_the_models_own_error():
    """With its neighbours shrunk to nothing, the change is minus the closed station's spillover."""
    effects = model().main.engine.surface.networks[1]
    networks = system(STATIONS.drop(LOCAL).assign(passengers=STATIONS["passengers"].where(STATIONS["major"], 1)))
    place = STATIONS.loc[[LOCAL], ["x", "y"]].to_numpy() + 50
    found, own = scenario(networks).at(place).iloc[0], effects.at(place)
    assert found["effect_high"] - found["effect_low"] == pytest.approx(3.92 * own["se_effect"][0], rel=0.15)


def test_few_factors_never_overstate_a_covariance_and_keep_the_rows_asked_for():
    random = np.random.default_rng(0)
    weights, variances = random.normal(size=(300, 200)), np.diag(0.97 ** np.arange(200))
    factors, full = estimate._factors(weights, variances, np.array([299])), weights @ variances @ weights.T
    rest = full - factors @ factors.T
    assert np.linalg.eigvalsh(rest).min() > -1e-8
    assert np.trace(rest) < 0.05 * np.trace(full)
    np.testing.assert_allclose(rest[299], 0, atol=1e-8)


def test_a_small_new_station_lowers_values_and_the_report_says_why():
    found = scenario(system(with_new(200)))
    assert found.displaced == found.total["losing"] > 0
    assert "only its nearest station" in " ".join(scenario_findings(found))
    page = scenario_report(found, scenario_summary(found, {}))
    assert "not a causal estimate" in page
    assert "<b>New" not in page


def test_money_is_the_share_of_the_value_and_bands_add_up():
    networks, frame = system(with_new(60_000)), SALES.assign(area=[np.nan, -1] + [2.0] * 1198)
    found = scenario(networks, frame, quantity="area", bands=[300, 1000])
    columns, value = found.columns, 2 * model().predict(frame, TOWN.coordinates)["value_mean"]
    np.testing.assert_allclose(columns["uplift"][2:], (value * np.expm1(columns["effect"]))[2:])
    assert columns["left_out"][:2].tolist() == ["area is empty", "area is negative"]
    band = pd.cut(np.hypot(*(TOWN.coordinates - (0, 900)).T), [0, 300, 1000, np.inf]).codes
    np.testing.assert_allclose(found.bands["uplift"], [*columns["uplift"].groupby(band).sum(), columns["uplift"].sum()])
    assert scenario(networks, frame, quantity="area", bands=[300, 1000]).bands.equals(found.bands)

    bare = scenario(networks, frame[["age"]])
    np.testing.assert_array_equal(bare.columns["percent"], columns["percent"])
    assert np.isnan(bare.total["uplift"])
    assert "floor_area" in " ".join(bare.warnings)


def test_a_model_of_plain_prices_adds_money_and_survives_a_file(tmp_path):
    sample = sh.make_sample(SALES, TOWN.coordinates, **FIELDS, log_target=False)
    plain = sh.Model.of(
        sh.fit_network_model(sample, system(), choose="full", ranges={"major": 2000, "all": 1200}, eigenvectors=10)
    )
    sh.save_model(plain, tmp_path / "m")
    first, second = (
        sh.station_scenario(own, SALES, TOWN.coordinates, system(with_new(60_000)), value="price").columns
        for own in (plain, sh.load_model(tmp_path / "m"))
    )
    pd.testing.assert_frame_equal(first, second)
    np.testing.assert_allclose(first["uplift"], first["effect"])
    np.testing.assert_allclose(first["percent"], 100 * first["effect"] / SALES["price"])


def test_a_valuation_with_stations_serves():
    valuation = sh.Model.of(fitted("valuation", 1200))
    found = sh.station_scenario(valuation, SALES, TOWN.coordinates, system(edited(major=True)))
    assert found.total["uplift"] > 0


@pytest.mark.parametrize(
    ("kind", "networks", "options", "message"),
    [
        ("esf", system, {}, "has no stations"),
        ("diagnose", system, {}, "has no stations"),
        ("networkmodel", lambda: system(networks=[]), {}, "The model has the networks"),
        ("networkmodel", lambda: system(STATIONS.assign(fast=True), networks=["major", "fast"]), {}, "fast"),
        ("networkmodel", lambda: system(with_new(9000)[-1:].assign(major=True), lines=None), {}, "whole system"),
        ("networkmodel", system, {"bands": [1000, 500]}, "rising distances"),
        ("networkmodel", system, {"value": "worth"}, 'no field "worth"'),
    ],
)
def test_what_does_not_match_is_refused(kind, networks, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.station_scenario(model(kind), SALES, TOWN.coordinates, networks(), **options)
