from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.spatial.distance import cdist

from benchmarks.network_recovery import comparisons, fit_city
from spatial_hedonic_plugin import (
    Cancelled,
    InputError,
    build_networks,
    fit_network_model,
    fit_network_models,
    make_sample,
    make_samples,
    moran_eigenvectors,
    simulate_city,
    summarise,
)
from spatial_hedonic_plugin.models.esf.structure import MixedModelStructure
from spatial_hedonic_plugin.models.network.candidates import CandidateModels, network_subsets
from spatial_hedonic_plugin.models.network.years import local_linear_smooth
from spatial_hedonic_plugin.progress import silent
from spatial_hedonic_plugin.report.findings import findings

FIELDS = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"]}
RANGES = {"major": 2500.0, "all": 1200.0}


def networks_of(city, stations=None, shift=0, **options):
    return build_networks(
        city.stations if stations is None else stations,
        city.station_coordinates + shift,
        station_id="name",
        station_size="passengers",
        lines=[line + shift for line in city.lines],
        line_fields=city.line_fields,
        speed_field="speed_kmh",
        **{"networks": ["major"], **options},
    )


@pytest.fixture(scope="module")
def town():
    """Small enough for n × n formulas, with station effects large enough that few variances are zero."""
    city = simulate_city(sales=260, seed=3)
    networks = networks_of(city)
    rng = np.random.default_rng(0)
    for network in networks:
        station, distance = network.nearest(city.coordinates)
        effects = rng.normal(0.5, 0.4, len(network)) + network.eigenvectors @ rng.normal(0, network.eigenvalues)
        city.sales["price"] *= np.exp(
            effects[station] * np.exp(-distance / network.scale[station] / RANGES[network.name])
        )
    return city, make_sample(city.sales, city.coordinates, categories=["use"], **FIELDS), networks


class Equation9:
    """The paper's model, with every matrix written out."""

    def __init__(self, sample, networks, kernel_range):
        self.sample, self.networks = sample, list(networks)
        distances = cdist(sample.coordinates, sample.coordinates)
        self.values, self.vectors = textbook.moran_eigenpairs(np.exp(-distances / kernel_range))

    def spillover(self, network, range_):
        distances = cdist(self.sample.coordinates, network.coordinates)
        nearest = distances == distances.min(axis=1, keepdims=True)
        return nearest * np.exp(-distances / (range_ * network.scale))

    def fit(self, p, ranges, restricted):
        """`p` holds tau and alpha, then tau, alpha and nu of each network."""
        x, z, variances = [self.sample.design], [self.vectors], [p[0] ** 2 * (self.values / self.values[0]) ** p[1]]
        for network, range_, (tau, alpha, nu) in zip(self.networks, ranges, np.reshape(p[2:], (-1, 3))):
            w = self.spillover(network, range_)
            x.append(w.sum(axis=1, keepdims=True))
            z += [w @ network.eigenvectors, w]
            alpha = alpha if len(network.eigenvalues) > 2 else 1
            variances += [tau**2 * (network.eigenvalues / network.eigenvalues[0]) ** alpha, [nu**2] * len(network)]
        return textbook.mixed_model(
            self.sample.response, np.hstack(x), np.hstack(z), np.concatenate(variances), restricted
        )

    def parameters(self, statistics):
        """Those that the reported standard deviations and alphas stand for."""

        def pair(prefix, suffix, values, places):
            alpha = np.nan_to_num(statistics[f"{prefix}_alpha{suffix}"], nan=1)
            total = np.sum((values / values[0]) ** alpha)
            return [statistics[f"{prefix}_sd{suffix}"] / statistics["sigma"] * np.sqrt(places / total), alpha]

        p = pair("spatial", "", self.values, len(self.sample))
        for network in self.networks:
            p += pair("dependence", f"[{network.name}]", network.eigenvalues, len(network))
            p.append(statistics[f"station_sd[{network.name}]"] / statistics["sigma"])
        return np.array(p)

    @property
    def bounds(self):
        return [(0, 100), (0, 20)] + [(0, 100), (0, 20), (0, 100)] * len(self.networks)


