import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy import sparse, stats

from spatial_hedonic_plugin import Cancelled, InputError, Neighbours, diagnose, fit_spatial_regression, make_sample
from spatial_hedonic_plugin.models.autoregressive import traces
from spatial_hedonic_plugin.models.autoregressive.model_selection import recommend
from spatial_hedonic_plugin.solvers.log_determinant import LogDeterminant

DATA = Path(__file__).parents[1] / "data"
R = json.loads((DATA / "spatialreg.json").read_text())
SPREG = json.loads((DATA / "spreg_robust.json").read_text())
FIELDS = {"target": "price", "predictors": ["nroom", "age"], "log_predictors": ["sqft"]}
each_weights = pytest.mark.parametrize("kind", ["band", "band_islands", "nearest", "nearest_islands", "binary"])


@pytest.fixture
def sample(baltimore):
    shift = 0.1 * np.column_stack([np.sin(baltimore["station"]), np.cos(baltimore["station"] ** 2)])
    return make_sample(baltimore, baltimore[["x", "y"]].to_numpy() + shift, labels=["citcou"], **FIELDS)


def neighbours(kind, sample):
    if kind == "nearest_islands":
        matrix = Neighbours.nearest(5).weights(sample.coordinates).matrix
        return Neighbours.from_matrix(sparse.diags(1.0 * (np.arange(1, 212) % 20 > 0)) @ matrix)
    rules = {"band": Neighbours.band(23), "band_islands": Neighbours.band(8), "nearest": Neighbours.nearest(5)}
    return rules.get(kind, Neighbours.band(12, standardise=False))


def dense(rule, sample):
    return rule.weights(sample.coordinates).matrix.toarray()


def simulated(rows, seed, rho=0.0, lambda_=0.0, lagged=0.0, spread=0.0):
    rng = np.random.default_rng(seed)
    points, x = rng.uniform(0, 1e4, (rows, 2)), rng.normal(size=rows)
    w, identity = Neighbours.nearest(6).weights(points).matrix.tocsc(), sparse.identity(rows, format="csc")
    u = sparse.linalg.spsolve(identity - lambda_ * w, 0.3 * rng.normal(size=rows) * np.exp(spread * x))
    y = sparse.linalg.spsolve(identity - rho * w, 1 + 0.5 * x + lagged * (w @ x) + u)
    frame = pd.DataFrame({"price": np.exp(y), "x": x, "side": np.where(points[:, 0] < 4000, "west", "east")})
    return make_sample(frame, points, target="price", predictors=["x"], labels=["side"])


@each_weights
def test_tests_equal_spdep(sample, kind):
    found = diagnose(sample, neighbours(kind, sample)).statistics
    assert {key: found[key] for key in R[kind]["tests"]} == pytest.approx(R[kind]["tests"], rel=1e-8)
    assert found["lm_error"] + found["robust_lm_lag"] == pytest.approx(found["lm_lag"] + found["robust_lm_error"])


def test_least_squares_checks_equal_lmtest_and_sandwich(sample):
    result = diagnose(sample, Neighbours.nearest())
    for column in ("estimate", "std_error", "robust_std_error"):
        assert_allclose(result.coefficients[column], R["ols"][column], rtol=1e-8)
    assert_allclose(result.coefficients["vif"][1:], R["ols"]["vif"], rtol=1e-8)
    assert result.statistics["breusch_pagan"] == pytest.approx(R["ols"]["breusch_pagan"])
    z = stats.zscore(result.values["residual"])
    assert result.statistics["jarque_bera"] == pytest.approx(
        211 * (np.mean(z**3) ** 2 / 6 + (np.mean(z**4) - 3) ** 2 / 24)
    )
    robust = fit_spatial_regression(sample, Neighbours.nearest(), model="ols", robust=True)
    assert_allclose(robust.coefficients["std_error"], R["ols"]["robust_std_error"], rtol=1e-8)


