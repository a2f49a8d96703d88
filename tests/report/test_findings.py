import math
import re

import pytest
from scipy.optimize import brentq

from spatial_hedonic_plugin import summarise
from spatial_hedonic_plugin.report.findings import findings


def edited(study, **effects):
    """The study's summary and its full fit, with each named network's estimate, low and high replaced."""
    summary = summarise(study)
    full = summary["fits"][-1]
    for name, values in effects.items():
        full["coefficients"][f"network[{name}]"].update(zip(("estimate", "low", "high"), values))
    return summary, full


def distances(sentence):
    return [float(size) * {"m": 1, "km": 1000}[unit] for size, unit in re.findall(r"([\d.]+) (k?m)\b", sentence)]


def test_the_finding_has_the_models_numbers(study):
    sentences = findings(summarise(study))
    result = study.main
    effects = {name: result.chosen.coefficients[f"network[{name}]"] for name in ("all", "major")}
    for sentence, (name, effect) in zip(sentences, effects.items()):
        middle, low, high = (100 * (math.exp(effect[key]) - 1) for key in ("estimate", "low", "high"))
        assert f"property is {middle:.0f}% dearer (95% interval +{low:.0f}% to +{high:.0f}%)" in sentence

        ranges = result.tables["stations"].set_index(["network", "station"]).loc[name, "range"]
        half = brentq(lambda t, b=effect["estimate"]: math.exp(b * math.exp(-t)) - (1 + math.exp(b)) / 2, 0, 9)
        assert distances(sentence) == [float(f"{half * metres:.2g}") for metres in (ranges.max(), ranges.median())]
        assert f"({ranges.idxmax()})" in sentence

    both = math.prod(math.exp(effect["estimate"]) for effect in effects.values())
    assert (
        f'in both "major" and "all", the two together make property about {100 * (both - 1):.0f}% dearer'
        in sentences[2]
    )
    assert "associations" in sentences[-1]


def test_a_negative_effect_is_cheaper(study):
    summary, _ = edited(study, all=(math.log(0.8), math.log(0.7), math.log(0.9)))
    assert "property is 20% cheaper (95% interval −30% to −10%)" in findings(summary)[0]


def test_an_interval_that_includes_zero_claims_nothing(study):
    summary, _ = edited(study, all=(math.log(1.03), math.log(0.98), math.log(1.08)))
    sentences = findings(summary)
    assert "no clear difference" in sentences[0]
    assert "3.0% dearer, but its 95% interval (−2.0% to +8.0%) includes zero" in sentences[0]
    assert "together" not in " ".join(sentences)


def test_a_target_that_is_not_logged_is_in_its_own_units(study):
    summary, full = edited(study, all=(12345.6, 10000, 15000))
    full["log_target"] = False
    full["statistics"]["range[all]"] = 10_000.0
    sentence = findings(summary)[0]
    assert "12,300 dearer (95% interval +10,000 to +15,000)" in sentence
    assert 'in units of "price"' in findings(summary)[-1]
    assert "gone after 6.9 km" in sentence


@pytest.mark.parametrize(
    ("open_ends", "words"), [(["low"], "no lower limit"), (["high"], "no upper limit"), (["low", "high"], "or upper")]
)
def test_a_range_without_limits_is_called_uncertain(study, open_ends, words):
    summary, full = edited(study)
    assert "uncertain" not in findings(summary)[0]
    full["statistics"].update({f"range_{end}[all]": None for end in open_ends})
    assert words in findings(summary)[0]


def test_a_given_range_is_not_passed_off_as_found(city, fit_city):
    sentences = findings(summarise(fit_city(city, ranges={"all": 900.0}, choose="full")))
    assert "given, not estimated" in sentences[0]
    assert "given" not in sentences[1]


def test_without_network_effects_none_is_claimed(flat_city, fit_city):
    text = " ".join(findings(summarise(fit_city(flat_city))))
    assert text.startswith("The data show no clear link")
    assert "dearer" not in text


def test_a_full_model_that_bic_rejects_says_so(flat_city, fit_city):
    result = fit_city(flat_city, choose="full").main
    bics = {fit.name: fit.statistics["bic"] for fit in result.fits}
    expected = (
        f'BIC prefers SM by {bics["SM+major+all"] - bics["SM"]:.1f}, so the evidence for "major" and "all" is weak'
    )
    assert expected in " ".join(findings(summarise(result)))


def test_a_network_that_is_dropped_is_named(study):
    summary, full = edited(study)
    major = summary["fits"][2]
    full["chosen"] = False
    major["chosen"] = True
    major["statistics"]["bic"] = full["statistics"]["bic"] - 2.5
    first, second, *_ = findings(summary)
    assert first.startswith('Next to a "major" station')
    assert second == 'Adding "all" does not improve the model enough to be kept: it raises BIC by 2.5.'


def test_networks_that_share_no_station_are_not_added_up(city, fit_city):
    stations = city.stations.assign(minor=~city.stations["major"].astype(bool))
    networks = {"stations": stations, "networks": ["major", "minor"], "all_stations": False}
    text = " ".join(findings(summarise(fit_city(city, networks=networks, choose="full"))))
    assert 'Next to a "minor" station' in text
    assert "together" not in text
    assert "On top" not in text


def test_repeated_fits_name_their_group_and_their_span(years):
    sentences = findings(summarise(years))
    assert sentences[0].startswith(f"{years.results[-1].sample.group}: ")
    assert "smoothed" in sentences[0]

    rows = years.coefficients.query("fit == 'SM+major+all' and term == 'network[all]'").set_index("group")
    low, high = (
        f"+{100 * math.expm1(rows.estimate[at]):.0f}% ({at})" for at in rows.estimate.agg(["idxmin", "idxmax"])
    )
    kept = sum("all" in result.chosen.name for result in years.results)
    (sentence,) = (sentence for sentence in sentences if 'the effect of "all" runs' in sentence)
    assert f"from {low} to {high}" in sentence
    assert f"zero in {(rows.low * rows.high > 0).sum()} of them, and BIC keeps the network in {kept}." in sentence