def test_given_ranges_give_the_dense_reml_fit_of_equation_9(town):
    _, sample, networks = town
    result = fit_network_model(sample, networks, ranges=RANGES, choose="full")
    paper = Equation9(sample, networks, result.statistics["kernel_range"])
    ours = paper.parameters(result.statistics)
    dense = paper.fit(ours, RANGES.values(), True)
    best = textbook.minimise(lambda p: paper.fit(p, RANGES.values(), True).deviance, ours * 0.7 + 0.3, paper.bounds)
    assert dense.deviance < best.fun + 1e-5
    assert result.statistics["restricted_log_likelihood"] == pytest.approx(-dense.deviance / 2, abs=1e-5)
    assert_allclose(result.coefficients["estimate"], dense.beta, rtol=1e-6)
    assert_allclose(result.coefficients["std_error"], np.sqrt(np.diag(dense.covariance)[-7:]), rtol=1e-6)

    loadings = linalg.block_diag(
        paper.vectors, *(np.hstack([network.eigenvectors, np.eye(len(network))]) for network in networks)
    )
    means = linalg.block_diag(np.zeros((len(sample), 5)), *(np.ones((len(network), 1)) for network in networks))
    rows = np.hstack([loadings, means])
    effects, errors = rows @ np.r_[dense.random, dense.beta], np.sqrt(np.diag(rows @ dense.covariance @ rows.T))
    stations = result.tables["stations"]
    assert_allclose(np.r_[result.values["spatial"], stations["effect"]], effects, atol=1e-6)
    assert_allclose(result.values["se_spatial"], errors[: len(sample)], atol=1e-6)
    bounds = [(0, 100), (0, 20)] + [(0, 100), (0, 20), (0.01, 100)] * 2
    penalised = textbook.minimise(
        lambda p: paper.fit(p, RANGES.values(), True).deviance - 2 * np.log(p[4::3]).sum(), ours + 0.1, bounds
    )
    boundary_avoiding = paper.fit(penalised.x, RANGES.values(), True)
    squares = (
        np.diag(rows @ boundary_avoiding.covariance @ rows.T)
        + (rows @ np.r_[boundary_avoiding.random, boundary_avoiding.beta] - effects) ** 2
    )
    assert_allclose(stations["se_effect"], np.sqrt(squares[len(sample) :]), rtol=1e-3)
    for network in networks:
        w = paper.spillover(network, RANGES[network.name])
        table = stations[stations["network"] == network.name]
        mean = result.chosen.coefficients[f"network[{network.name}]"]["estimate"]
        assert_allclose(result.values[f"effect_{network.name}"], w @ table["effect"], atol=1e-12)
        assert_allclose(result.values[f"se_effect_{network.name}"], w @ table["se_effect"], atol=1e-12)
        assert_allclose(result.values[f"network_{network.name}"], w @ (mean + table["dependence"]), atol=1e-12)
        assert_allclose(result.values[f"station_{network.name}"], w @ (mean + table["own"]), atol=1e-12)
    assert result.statistics["rmse"] == pytest.approx(np.sqrt(np.mean(result.values["residual"] ** 2)))


@pytest.mark.parametrize("criterion", ["ml", "restricted"])
def test_range_and_its_interval_equal_those_of_the_dense_likelihood(town, criterion):
    city, sample, _ = town
    networks = networks_of(city, networks=[])
    statistics = fit_network_model(sample, networks, range_criterion=criterion, choose="full").statistics
    paper, restricted = Equation9(sample, networks, statistics["kernel_range"]), criterion == "restricted"
    start = paper.parameters(statistics)

    def deviance(p):
        return paper.fit(p[:-1], np.exp(p[-1:]), restricted).deviance

    best = textbook.minimise(deviance, [*start, np.log(statistics["range[all]"]) + 0.3], [*paper.bounds, (5, 11)])
    assert statistics["range[all]"] == pytest.approx(np.exp(best.x[-1]), rel=1e-3)
    assert statistics["restricted_log_likelihood" if restricted else "log_likelihood"] == pytest.approx(
        -best.fun / 2, abs=1e-4
    )
    end = textbook.minimise(lambda p: deviance([*p, np.log(statistics["range_high[all]"])]), best.x[:-1], paper.bounds)
    assert end.fun - best.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.05)


@pytest.mark.parametrize("restricted", [True, False])
def test_gradient_in_three_ranges_equals_central_differences(town, restricted):
    city, sample, _ = town
    networks = networks_of(
        city, city.stations.assign(bus=np.arange(len(city.stations)) % 3 == 0), networks=["major", "bus"]
    )
    subset = ("major", "bus", "all")
    candidates = CandidateModels(
        MixedModelStructure(sample, moran_eigenvectors(sample.coordinates), ["age"], ["age"]),
        list(networks),
        {subset: {}},
        silent,
    )
    objective = candidates.search(subset, restricted=restricted, progress=silent).objective
    start = objective.start(np.log([3000, 800, 1500]))
    numeric = [
        (objective.deviance(start + h) - objective.deviance(start - h)) / 2e-5 for h in 1e-5 * np.eye(len(start))
    ]
    assert_allclose(objective.at(start).gradient, numeric, rtol=1e-5, atol=1e-5)