@each_weights
@pytest.mark.parametrize("model", ["lag", "error", "durbin", "durbin_error", "lag+error", "slx"])
def test_maximum_likelihood_equals_spatialreg(sample, kind, model):
    result, answer = fit_spatial_regression(sample, neighbours(kind, sample), model=model), R[kind]["ml"][model]
    table = result.coefficients
    assert_allclose(table["estimate"], answer["estimate"], rtol=1e-5, atol=1e-6)
    assert_allclose(table["std_error"], answer["std_error"], rtol=1e-4)
    for key in {"log_likelihood", "lm_error"} & set(answer):
        assert result.statistics[key] == pytest.approx(answer[key], rel=1e-5, abs=1e-6)
    for key in {"direct", "total"} & set(answer):
        assert_allclose(table[key][1:4], answer[key], rtol=1e-4)
    if "first_residuals" in answer:
        assert_allclose(result.values["residual"][:3], answer["first_residuals"], atol=1e-5)


@each_weights
@pytest.mark.parametrize("model", ["lag", "error", "lag+error"])
def test_moments_equal_spatialreg(sample, kind, model):
    table = fit_spatial_regression(sample, neighbours(kind, sample), model=model, method="moments").coefficients
    answer = R[kind]["moments"][model]
    assert_allclose(table["estimate"], answer["estimate"], rtol=1e-5, atol=1e-6)
    assert_allclose(table["std_error"].drop("lambda", errors="ignore"), answer["std_error"], rtol=1e-4)


@pytest.mark.parametrize("model", ["lag", "error", "lag+error"])
def test_robust_moments_equal_spatialreg_and_spreg(sample, model):
    table = fit_spatial_regression(
        sample, Neighbours.nearest(5), model=model, method="moments", robust=True
    ).coefficients
    answer = SPREG.get(model, R["nearest"]["robust_lag"])
    assert_allclose(table["estimate"], answer["estimate"], rtol=1e-5, atol=1e-5)
    assert_allclose(table["std_error"], answer["std_error"], rtol=1e-3)


def test_baltimore_answers_are_reproduced(baltimore, baltimore_answers):
    sample, band = make_sample(baltimore, baltimore[["x", "y"]], **FIELDS), Neighbours.band(22.13)
    result = fit_spatial_regression(sample, band)
    fits = {fit.name: fit for fit in result.fits}
    assert result.chosen.name == "lag"
    assert fits["durbin"].statistics["common_factor_lr"] == pytest.approx(
        baltimore_answers["common_factor_lr"], rel=1e-6
    )
    for name in ("lag", "error", "durbin"):
        for key in {"estimate", "std_error", "direct", "total"} & set(baltimore_answers[name]):
            found = {term: fits[name].coefficients[term][key] for term in baltimore_answers[name][key]}
            assert found == pytest.approx(baltimore_answers[name][key], rel=1e-5, abs=1e-6)
    explosive = fit_spatial_regression(sample, band, model="lag+error", method="moments")
    assert explosive.coefficients["estimate"].to_dict() == pytest.approx(
        baltimore_answers["gs2sls"]["estimate"], abs=1e-5
    )
    assert "total" not in explosive.coefficients
    assert any("explosive" in warning for warning in explosive.warnings)


