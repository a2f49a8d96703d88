"""What the network model and `esf` do with correlated residuals, as a user sees it."""

from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spatial_hedonic_plugin import (
    Cancelled,
    InputError,
    build_networks,
    fit_esf,
    fit_network_model,
    fit_network_models,
    make_sample,
    make_samples,
    simulate_city,
)
from spatial_hedonic_plugin.models.network.choice import passes_test
from spatial_hedonic_plugin.models.residuals import estimation

FIELDS = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
QUICK = {"residuals": "correlated", "eigenvectors": 12}


def networks_of(city, tiers=()):
    return build_networks(
        city.stations, city.station_coordinates, station_size="passengers", networks=list(tiers), lines=city.lines
    )


def sample_of(city, **fields):
    return make_sample(city.sales, city.coordinates, **{**FIELDS, **fields})


def with_prices_times(city, factors):
    return replace(city, sales=city.sales.assign(price=city.sales["price"] * factors))


def with_rows(city, rows):
    return replace(city, sales=city.sales.iloc[rows].reset_index(drop=True), coordinates=city.coordinates[rows])


def with_premium(city, network, effect, metres):
    station, distance = network.nearest(city.coordinates)
    return with_prices_times(city, np.exp(effect * np.exp(-distance / network.scale[station] / metres)))


@pytest.fixture(scope="module")
def city():
    """Its stations add nothing."""
    return simulate_city(sales=600, seed=1, network_effects=False, correlated_residuals=True)


@pytest.fixture(scope="module")
def flats():
    return simulate_city(sales=240, seed=2, correlated_residuals=True, flats_per_block=3)


@pytest.fixture(scope="module", params=["esf", "network"])
def fit(request, flats):
    if request.param == "esf":
        return lambda sample, **options: fit_esf(sample, **{**QUICK, **options})
    networks = networks_of(flats)
    return lambda sample, **options: fit_network_model(sample, networks, placebos=9, **{**QUICK, **options})


def test_nothing_depends_on_the_order_of_the_rows(fit, flats):
    """Even where two sales differ only in their group."""
    listed = with_rows(flats, np.arange(270) % 240)
    listed.sales["agent"] = np.arange(270) % 7
    listed = with_prices_times(listed, np.exp(0.1 * (np.arange(270) % 240 % 7)))
    order = np.random.default_rng(0).permutation(270)
    first = fit(sample_of(listed, labels=["agent"]), groups=["agent"])
    second = fit(sample_of(with_rows(listed, order), labels=["agent"]), groups=["agent"])
    for name in first.statistics.keys() - {"residual_moran"}:  # whose nearest neighbours are tied among flats
        assert second.statistics[name] == pytest.approx(first.statistics[name], rel=1e-4, abs=1e-6, nan_ok=True)
    assert_allclose(second.coefficients["std_error"], first.coefficients["std_error"], rtol=1e-4)
    for name in ("fitted", "spatial", "se_spatial"):
        assert_allclose(second.values[name], first.values[name][order], atol=1e-5)


def test_sales_that_are_listed_twice_count_once(fit, flats):
    once = fit(sample_of(flats)).coefficients
    twice = fit(sample_of(with_rows(flats, np.arange(480) % 240))).coefficients
    assert_allclose(twice[["estimate", "std_error"]], once[["estimate", "std_error"]], rtol=0.02)


@pytest.mark.parametrize("groups", [[], ["agent"]])
def test_the_spatial_effect_and_its_errors_describe_the_truth(city, groups):
    """Large effects of groups must not pass for noise."""
    agent = np.arange(600) % 12
    city = with_prices_times(city, np.exp(0.15 * agent * len(groups)))
    city.sales["agent"] = agent
    values = fit_esf(sample_of(city, labels=groups), groups=groups, **QUICK).values
    truth = city.sales["true_spatial"] + city.sales["true_local"]
    errors = values["spatial"] - truth
    assert errors.std() < 0.55 * truth.std()
    assert 0.9 < np.mean(np.abs(errors) < 1.96 * values["se_spatial"]) < 0.99