def test_spatial_model_equals_dense_reml_and_is_close_to_spmoran(baltimore, baltimore_answers):
    points = baltimore[["x", "y"]].to_numpy()
    sample = make_sample(baltimore, points, target="price", predictors=["nroom", "age"], log_predictors=["sqft"])
    fit = fit_network_model(sample, build_networks(pd.DataFrame(index=range(4)), points[:200:50] + 1)).fits[1]
    paper = Equation9(sample, [], textbook.longest_link(points))
    dense = paper.fit(textbook.minimise(lambda p: paper.fit(p, [], True).deviance, [1, 1], paper.bounds).x, [], True)
    ours, spmoran = pd.DataFrame(fit.coefficients).T, baltimore_answers["re_esf"]
    assert_allclose(ours["estimate"], dense.beta, rtol=1e-4)
    assert fit.statistics["restricted_log_likelihood"] == pytest.approx(-dense.deviance / 2, abs=1e-6)
    # spmoran departs from the textbook by up to 0.4% in coefficients, 4% in errors and 0.3 in the likelihood.
    assert_allclose(ours["estimate"], list(spmoran["estimate"].values()), rtol=0.004)
    assert_allclose(ours["std_error"], list(spmoran["std_error"].values()), rtol=0.042)
    assert fit.statistics["restricted_log_likelihood"] == pytest.approx(spmoran["restricted_log_likelihood"], abs=0.3)


def test_truth_is_recovered_over_simulated_cities():
    cities = [simulate_city(sales=1000, seed=seed) for seed in range(40)]
    rows = [row for city in cities for row in comparisons(city, fit_city(city, "full"))]
    table = pd.DataFrame(rows, columns=["quantity", "truth", "estimate", "covered"]).astype({"covered": float})
    medians = table.groupby("quantity")[["truth", "estimate"]].median()
    assert_allclose(medians["estimate"], medians["truth"], rtol=0.2)
    assert 0.89 < table["covered"].mean() < 0.99


@pytest.mark.parametrize("seed", range(5))
def test_no_network_is_chosen_where_none_has_an_effect(seed):
    result = fit_city(simulate_city(sales=600, seed=seed, network_effects=False), "bic")
    assert result.chosen.name == "SM"
    assert not result.values["transport"].any()


def test_linear_model_is_chosen_where_place_does_not_matter(town):
    city, _, networks = town
    sales = city.sales.assign(price=np.exp(np.random.default_rng(0).normal(city.sales["age"] / 50, 0.1)))
    sample = make_sample(sales, city.coordinates, **FIELDS)
    result = fit_network_model(sample, networks)
    assert result.chosen.name == "LM"
    assert_allclose(
        result.values["fitted"], sample.design @ np.linalg.lstsq(sample.design, sample.response, rcond=None)[0]
    )


def test_result_ignores_row_order_origin_and_the_units_of_fields(town):
    city, sample, networks = town
    sales = city.sales.assign(price=city.sales["price"] * 1000, age=(2020 - city.sales["age"]) * 365)[::-1]
    other = make_sample(sales, city.coordinates[::-1] + 3e6, categories=["use"], **FIELDS)
    first, second = fit_network_model(sample, networks), fit_network_model(other, networks_of(city, shift=3e6))
    assert_allclose(second.columns["value"].sort_index() / 1000, first.columns["value"], rtol=1e-5)
    assert_allclose(first.at(city.coordinates), first.columns.iloc[:, 3:], atol=1e-12)


def test_candidates_have_every_combination_of_up_to_three_networks():
    assert network_subsets(["major", "all"]) == [(), ("major",), ("all",), ("major", "all")]
    assert [len(network_subsets("abcd"[:count])) for count in (1, 3, 4)] == [2, 8, 10]


def test_one_station_is_a_network(town):
    city, sample, _ = town
    stations = city.stations.assign(hub=city.stations["passengers"] == city.stations["passengers"].max())
    result = fit_network_model(sample, networks_of(city, stations, networks=["hub"], all_stations=False), choose="full")
    row = result.tables["stations"].iloc[0]
    assert row[["effect", "se_effect"]].tolist() == pytest.approx(result.coefficients.iloc[-1, :2].tolist(), rel=1e-4)
    assert result.statistics["station_sd[hub]"] == 0


