import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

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


def test_correlated_residuals_have_the_stated_distribution_and_change_nothing_else():
    city = simulate_city(sales=4000, correlated_residuals=True)
    plain = simulate_city(sales=4000)
    sales, truth = city.sales, city.truth
    unchanged = plain.sales.columns.drop(["price", "true_log_price"])
    pd.testing.assert_frame_equal(sales[unchanged], plain.sales[unchanged])
    np.testing.assert_allclose(sales["true_log_price"], plain.sales["true_log_price"] + sales["true_local"])

    noise = np.log(sales["price"]) - sales["true_log_price"]
    student = stats.t(truth["noise_df"], scale=truth["sigma"] / stats.t(truth["noise_df"]).std())
    assert stats.kstest(noise, student.cdf).pvalue > 0.01

    ranges_apart = pdist(city.coordinates) / truth["local_range"]
    semivariances = pdist(sales[["true_local"]], "sqeuclidean") / (2 * truth["local_sd"] ** 2)
    for low, high in ((0, 0.3), (0.8, 1.2), (3, 4)):
        pairs = (low < ranges_apart) & (ranges_apart < high)
        assert semivariances[pairs].mean() == pytest.approx(1 - np.exp(-ranges_apart[pairs]).mean(), rel=0.15)


def test_flats_share_their_block():
    city = simulate_city(sales=2002, flats_per_block=5)
    sales = city.sales.assign(x=city.coordinates[:, 0])
    blocks = sales.groupby("block")
    assert blocks.size().tolist() == [5] * 400 + [2]
    assert (blocks[["x", "age", "use", "true_block"]].nunique() == 1).all(axis=None)
    assert (blocks["floor_area"].nunique() > 1).all()
    assert sales["x"].nunique() == 401
    assert blocks["true_block"].first().std() == pytest.approx(city.truth["block_sd"], rel=0.1)
    noise = np.log(sales["price"]) - sales["true_log_price"]
    assert abs(noise.corr(sales["true_block"])) < 0.07


@pytest.mark.parametrize(
    "options",
    [
        {"sales": 0},
        {"sales": 10**9},
        {"years": 0},
        {"seed": -1},
        {"sales": 20, "years": 5},
        {"flats_per_block": 0},
        {"flats_per_block": 2.5},
        {"sales": 20, "flats_per_block": 20},
    ],
)
def test_impossible_cities_are_refused(options):
    with pytest.raises(InputError):
        simulate_city(**options)