@pytest.mark.parametrize("model", ["ols", "lag", "error"])
def test_regimes_equal_a_brute_force_likelihood(sample, model):
    rule = Neighbours.nearest(5)
    w, y, county = dense(rule, sample), sample.response, sample.labels["citcou"] == "1"
    x = np.hstack([sample.design * ~county[:, None], sample.design * county[:, None]])

    def moments(p):
        """The mean and covariance of y."""
        inverse = np.linalg.inv(np.eye(211) - p[8] * (model != "ols") * w)
        spread = inverse * np.exp(np.where(county, p[10], p[9]))
        return (inverse @ x if model == "lag" else x) @ p[:8], spread @ spread.T

    def completed(q):
        filter_ = np.eye(211) - q[0] * (model != "ols") * w
        deviations = np.exp(np.where(county, q[2], q[1]))
        design = (filter_ @ x if model == "error" else x) / deviations[:, None]
        return np.r_[np.linalg.lstsq(design, filter_ @ y / deviations, rcond=None)[0], q]

    def deviance(q):
        mean, covariance = moments(completed(q))
        return (y - mean) @ np.linalg.solve(covariance, y - mean) + np.linalg.slogdet(2 * np.pi * covariance)[1]

    best = textbook.minimise(deviance, [0.2, -1, -1], [(-0.9, 0.9), (-3, 1), (-3, 1)])
    p, result = completed(best.x), fit_spatial_regression(sample, rule, model=model, regime="citcou")
    table, count = result.coefficients, 8 + (model != "ols")
    assert table.index[2] == "age[0]"
    assert result.statistics["log_likelihood"] == pytest.approx(-best.fun / 2, abs=1e-6)
    assert_allclose(table["estimate"], p[:count], rtol=1e-3, atol=1e-4)
    assert_allclose([result.statistics["sigma[0]"], result.statistics["sigma[1]"]], np.exp(p[9:]), rtol=1e-4)

    # Fisher's information of a normal vector, by differences of its mean and covariance.
    precision, steps = np.linalg.inv(moments(p)[1]), np.eye(11)[[*range(count), 9, 10]] * 1e-6
    derivatives = [[(up - down) / 2e-6 for up, down in zip(moments(p + h), moments(p - h))] for h in steps]
    derivatives = [(mean, precision @ covariance) for mean, covariance in derivatives]
    covariance = np.linalg.inv(
        [[a @ precision @ b + np.sum(c * d.T) / 2 for b, d in derivatives] for a, c in derivatives]
    )
    assert_allclose(table["std_error"], np.sqrt(np.diag(covariance))[:count], rtol=1e-3)
    contrast = np.eye(4, count + 2) - np.eye(4, count + 2, 4)
    gaps = p[:4] - p[4:8]
    assert result.statistics["chow"] == pytest.approx(
        gaps @ np.linalg.solve(contrast @ covariance @ contrast.T, gaps), rel=1e-3
    )


def test_effects_of_a_regime_equal_those_of_the_dense_multiplier(sample):
    rule = Neighbours.inverse_distance(12, standardise=False)
    result = fit_spatial_regression(sample, rule, model="durbin", regime="citcou")
    w, b, county = dense(rule, sample), result.coefficients["estimate"], sample.labels["citcou"] == "1"
    moves = np.linalg.solve(np.eye(211) - b["rho"] * w, b["age[1]"] * np.eye(211) + b["W*age[1]"] * w)
    row = result.coefficients.loc["age[1]"]
    assert row["direct"] == pytest.approx(np.diag(moves)[county].mean(), rel=1e-5)
    assert row["total"] == pytest.approx(moves.sum(axis=0)[county].mean(), rel=1e-5)


def test_columns_add_up_and_implicit_prices_are_slopes_at_the_means(sample, baltimore):
    rule = Neighbours.nearest(5)
    result = fit_spatial_regression(sample, rule, model="lag+error")
    b, values = result.coefficients["estimate"], result.values
    linear_part = sample.design @ b[:4]
    assert_allclose(values["fitted"], linear_part + values["spatial"])
    assert_allclose(values["trend"], np.linalg.solve(np.eye(211) - b["rho"] * dense(rule, sample), linear_part))
    assert_allclose(values["trend"] + values["raw_residual"], sample.response)
    row = result.coefficients.loc["log(sqft)"]
    assert row["money"] == pytest.approx(b["log(sqft)"] * baltimore["price"].mean() / baltimore["sqft"].mean())
    assert row["money_total"] == pytest.approx(row["money"] / (1 - b["rho"]))
    assert result.coefficients.loc["age", "percent"] == pytest.approx(100 * b["age"])


@pytest.mark.parametrize(
    ("options", "spread"), [({}, 0), ({"method": "moments"}, 0), ({"method": "moments", "robust": True}, 0.5)]
)
def test_intervals_of_parameters_and_effects_cover_the_truth(options, spread):
    truth, covered = {"x": 0.5, "rho": 0.4, "lambda": 0.3}, []
    for seed in range(50):
        sample = simulated(600, seed, rho=0.4, lambda_=0.3, spread=spread)
        rows = fit_spatial_regression(sample, Neighbours.nearest(6), model="lag+error", **options).chosen.coefficients
        covered.append([rows[term]["low"] < value < rows[term]["high"] for term, value in truth.items()])
        covered[-1].append(rows["x"]["total_low"] < 0.5 / 0.6 < rows["x"]["total_high"])
    assert np.mean(covered, axis=0).min() >= 0.85
    assert 0.9 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    ("truth", "model"),
    [({}, "ols"), ({"rho": 0.5}, "lag"), ({"lambda_": 0.6}, "error"), ({"rho": 0.7, "lagged": -0.5}, "durbin")],
)
def test_the_true_model_is_chosen(truth, model):
    samples = [simulated(1000, seed, **truth) for seed in range(5)]
    chosen = [fit_spatial_regression(sample, Neighbours.nearest(6)).chosen.name for sample in samples]
    assert chosen.count(model) >= 4  # each test errs one time in twenty