def test_progress_rises_to_one_and_can_cancel(town):
    _, sample, networks = town
    seen = []
    fit_network_model(sample, networks, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1

    def cancel(fraction):
        if fraction > 0.4:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_network_model(sample, networks, progress=cancel)


@pytest.mark.parametrize(
    ("network_options", "options", "message"),
    [
        ({"shift": 500_000}, {}, '"major" are far from all sites'),
        ({}, {"ranges": {"rapid": 100}}, "the networks are: major, all"),
        ({}, {"ranges": {"all": -1}}, "positive number of metres"),
        ({}, {"ranges": {"all": 1.2}}, "Ranges are in metres"),
        ({"networks": ["every"]}, {}, '"every" and "all" give every site the same nearest station'),
    ],
)
def test_bad_input_is_named(town, network_options, options, message):
    city, sample, _ = town
    with pytest.raises(InputError, match=message):
        fit_network_model(sample, networks_of(city, city.stations.assign(every=1), **network_options), **options)


def test_a_predictor_computed_from_the_price_is_named(town):
    _, sample, networks = town
    with pytest.raises(InputError, match="reproduce the price exactly"):
        fit_network_model(replace(sample, response=2 * sample.design[:, 1]), networks)


def test_smoother_keeps_a_trend_and_damps_a_doubtful_year():
    years, errors = np.array([1990.0, 1991, 1992, 1994, 1995, 1996]), np.full(6, 0.2)
    trend = 0.05 * (years - 1990)
    assert_allclose([local_linear_smooth(years, trend, errors, year) for year in years], trend, atol=1e-12)
    assert local_linear_smooth(years, trend + 2 * (years == 1992), errors + 3 * (years == 1992), 1992) == pytest.approx(
        0.1, abs=0.01
    )


def test_smoothed_years_are_refitted_at_steadier_ranges():
    city = simulate_city(sales=3000, years=6, seed=1)
    samples, networks = make_samples(city.sales, city.coordinates, split_by="year", **FIELDS), networks_of(city)
    study = fit_network_models(samples, networks, smooth_ranges=True, choose="full", eigenvectors=40)
    raw = np.log([result.chosen.details["networks"]["all"]["raw_range"] for result in study.results])
    smoothed = np.log([result.statistics["range[all]"] for result in study.results])
    assert np.abs(np.diff(smoothed, 2)).sum() < np.abs(np.diff(raw, 2)).sum() / 3
    last = study.results[-1]
    alone = fit_network_model(last.sample, networks, choose="full", eigenvectors=40)
    assert np.exp(raw[-1]) == pytest.approx(alone.statistics["range[all]"], rel=1e-3)
    assert last.statistics["parameters"] == alone.statistics["parameters"]
    ranges = {name: last.statistics[f"range[{name}]"] for name in RANGES}
    given = fit_network_model(last.sample, networks, ranges=ranges, choose="full", eigenvectors=40)
    assert_allclose(study.columns["fitted"][last.sample.rows], given.values["fitted"], atol=1e-5)


def test_smoothing_needs_years(town):
    city, _, networks = town
    with pytest.raises(InputError, match="each with its own year"):
        fit_network_models(
            make_samples(city.sales, city.coordinates, split_by="use", **FIELDS), networks, smooth_ranges=True
        )


def scattered(points, stations, response):
    sample = make_sample(pd.DataFrame({"price": np.exp(response)}), points, target="price")
    result = fit_network_model(
        sample, build_networks(pd.DataFrame(index=range(len(stations))), stations), residuals="independent"
    )
    return result, " ".join(findings(summarise(result)))


def test_flats_that_share_a_price_level_put_the_finding_in_doubt():
    rng = np.random.default_rng(1)
    buildings, levels = rng.uniform(0, 1e4, (150, 2)), rng.normal(10, 0.15, 150)
    response = np.repeat(levels, 20) + rng.normal(0, 0.1, 3000)
    result, finding = scattered(np.repeat(buildings, 20, axis=0), rng.uniform(0, 1e4, (15, 2)), response)
    assert "Set Residuals to automatic or correlated" in result.warnings[-1]
    assert "even made-up stations can seem to matter" in finding


def test_an_effect_that_never_fades_is_not_quoted_as_a_premium():
    rng = np.random.default_rng(0)
    points, stations = rng.uniform(0, 1e4, (2000, 2)), rng.uniform(0, 1e4, (60, 2))
    response = 0.4 * np.exp(-cdist(points, stations).min(axis=1) / 2500) + rng.normal(0, 0.02, 2000)
    result, finding = scattered(points, stations, response)
    assert result.statistics["range_low[all]"] < 2500
    assert not result.statistics["range_high[all]"] < 2500
    assert "hardly fades" in finding
    assert "dearer" not in finding
