"""The reports of fits with correlated residuals, and effects that are quoted where there are sales."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spatial_hedonic_plugin import fit_esf, make_sample, render_report, summarise
from spatial_hedonic_plugin.models.network.nearby import near_distance
from spatial_hedonic_plugin.report.findings import findings
from spatial_hedonic_plugin.report.sections.network_plots import bic_over_groups
from spatial_hedonic_plugin.report.trends import GroupAxis


@pytest.fixture
def summary(correlated):
    """Of the last year, to be edited. Both models support both networks, and have the same estimates."""
    summary = summarise(correlated.main)
    full = summary["fits"][-1]
    for network in ("all", "major"):
        full["coefficients"][f"network[{network}]"].update(estimate=0.2, low=0.1, high=0.3)
        full["statistics"].update({f"range[{network}]": 2000.0, f"placebo_p[{network}]": 0.05})
        full["details"]["networks"][network].update(
            mean_z=5.0, passes_test=True, fades=True, near_distance=50.0, extrapolated=False
        )
        published(summary)["coefficients"][f"network[{network}]"].update(estimate=0.2)
        published(summary)["statistics"].update({f"range[{network}]": 2000.0, "bic": -1e6})
        published(summary)["details"]["networks"][network].update(fades=True, near_distance=50.0, extrapolated=False)
    return summary


def published(summary):
    return summary["groups"][0]["details"]["published"]["fits"][-1]


def text_of(summary):
    return " ".join(findings(summary))


def choose(summary, name):
    """As if the test had chosen this model."""
    summary["groups"][0]["details"]["choose"] = "bic"
    for fit in summary["fits"]:
        fit["chosen"] = fit["name"] == name
        fit["statistics"].update({"placebo_p[all]": 0.05, "placebo_p[major]": 0.5})


def test_answers_that_agree_are_said_to(summary):
    text = text_of(summary)
    assert 'as published agrees on "all", within the uncertainty: +22%, with a range of 2.0 km' in text
    assert "equally built-up place" in text
    assert "may themselves cause building" in text


def test_a_much_longer_published_range_is_explained(summary):
    published(summary)["statistics"]["range[all]"] = 29_000.0
    text = text_of(summary)
    assert 'another answer for "all": +22%, with a range of 29 km' in text
    assert "cannot be told from that of the district or city" in text

    summary["fits"][-1]["statistics"]["range[major]"] = 24_000.0
    assert 'a wide effect here instead of at "all"' in text_of(summary)


def test_a_published_effect_outside_the_interval_is_another_answer(summary):
    published(summary)["coefficients"]["network[all]"]["estimate"] = math.log(0.7)
    assert 'another answer for "all": −30%' in text_of(summary)


def test_a_published_effect_that_does_not_fade_gets_no_premium(summary):
    published(summary)["statistics"]["range[all]"] = 90_000.0
    published(summary)["details"]["networks"]["all"]["fades"] = False
    assert '"all": an effect that hardly fades, with a range of 90 km' in text_of(summary)


def test_a_network_that_only_the_published_model_keeps(summary):
    choose(summary, "SM")
    text = text_of(summary)
    assert "no network passes the test" in text
    assert 'as published keeps "all" (+22%' in text
    assert 'The network "major" does not stand out' in text
    assert "BIC" not in text


def test_a_network_that_only_the_published_model_drops(summary):
    summary["groups"][0]["details"]["published"]["fits"][1]["statistics"]["bic"] = -2e6
    assert 'as published would leave out "all"' in text_of(summary)


def test_a_missing_published_model_is_not_mentioned(summary):
    summary["groups"][0]["details"]["published"] = None
    assert "published" not in text_of(summary)


def test_what_the_test_chose_is_not_credited_to_bic_or_the_user(summary):
    choose(summary, "SM+all")
    summary["fits"][1]["statistics"]["bic"] = -1e6
    summary["fits"][3]["details"]["networks"]["all"].update(mean_z=-4.0, passes_test=True)
    text = text_of(summary)
    assert 'leaves out "major", whose effect does not pass the test' in text
    assert "as asked" not in text
    assert "BIC" not in text


@pytest.mark.parametrize(("option", "words"), [("full", "as asked"), ("bic", "kept because it lowers BIC")])
def test_a_kept_network_that_fails_the_test_is_named(summary, option, words):
    summary["groups"][0]["details"]["choose"] = option
    summary["fits"][-1]["details"]["networks"]["major"].update(mean_z=2.5, passes_test=False)
    (sentence,) = (sentence for sentence in findings(summary) if words in sentence)
    assert '"major" does not pass the test' in sentence


def test_a_premium_that_does_not_stand_out_says_so_beside_it(summary):
    assert "placebo" not in findings(summary)[0]
    summary["fits"][-1]["statistics"]["placebo_p[all]"] = 0.2
    first = findings(summary)[0]
    assert "22% dearer" in first
    assert "does not stand out" in first
    assert "3 of 19 made-up networks (p = 0.200)" in first

    del summary["groups"][0]["details"]["placebos"]["all"]["made_up"][4:]
    assert "too few made-up networks" in findings(summary)[0]


def test_only_independent_residuals_get_the_caution_on_autocorrelation(summary, study):
    independent = summarise(study)
    for edited in (summary, independent):
        edited["groups"][-1]["details"]["ignores_correlation"] = True
    assert "Set Residuals to correlated" in text_of(independent)
    assert "too narrow" not in text_of(summary)


@pytest.mark.parametrize(("sign", "words"), [(1, "11% dearer"), (-1, "9.5% cheaper")])
def test_an_extrapolated_effect_is_quoted_where_there_are_sales(summary, sign, words):
    summary["fits"][-1]["details"]["networks"]["all"]["extrapolated"] = True
    full = summary["fits"][-1]
    full["coefficients"]["network[all]"].update(estimate=sign * 2.0, low=sign * 2.0 - 0.1, high=sign * 2.0 + 0.1)
    full["statistics"]["range[all]"] = 50.0
    near = {"estimate": sign * 0.1, "low": sign * 0.1 - 0.01, "high": sign * 0.1 + 0.01}
    full["details"]["networks"]["all"]["near_typical"] = near
    first = findings(summary)[0]
    assert f'At 50 m from a typical station (the network "all"), property is {words}' in first
    assert "extrapolation" in first
    assert "together" not in text_of(summary)


def test_the_quoted_distance_has_enough_stations_and_sites():
    assert near_distance(np.arange(101), 100 + 10.0 * np.arange(101)) == 350
    assert near_distance(np.zeros(20, int), 100.0 * np.arange(20)) == 900


def test_effects_near_stations_are_those_of_the_surface(study):
    result = study.main
    stations = result.tables["stations"].query("network == 'major'")
    details = result.chosen.details["networks"]["major"]
    network = result.surface.networks[0].network
    station, distance = network.nearest(result.sample.coordinates)
    closest = [distance[station == position].min() for position in range(len(network))]
    assert_allclose(stations["near_distance"], np.maximum(closest, details["near_distance"]), atol=0.5)

    values = result.surface(stations[["x", "y"]].to_numpy() + np.outer(stations["near_distance"], [1, 0]))
    assert_allclose(stations["effect_near"], values["effect_major"])
    assert_allclose(stations["se_effect_near"], values["se_effect_major"])


def test_at_a_given_range_the_whole_interval_decays(flat_city, fit_city):
    result = fit_city(flat_city, ranges={"all": 900.0, "major": 900.0}, choose="full").main
    details = result.chosen.details["networks"]["all"]
    weight = math.exp(-details["near_distance"] / (900 * details["median_scale"]))
    for key in ("estimate", "low", "high"):
        assert details["near_typical"][key] == pytest.approx(weight * result.chosen.coefficients["network[all]"][key])


def test_the_page_shows_both_answers_the_placebos_and_the_residuals(correlated, read_page):
    page = read_page(render_report(correlated))
    result = correlated.main
    titles = {image["alt"].removeprefix("Plot: ") for image in page.images}
    assert {'The two answers for "all"', '"major" among made-up networks'} <= titles

    rows = page.rows[page.rows.index(page.row('The network "all"')) :]
    effects = [fit["network[all]"] for fit in (result.chosen.coefficients, _published_coefficients(result))]
    assert [cell.split()[0] for cell in rows[3][1:]] == [f"+{100 * math.expm1(e['estimate']):.0f}%" for e in effects]
    assert float(page.row("Residual, nugget")[2]) == pytest.approx(result.statistics["sigma"], rel=0.05)
    assert f"(leave-one-out), the RMSE is {result.statistics['loo_rmse']:.3f}" in page.text
    assert "it passes the test in" in page.text
    assert not [words for words in ("Lowest BIC", "BIC prefers", "BIC keeps", "Moran's I") if words in page.text]


def _published_coefficients(result):
    return result.details["published"]["fits"][-1]["coefficients"]


@pytest.fixture(scope="module")
def blocks():
    """100 blocks of 5 flats, which share an error."""
    rng = np.random.default_rng(0)
    block = np.repeat(np.arange(100), 5)
    age = rng.normal(size=500)
    price = np.exp(0.1 * age + rng.normal(0, 0.3, 100)[block] + rng.normal(0, 0.1, 500))
    points = rng.uniform(0, 5000, (100, 2))[block]
    return make_sample(pd.DataFrame({"price": price, "age": age}), points, target="price", predictors=["age"])


def test_esf_warns_of_correlation_once(blocks, read_page):
    result = fit_esf(blocks, eigenvectors=10)
    assert "Set Residuals to correlated" in result.warnings[0]
    assert "has 1 warning," in read_page(render_report(result)).text
    assert "has 1 warning," in read_page(render_report(replace(result, model="another", warnings=()))).text


def test_esf_leads_with_its_leave_one_out_accuracy(blocks, read_page):
    result = fit_esf(blocks, eigenvectors=10, residuals="correlated")
    page = read_page(render_report(result))
    share = 1 - result.statistics["loo_rmse"] ** 2 / blocks.response.var()
    assert f"this model {100 * share:.0f}% when each sale is valued from the other sales" in page.text
    assert float(page.row("Residual, one spot")[2]) == pytest.approx(result.statistics["residual_spot_sd"], rel=0.05)
    assert "too narrow" not in page.text


def test_years_may_have_different_candidates(summary):
    """With four networks, the elimination fits other models in each year."""
    fits = summary["fits"]
    years = {**summary, "groups": [{**summary["groups"][0], "group": year, "split": year} for year in ("2019", "2020")]}
    assert bic_over_groups(GroupAxis(years), [fits, [fit for fit in fits if fit["name"] != "SM+major"]]).title