@pytest.mark.parametrize("noise", ["heavy", "normal"])
def test_a_mistyped_price_beside_a_station_makes_no_premium_and_hardly_moves_its_neighbours(city, noise, monkeypatch):
    networks = networks_of(city)
    mistyped = networks["all"].nearest(city.coordinates)[1].argmin()
    if noise == "normal":  # as in a large sample, the covariance is estimated from only some of the places
        monkeypatch.setattr(estimation, "MAX_PLACES", 250)
        prices = np.exp(city.sales["true_log_price"] + np.random.default_rng(0).normal(0, 0.1, 600))
        city = replace(city, sales=city.sales.assign(price=prices))
    factors = np.where(np.arange(600) == mistyped, 100, 1)
    right, wrong = (
        fit_network_model(sample_of(typed), networks, placebos=0, **QUICK)
        for typed in (city, with_prices_times(city, factors))
    )
    assert right.chosen.name == wrong.chosen.name == "SM"
    neighbours = np.argsort(np.hypot(*(city.coordinates - city.coordinates[mistyped]).T))[1:6]
    moved = wrong.values["spatial"] - right.values["spatial"]
    assert np.abs(moved[neighbours]).max() < 0.05 * np.log(100)
    assert wrong.values["residual"][mistyped] > 0.9 * np.log(100)


def test_a_wild_price_does_not_hide_the_correlation_of_unlogged_prices(city):
    wild = with_prices_times(city, np.where(np.arange(600) == 7, 1e4, 1))
    right, wrong = (fit_esf(sample_of(typed, log_target=False), **QUICK) for typed in (city, wild))
    moved = wrong.values["spatial"] - right.values["spatial"]
    assert np.sqrt(np.mean(np.square(moved))) < 0.25 * right.values["spatial"].std()


def test_automatic_gives_exactly_the_published_result_on_the_default_city():
    city = simulate_city()
    sample = sample_of(city)
    networks = networks_of(city, ["major"])
    automatic = fit_network_model(sample, networks)
    published = fit_network_model(sample, networks, residuals="independent")
    assert automatic.details["residuals"] == "independent"
    assert automatic.warnings == published.warnings
    np.testing.assert_equal(automatic.statistics, published.statistics)
    np.testing.assert_equal(dict(automatic.values), dict(published.values))
    pd.testing.assert_frame_equal(automatic.coefficients, published.coefficients, check_exact=True)


def test_of_four_networks_only_the_real_one_is_kept_and_stands_out_among_its_placebos(city):
    position = np.arange(len(city.stations))
    tiered = replace(city, stations=city.stations.assign(east=position % 4 == 0, west=position % 4 == 1))
    networks = networks_of(tiered, ["major", "east", "west"])
    sample = sample_of(with_premium(tiered, networks["major"], 1.0, 1000))
    ranges = {network.name: 1000.0 for network in networks}
    result = fit_network_model(sample, networks, ranges=ranges, **{**QUICK, "residuals": "automatic"})

    assert result.chosen.name == "SM+major"
    assert sorted(len(fit.details["networks"]) for fit in result.fits) == [0, 0, *[1] * 4, *[2] * 3, *[3] * 4, 4]
    mean = result.chosen.coefficients["network[major]"]
    assert abs(mean["estimate"] - 1) < 2.5 * mean["std_error"]
    assert "major" in result.details["published"]["chosen"]
    assert result.statistics["placebo_p[major]"] == 0.01
    for name, scores in result.details["placebos"].items():
        assert len(scores["made_up"]) == 99
        as_far = np.abs([scores["real"], *scores["made_up"]]) >= abs(scores["real"])
        assert result.statistics[f"placebo_p[{name}]"] == as_far.mean()


@pytest.mark.parametrize("residuals", ["independent", "correlated"])
def test_stations_that_add_nothing_do_not_stand_out_among_their_placebos(city, residuals):
    result = fit_network_model(sample_of(city), networks_of(city), placebos=39, **{**QUICK, "residuals": residuals})
    assert result.statistics["placebo_p[all]"] > 0.05


@pytest.mark.parametrize("placebos", [-1, 2.5, 10_000, np.nan, np.inf, "9"])
def test_an_impossible_number_of_placebos_is_refused(flats, placebos):
    with pytest.raises(InputError, match="number of placebos"):
        fit_network_model(sample_of(flats), networks_of(flats), placebos=placebos)


def test_an_unknown_kind_of_residuals_is_refused(fit, flats):
    with pytest.raises(InputError, match="residuals"):
        fit(sample_of(flats), residuals="robust")