@pytest.mark.parametrize(
    ("statistics", "model"),
    [
        ((1, 1, 9, 9), "ols"),
        ((9, 1, 0, 9), "error"),
        ((1, 9, 9, 0), "lag"),
        ((20, 9, 1, 5), "lag"),
        ((9, 9, 8, 5), "error"),
    ],
)
def test_flow_chart(statistics, model):
    tests = dict(zip(["lm_error", "lm_lag", "robust_lm_error", "robust_lm_lag"], statistics))
    assert recommend({**tests, **{f"{name}_p": stats.chi2.sf(value, 1) for name, value in tests.items()}})[0] == model


@pytest.mark.parametrize("options", [{"model": "durbin", "regime": "side"}, {"model": "lag+error"}])
def test_random_traces_give_the_exact_errors_to_one_per_cent(monkeypatch, options):
    sample = simulated(3100, 0, rho=0.85, lambda_=0.3)
    rough = fit_spatial_regression(sample, Neighbours.nearest(6), **options).coefficients
    monkeypatch.setattr(traces, "MAX_EXACT_ROWS", 4000)
    exact = fit_spatial_regression(sample, Neighbours.nearest(6), **options).coefficients
    columns = ["std_error", "direct", "total", "total_std_error"]
    assert_allclose(rough[columns], exact[columns], rtol=0.01)


@each_weights
@pytest.mark.parametrize("share", [-0.95, -0.2, 0.01, 0.6, 0.999])
def test_determinant_and_its_traces_equal_the_dense_ones(sample, kind, share):
    w = dense(neighbours(kind, sample), sample)
    determinant = LogDeterminant(sparse.csr_matrix(w))
    rho = share * determinant.limit
    g = w @ np.linalg.inv(np.eye(211) - rho * w)
    first, second = determinant.traces(rho)
    assert first == pytest.approx(np.trace(g), rel=1e-4)
    assert second == pytest.approx(np.sum(g * g.T), rel=2e-3)  # it enters only standard errors, by its root
    assert determinant(rho) == pytest.approx(np.linalg.slogdet(np.eye(211) - rho * w)[1], rel=1e-6)


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({}, {"model": "error", "robust": True}, "estimate by moments"),
        ({}, {"model": "sar"}, "model must be one of"),
        ({}, {"regime": "zone"}, 'without "zone" among its labels'),
        ({"labels": ["station"]}, {"regime": "station"}, "from 2 to 50 values"),
        ({"labels": ["nroom"]}, {"regime": "nroom"}, 'In the regime "3": "nroom" is 3 in every usable row'),
        ({"predictors": [], "log_predictors": []}, {"model": "lag", "method": "moments"}, "needs a predictor"),
    ],
)
def test_bad_input_is_named(baltimore, fields, options, message):
    sample = make_sample(baltimore, baltimore[["x", "y"]], **{**FIELDS, **fields})
    with pytest.raises(InputError, match=message):
        fit_spatial_regression(sample, Neighbours.nearest(), **options)


def test_without_predictors_the_choice_still_ends_in_a_model(baltimore):
    result = fit_spatial_regression(make_sample(baltimore, baltimore[["x", "y"]], target="price"), Neighbours.nearest())
    assert result.chosen.name == "error"
    assert "The durbin model was not fitted" in " ".join(result.warnings)


def test_a_fit_can_be_cancelled(sample):
    def cancel(fraction):
        if fraction > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_spatial_regression(sample, Neighbours.nearest(), progress=cancel)


