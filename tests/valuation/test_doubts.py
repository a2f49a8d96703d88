"""A scenario carries the doubts of its model."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from valuation.kinds import FIELDS, FLAT_PLACES, FLATS, SALES, TOWN, fitted, networks, promotion

import spatial_hedonic_plugin as sh
from spatial_hedonic_plugin.models.network import fitting
from spatial_hedonic_plugin.models.network.fit_warnings import Doubt
from spatial_hedonic_plugin.report.scenario import scenario_findings, scenario_report, scenario_summary
from spatial_hedonic_plugin.valuation.doubts import SENTENCES, doubts_of

TRUE_RANGES = {"major": 2500, "all": 1200}
ENDLESS = 60_000  # metres


def fit(sales=SALES, places=TOWN.coordinates, **options):
    settings = {"ranges": TRUE_RANGES, "choose": "full", "residuals": "independent", "eigenvectors": 40, **options}
    return sh.Model.of(sh.fit_network_model(sh.make_sample(sales, places, **FIELDS), networks(), **settings))


@cache
def with_ranges(**ranges):
    return fit(ranges={**TRUE_RANGES, **ranges})


@cache
def without_premium(residuals="independent", estimate_range=False):
    city = sh.simulate_city(sales=1200, seed=2, network_effects=False)
    ranges = {"major": 2500} if estimate_range else TRUE_RANGES
    return fit(city.sales[600:], city.coordinates[600:], ranges=ranges, residuals=residuals, placebos=19)


def codes(model, network):
    return [doubt.code for doubt in doubts_of(model.main) if doubt.network == network]


def as_format_1(model):
    engine = model.main.engine
    surface = replace(engine.surface, networks=tuple(replace(effects, doubts=None) for effects in engine.networks))
    return replace(model, predictors=(replace(model.main, engine=replace(engine, surface=surface), placebo_p={}),))


def test_a_sound_model_raises_no_doubt():
    scenario = promotion(sh.Model.of(fitted("networkmodel", 1200)))
    assert scenario.doubts == scenario.warnings == ()
    assert scenario_findings(scenario)[0].startswith("Of 1,200 parcels")


def test_every_doubt_has_a_sentence():
    assert set(SENTENCES) == set(Doubt)


def test_a_model_that_states_no_premium_is_refused():
    with pytest.raises(sh.InputError, match=r'gives no premium.*"major", "all" hardly fades'):
        promotion(with_ranges(major=ENDLESS, all=ENDLESS))


def test_a_network_without_a_premium_is_left_out_and_named():
    scenario = promotion(with_ranges(major=ENDLESS))
    assert scenario.changes[["network", "change"]].to_numpy().tolist() == [["all", "resized"]]
    assert scenario.warnings[0].startswith('Changes to the network "major" are left out')
    assert "found no effect" not in " ".join(scenario.warnings)


@pytest.mark.parametrize("residuals", ["independent", "correlated"])
def test_stations_that_add_nothing_are_doubted(residuals):
    assert codes(without_premium(residuals), "all") == ["mean_includes_zero", "weak_evidence", "like_placebos"]


def test_a_range_that_few_sales_feel_or_determine_is_doubted():
    assert "extrapolated" in codes(with_ranges(major=100), "major")
    assert "extrapolated" not in codes(with_ranges(major=100), "all")
    assert "range_undetermined" in codes(without_premium(estimate_range=True), "all")


def test_correlation_that_the_model_ignores_is_stated_once():
    scenario = promotion(fit(FLATS, FLAT_PLACES, eigenvectors=8))
    assert [doubt.network for doubt in scenario.doubts if doubt.code == "correlated_residuals"] == ["major", "all"]
    assert sum("Residuals set to" in warning for warning in scenario.warnings) == 1


def test_a_fit_that_did_not_converge_is_doubted(monkeypatch):
    class Unfinished(fitting.Estimate):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.converged = False

    monkeypatch.setattr(fitting, "Estimate", Unfinished)
    assert "not_converged" in codes(fit(eigenvectors=5), "all")


def test_only_the_networks_that_change_are_doubted():
    stations = TOWN.stations.assign(major=TOWN.stations["major"] | (TOWN.stations["name"] == "Red 4"))
    scenario = sh.station_scenario(without_premium(), SALES, TOWN.coordinates, networks(stations), value="price")
    assert {doubt.network for doubt in scenario.doubts} == {"major"}


def test_doubts_survive_the_file_and_come_before_the_figures(tmp_path):
    sh.save_model(without_premium(), tmp_path / "m")
    scenario = promotion(sh.load_model(tmp_path / "m"))
    assert scenario.doubts == promotion(without_premium()).doubts
    summary = scenario_summary(scenario, {})
    assert {"network": "all", "code": "like_placebos"} in summary["doubts"]
    assert {doubt.sentence for doubt in scenario.doubts} <= set(summary["warnings"])
    page = scenario_report(scenario, summary)
    assert page.index("with care") < page.index("placebo check") < page.index("Their value changes")


def test_format_1_keeps_its_rule_and_its_doubts_are_inferred():
    old = as_format_1(with_ranges(major=ENDLESS, all=ENDLESS))
    scenario = promotion(old)
    assert set(scenario.changes["network"]) == {"major", "all"}
    assert "Do not rely on these figures" in scenario.warnings[0]
    assert sum("earlier version" in warning for warning in scenario.warnings) == 1
    assert "extrapolated" in codes(as_format_1(with_ranges(major=100)), "major")
    assert codes(as_format_1(without_premium()), "all") == ["mean_includes_zero", "format_1"]
    assert codes(as_format_1(with_ranges()), "all") == ["format_1"]
    assert_allclose(promotion(as_format_1(with_ranges())).total["uplift"], promotion(with_ranges()).total["uplift"])


def test_a_refit_runs_no_placebos():
    assert without_premium().main.placebo_p
    options = {**without_premium().options, "residuals": "automatic", "eigenvectors": 5}
    automatic = replace(without_premium(), options=options)
    again = automatic.refit(FLATS[:300], FLAT_PLACES[:300])
    assert again.main.engine.fine_scale is not None
    assert again.main.placebo_p == {}


def test_a_refit_of_format_1_has_independent_residuals():
    old = sh.load_model(Path(__file__).parents[1] / "data" / "models" / "networkmodel_1.shmodel")
    again = replace(old, options={**old.options, "ranges": TRUE_RANGES}).refit(FLATS, FLAT_PLACES)
    assert again.main.engine.fine_scale is None
    assert "correlated_residuals" in codes(again, "all")


def test_a_change_closer_than_any_sale_is_called_extrapolated():
    rng = np.random.default_rng(0)
    stations = rng.uniform(0, 6000, (20, 2))
    points = rng.uniform(0, 6000, (1500, 2))
    distance = np.linalg.norm(points[:, None] - stations, axis=2).min(axis=1)
    prices = np.exp(12 + np.exp(-distance / 250) + rng.normal(0, 0.05, 1500))
    sample = sh.make_sample(pd.DataFrame({"price": prices})[distance > 170], points[distance > 170], target="price")
    result = sh.fit_network_model(sample, sh.build_networks(pd.DataFrame(index=range(20)), stations), eigenvectors=5)
    assert result.chosen.details["networks"]["all"]["extrapolated"]
    assert "extrapolated" in result.engine.networks[0].doubts