def test_esf_on_flats_warns_by_default_and_finds_what_varies_with_correlated_residuals():
    city = simulate_city(sales=1500, network_effects=False, flats_per_block=10)
    eastwards = np.tanh(city.coordinates[:, 0] / 6000)
    area = np.log(city.sales["floor_area"])
    sample = sample_of(with_prices_times(city, np.exp(0.25 * eastwards * (area - area.mean()))))
    options = {"varying": ["age", "floor_area"], "eigenvectors": 30}
    default = fit_esf(sample, **options)
    assert any("Set Residuals to correlated" in warning for warning in default.warnings)
    assert default.chosen.details["bic_gain"]["age"] > 0

    result = fit_esf(sample, residuals="automatic", **options)
    gains = result.chosen.details["bic_gain"]
    assert gains["age"] < 0 < gains["log(floor_area)"]
    assert result.warnings == ()
    age = result.chosen.coefficients["age"]
    assert abs(age["estimate"] - city.truth["coefficients"]["age"]) < 2.5 * age["std_error"]


@pytest.fixture(scope="module")
def years():
    """Only in the last do neighbours share their residuals."""
    city = simulate_city(sales=750, seed=5, years=3, flats_per_block=5)
    independent = city.sales["true_log_price"] - city.sales["true_block"] - city.sales["true_spatial"]
    shared = 2 * city.sales["true_block"] * (city.sales["year"] == 2020)
    prices = np.exp(independent + shared + np.random.default_rng(0).normal(0, 0.1, 750))
    return city.sales.assign(price=prices), city.coordinates, networks_of(city)


def test_all_years_get_correlated_residuals_if_one_needs_them(years):
    sales, points, networks = years
    samples = make_samples(sales, points, split_by="year", **FIELDS)
    options = {"ranges": {"all": 1200.0}, "eigenvectors": 8, "placebos": 0}
    alone = [fit_network_model(sample, networks, **options) for sample in samples]
    assert [result.details["residuals"] for result in alone] == ["independent", "independent", "correlated"]
    results = fit_network_models(samples, networks, **options).results
    assert [result.details["residuals"] for result in results] == ["correlated"] * 3
    assert results[0].details["published"]["chosen"] == alone[0].chosen.name
    assert_array_equal(results[2].values["fitted"], alone[2].values["fitted"])


def test_smoothed_ranges_with_correlated_residuals_are_the_same_in_a_process_pool(years):
    sales, points, networks = years
    samples = make_samples(sales, points, split_by="year", **FIELDS)
    options = {"smooth_ranges": True, "choose": "full", "eigenvectors": 8, "placebos": 9}
    here = fit_network_models(samples, networks, **options)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pooled = fit_network_models(samples, networks, executor=pool, **options)
    assert len(here.results) == len(pooled.results) == 3
    for expected, result in zip(here.results, pooled.results):
        assert result.details["residuals"] == "correlated"
        assert result.chosen.details["networks"]["all"]["range_source"] == "smoothed"
        assert result.statistics == pytest.approx(expected.statistics, rel=1e-6, nan_ok=True)


def test_progress_rises_to_one_and_can_be_cancelled_at_every_stage(fit, flats):
    sample = sample_of(flats)
    fractions = []
    fit(sample, progress=fractions.append, residuals="automatic")
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (pytest.approx(0, abs=0.1), 1)
    assert np.diff(fractions).max() < 0.25

    for stage in (0.15, 0.25, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99):
        refused = []

        def cancel(fraction, stage=stage, refused=refused):
            if fraction >= stage:
                refused.append(fraction)
                raise Cancelled

        with pytest.raises(Cancelled):
            fit(sample, progress=cancel, residuals="automatic")
        assert len(refused) == 1


ROW = np.arange(240)
AWKWARD = {
    "five spots": lambda sales, points: (sales, points[ROW % 5 * 3], {}),
    "a line": lambda sales, points: (sales, np.column_stack([50.0 * ROW - 6000, 0.0 * ROW]), {}),
    "a grid": lambda sales, points: (sales, 800.0 * np.column_stack(np.divmod(ROW, 16)) - 6000, {}),
    "almost one spot": lambda sales, points: (sales, points + 1e-4 * (ROW % 3)[:, None], {}),
    "many equal prices": lambda sales, points: (sales.assign(price=sales["price"].where(ROW % 5 > 1, 2e5)), points, {}),
    "no noise": lambda sales, points: (sales.assign(price=np.exp(sales["true_log_price"])), points, {}),
    "unlogged": lambda sales, points: (sales.assign(price=1e4 * sales["price"]), points, {"log_target": False}),
    "no predictors": lambda sales, points: (sales, points, {"predictors": [], "log_predictors": [], "categories": []}),
}