def test_with_islands_the_common_factor_test_still_compares_nested_models():
    sample, band = simulated(1000, 0, lambda_=0.6), Neighbours.band(330)
    fits = {fit.name: fit for fit in fit_spatial_regression(sample, band).fits}
    gain = fits["durbin"].statistics["log_likelihood"] - fits["error"].statistics["log_likelihood"]
    assert "W*intercept" in fits["durbin"].coefficients
    assert gain > 0
    assert fit_spatial_regression(sample, band, model="durbin").statistics["common_factor_lr"] == pytest.approx(
        2 * gain
    )


@pytest.mark.parametrize("name", ["rho", "lambda", "W*age"])
def test_a_predictor_named_like_a_term_cannot_change_the_choice(baltimore, name):
    frame = baltimore.rename(columns={"nroom": name})
    sample = make_sample(frame, frame[["x", "y"]], target="price", predictors=[name, "age"])
    with pytest.raises(InputError, match="Rename it"):
        fit_spatial_regression(sample, Neighbours.nearest())


def test_diagnose_skips_neighbours_that_fail_and_keeps_those_that_share_a_label(sample):
    rules = [Neighbours.band(0.01), Neighbours.band(23), Neighbours.band(23), Neighbours.band(23, standardise=False)]
    result = diagnose(sample, rules)
    assert [fit.details["weights"]["standardised"] for fit in result.fits] == [True, False]
    assert result.statistics["lm_lag"] == pytest.approx(R["band"]["tests"]["lm_lag"])
    assert "was not tested. No row has a neighbour" in " ".join(result.warnings)
    with pytest.raises(InputError, match="No row has a neighbour"):
        diagnose(sample, rules[:1])


@pytest.mark.parametrize("size", [2, 5])
def test_robust_moments_fit_stacks_whose_two_conditions_are_one(size):
    rng = np.random.default_rng(0)
    points, x = np.repeat(rng.uniform(0, 1e5, (500, 2)), size, axis=0), rng.normal(size=500 * size)
    stacks = Neighbours.band(1)
    filter_ = sparse.identity(len(x), format="csc") - 0.4 * stacks.weights(points).matrix
    frame = pd.DataFrame({"price": np.exp(x + sparse.linalg.spsolve(filter_, rng.normal(size=len(x)))), "x": x})
    sample = make_sample(frame, points, target="price", predictors=["x"])
    result = fit_spatial_regression(sample, stacks, model="error", method="moments", robust=True)
    assert result.coefficients.loc["lambda", "estimate"] == pytest.approx(0.4, abs=0.06)
    assert 0.01 < result.coefficients.loc["lambda", "std_error"] < 0.04


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_standard_errors_do_not_depend_on_the_unit_of_the_weights(sample, unit):
    matrix = Neighbours.nearest(5).weights(sample.coordinates).matrix
    plain, scaled = (
        fit_spatial_regression(sample, Neighbours.from_matrix(w, standardise=False), model="lag+error").coefficients
        for w in (matrix, matrix * unit)
    )
    assert_allclose(scaled["std_error"] * [1, 1, 1, 1, unit, unit], plain["std_error"], rtol=1e-4)


@pytest.mark.parametrize(("kind", "warned"), [("band", False), ("band_islands", True), ("binary", True)])
def test_weights_that_hide_a_lag_are_warned_of(sample, kind, warned):
    rule = neighbours(kind, sample)
    for result in (diagnose(sample, rule), *(fit_spatial_regression(sample, rule, model=m) for m in ("auto", "lag"))):
        assert ("can hide a lag" in " ".join(result.warnings)) == warned


@pytest.mark.parametrize("rare", [1, 30])
def test_robust_errors_of_a_lone_level_are_warned_of(baltimore, rare):
    frame = baltimore.assign(use=np.where(np.arange(211) < rare, "shop", "house"))
    sample, rule = make_sample(frame, frame[["x", "y"]], **FIELDS, categories=["use"]), Neighbours.nearest()
    for result in (diagnose(sample, rule), fit_spatial_regression(sample, rule, model="ols", robust=True)):
        assert ("far too small" in " ".join(result.warnings)) == (rare == 1)


def test_the_surface_has_no_value_where_no_sale_is_a_neighbour(sample):
    found = fit_spatial_regression(sample, Neighbours.band(23), model="lag").at([[910, 550], [0, 0]])
    assert found["spatial"].isna().tolist() == [False, True]
