import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from spatial_hedonic_plugin import InputError, build_networks, simulate_city


def networks_of(city):
    return build_networks(
        city.stations,
        city.station_coordinates,
        station_id="name",
        networks=["major"],
        lines=city.lines,
        line_fields=city.line_fields,
        speed_field="speed_kmh",
    )


@pytest.mark.parametrize("years", [1, 6])
def test_prices_follow_equation_9_with_the_stated_truth(years):
    city = simulate_city(sales=6000, seed=4, years=years)
    sales, truth, b = city.sales, city.truth, city.truth["coefficients"]
    expected = b["intercept"] + b["log(floor_area)"] * np.log(sales["floor_area"]) + b["age"] * sales["age"]
    expected += sales["true_spatial"] + [b.get(f"use={use}", 0) for use in sales["use"]]
    for name, stops in (("major", city.stations["major"]), ("all", city.stations["passengers"] > 0)):
        stations, distance = city.stations[stops], cdist(city.coordinates, city.station_coordinates[stops])
        nearest = stations.iloc[distance.argmin(axis=1)].reset_index()
        ranges = sales["year"].map(truth[f"yearly_range[{name}]"])
        ranges *= np.sqrt(nearest["passengers"] / stations["passengers"].max())
        effect = b[f"network[{name}]"] + nearest[f"true_dependence_{name}"] + nearest[f"true_own_{name}"]
        expected += np.exp(-distance.min(axis=1) / ranges) * effect
        assert np.mean(list(truth[f"yearly_range[{name}]"].values())) == pytest.approx(truth[f"range[{name}]"])
    np.testing.assert_allclose(sales["true_log_price"], expected)
    assert (np.log(sales["price"]) - expected).std() == pytest.approx(truth["sigma"], rel=0.04)
    assert sales["year"].value_counts().tolist() == [6000 // years] * years


def test_station_effects_have_the_stated_distributions():
    scores, independent = [], []
    for seed in range(40):
        city = simulate_city(sales=10, seed=seed)
        networks = networks_of(city)
        assert networks.warnings == ()
        assert [(len(tier), networks.statistics[f"parts[{tier.name}]"]) for tier in networks] == [(13, 1), (55, 1)]
        network, stations = networks["all"], city.stations.iloc[networks.stations.first_record]
        gamma = network.eigenvectors.T @ stations["true_dependence_all"].to_numpy()
        np.testing.assert_allclose(network.eigenvectors @ gamma, stations["true_dependence_all"], atol=1e-12)
        variance = network.eigenvalues / network.eigenvalues.sum() * 55 * city.truth["dependence_sd[all]"] ** 2
        scores += list(gamma / np.sqrt(variance))
        independent += list(stations["true_own_all"] / city.truth["station_sd[all]"])
    for draws in (scores, independent):
        assert np.std(draws) == pytest.approx(1, abs=3 / np.sqrt(2 * len(draws)))


def test_without_network_effects_only_they_are_gone():
    city, plain = simulate_city(sales=200), simulate_city(sales=200, network_effects=False)
    transport = city.sales["true_effect_major"] + city.sales["true_effect_all"]
    np.testing.assert_allclose(np.log(city.sales["price"] / plain.sales["price"]), transport, atol=1e-4)
    assert plain.truth["coefficients"]["network[major]"] == plain.truth["station_sd[all]"] == 0


def test_a_seed_gives_one_city_and_another_seed_another():
    city = simulate_city(sales=50, seed=1)
    pd.testing.assert_frame_equal(city.sales, simulate_city(sales=50, seed=1).sales)
    assert not np.allclose(city.station_coordinates, simulate_city(sales=50, seed=2).station_coordinates)


@pytest.mark.parametrize(
    "options", [{"sales": 0}, {"sales": 10**9}, {"years": 0}, {"seed": -1}, {"sales": 20, "years": 5}]
)
def test_impossible_cities_are_refused(options):
    with pytest.raises(InputError):
        simulate_city(**options)