def assert_sound(result):
    assert result.details["residuals"] == "correlated"
    assert np.isfinite(result.coefficients[["estimate", "std_error"]]).all(axis=None)
    assert (result.coefficients["std_error"] > 0).all()
    assert np.isfinite([result.statistics[name] for name in ("bic", "sigma", "loo_rmse", "residual_long_range")]).all()
    assert np.isfinite([result.values[name] for name in ("fitted", "spatial", "se_spatial")]).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_input_gives_a_sound_result(fit, flats, case):
    sales, points, fields = AWKWARD[case](flats.sales, flats.coordinates)
    assert_sound(fit(make_sample(sales, points, **{**FIELDS, **fields})))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rows", [6, 14, 24])
def test_very_few_places_give_a_sound_result_or_are_refused(fit, city, rows):
    with suppress(InputError):
        assert_sound(fit(sample_of(with_rows(city, np.arange(rows)), categories=[])))


@pytest.mark.parametrize(
    "log_price",
    [lambda age: 12 + (ROW % 5 < 2) * age / 50, lambda age: 12 - age / 50 + (ROW == 3)],
)
def test_prices_of_which_most_have_no_noise_are_refused(fit, flats, log_price):
    sample = make_sample(flats.sales.assign(price=np.exp(log_price(flats.sales["age"]))), flats.coordinates, **FIELDS)
    with pytest.raises(InputError, match="Most prices are the same, or follow exactly"):
        fit(sample)


def test_automatic_keeps_the_published_model_where_correlated_residuals_cannot_be_fitted():
    flats = simulate_city(sales=600, network_effects=False, flats_per_block=10)
    prices = np.where(pd.factorize(flats.sales["block"])[0] % 5 < 3, 250_000, flats.sales["price"])
    sample = make_sample(flats.sales.assign(price=prices), flats.coordinates, **FIELDS)
    result = fit_network_model(sample, networks_of(flats), eigenvectors=12)
    assert result.details["residuals"] == "independent"
    assert "could not be fitted" in result.warnings[-1]


def test_a_network_needs_both_a_clear_mean_and_a_better_fit():
    assert passes_test(mean_z=-3.1, likelihood_ratio=9.5)
    assert not passes_test(mean_z=3.3, likelihood_ratio=3.8)  # as when it only cancels part of another network
    assert not passes_test(mean_z=1.3, likelihood_ratio=19)  # as when one station stands beside odd prices


@pytest.mark.parametrize("options", [{"groups": ["agent"]}, {"varying": ["a", "b"], "force_varying": True}])
def test_effects_that_are_not_smooth_raise_no_alarm_of_correlation(options):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 10_000, (1000, 2))
    sales = pd.DataFrame({"a": rng.normal(size=1000), "b": rng.normal(size=1000), "agent": np.arange(1000) % 100})
    slopes = sales["a"] * np.sin(points[:, 0] / 700) + sales["b"] * np.sin(points[:, 1] / 700)
    effects = rng.normal(size=100)[sales["agent"]] if "groups" in options else slopes
    sales["price"] = np.exp(12 + 0.2 * effects + rng.normal(0, 0.1, 1000))
    sample = make_sample(sales, points, target="price", predictors=["a", "b"], labels=["agent"])
    assert not fit_esf(sample, eigenvectors=60, **options).details.get("ignores_correlation")


def test_a_year_whose_correlated_residuals_cannot_be_fitted_keeps_the_published_model():
    city = simulate_city(sales=800, years=2, network_effects=False, flats_per_block=10)
    last = city.sales["year"] == city.sales["year"].max()
    city.sales.loc[last & (pd.factorize(city.sales["block"])[0] % 4 < 3), "price"] = 250_000
    samples = make_samples(city.sales, city.coordinates, split_by="year", **FIELDS)
    study = fit_network_models(samples, networks_of(city), eigenvectors=12, placebos=0)
    assert [result.details["residuals"] for result in study.results] == ["correlated", "independent"]
    assert study.columns["fitted"].notna().all()
    assert "could not be fitted" in study.warnings[-1]
