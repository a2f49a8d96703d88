import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spatial_hedonic_plugin import (
    Cancelled,
    InputError,
    Model,
    Study,
    fit_esf,
    fit_quantiles,
    make_sample,
    render_report,
    summarise,
)
from spatial_hedonic_plugin.models.quantile.mean import with_mean_columns


@pytest.fixture
def houses(baltimore):
    def sample(frame=baltimore, **more):
        fields = {"predictors": ["nroom", "age"], "log_predictors": ["sqft"], **more}
        return make_sample(frame, frame[["x", "y"]].to_numpy(), target="price", **fields)

    return sample


def simulated(rows, seed, response):
    """`response(east, north, a, b, random)` on a square of 10 km, with east and north from -1 to 1."""
    random = np.random.default_rng(seed)
    places = random.uniform(-1, 1, (rows, 2))
    frame = pd.DataFrame({"a": random.uniform(0, 4, rows), "b": random.normal(50, 10, rows)})
    frame["y"] = response(*places.T, frame["a"], frame["b"], random)
    return make_sample(frame, 5000 * places, target="y", log_target=False, predictors=["a", "b"]), *places.T


def test_without_a_penalty_the_losses_are_quantregs(houses, baltimore_answers):
    answers = baltimore_answers["quantile_unpenalised"]
    sample = houses()
    result = fit_quantiles(sample, quantiles=[0.9, 0.25, 0.5], penalty=0)
    assert result.details["eigenvectors"] == answers["eigenvectors"]
    for fit in result.fits:
        residuals = sample.response - result.values[f"fitted_{fit.name}"]
        expected = pytest.approx(answers["check_loss"][str(fit.quantile)], rel=1e-10)
        assert fit.statistics["check_loss"] == expected
        assert np.sum(residuals * (fit.quantile - (residuals < 0))) == expected


def test_the_surfaces_of_all_terms_add_up_to_each_fit(houses):
    sample = houses()
    result = fit_quantiles(sample, quantiles=[0.05, 0.4, 0.975], varying=["age"], penalty=1)
    table = result.at(sample.coordinates)
    for name in ("q05", "q40", "q97_5"):
        local = table[[f"b_{term}_{name}" for term in ("intercept", "nroom", "age", "log_sqft")]].to_numpy()
        assert_allclose(np.exp((local * sample.design).sum(axis=1)), result.values[f"value_{name}"])
        assert np.ptp(local[:, 1]) == 0 < np.ptp(local[:, 2])
    assert [fit.chosen for fit in result.fits] == [False, True, False]
    assert_allclose(result.values["fitted"], result.values["fitted_q40"])
    assert {result.legends[f"b_age_{name}"].scale for name in ("q05", "q40", "q97_5")} == {"b_age"}
    assert Study.of(result).coefficients["quantile"].tolist() == [0.05] * 4 + [0.4] * 4 + [0.975] * 4


def test_rounded_prices_give_one_answer_in_any_order_and_units(houses, baltimore):
    frame = baltimore.assign(price=np.ceil(baltimore["price"] / 10) * 10)
    other = frame.assign(age=12 * frame["age"] + 600, price=1000 * frame["price"]).sample(frac=1, random_state=0)
    first, second = (fit_quantiles(houses(table)).columns.sort_index() for table in (frame, other))
    for name in ("q25", "q50", "q75", "q90"):
        assert_allclose(second[f"value_{name}"], 1000 * first[f"value_{name}"], rtol=1e-8)
        assert_allclose(12 * second[f"b_age_{name}"], first[f"b_age_{name}"], atol=1e-10)


def test_crossings_are_counted(houses):
    result = fit_quantiles(houses(), quantiles=[0.4, 0.5, 0.6], penalty=0)
    low, middle, high = (result.values[f"fitted_q{level}"] for level in (40, 50, 60))
    crossed = (low > middle + 1e-7) | (middle > high + 1e-7)
    assert_allclose(result.values["crossed"], crossed)
    assert result.details["crossing_rows"] == crossed.sum() > 0
    assert f"At {crossed.sum()} of 211 rows the fitted quantiles cross" in result.warnings[0]


def test_a_known_surface_is_recovered_and_a_constant_found_constant():
    def response(east, north, a, b, random):
        return np.sin(1.5 * north) + (1 + 0.5 * np.sin(1.5 * east)) * a + 0.1 * b + random.laplace(0, 0.4, len(a))

    sample, east, _ = simulated(4000, 0, response)
    result = fit_quantiles(sample, quantiles=[0.5])
    assert np.sqrt(np.mean((result.values["b_a_q50"] - 1 - 0.5 * np.sin(1.5 * east)) ** 2)) < 0.1
    assert result.coefficients.loc["b", "eigenvectors"] == 0
    assert_allclose(result.values["b_b_q50"], 0.1, atol=0.003)


def test_a_surface_of_the_upper_quantile_is_found_there_alone():
    def response(east, north, a, b, random):
        rank = random.random(len(a))
        return rank + a + 0.1 * b + np.clip((rank - 0.6) / 0.1, 0, 1) * (1 + 0.8 * np.sin(1.5 * east)) * a

    sample, east, _ = simulated(4000, 1, response)
    result = fit_quantiles(sample, quantiles=[0.25, 0.9])
    assert_allclose(result.values["b_a_q25"], 1, atol=0.05)
    assert result.fits[0].coefficients["a"]["eigenvectors"] == 0
    assert np.corrcoef(result.values["b_a_q90"], np.sin(1.5 * east))[0, 1] > 0.95


def test_bootstrap_errors_are_seeded_and_near_the_asymptotic_ones():
    sample, *_ = simulated(1500, 2, lambda east, north, a, b, random: a + random.normal(size=len(a)))
    options = {"quantiles": [0.5], "penalty": 1e9, "eigenvectors": 3, "bootstrap": 200}
    first, again, other = (fit_quantiles(sample, seed=seed, **options) for seed in (0, 0, 1))
    expected = np.sqrt(np.pi / 2 * np.linalg.inv(sample.design.T @ sample.design).diagonal())
    assert_allclose(first.coefficients["std_error"], expected, rtol=0.25)
    assert_allclose(first.values["se_a_q50"], first.coefficients.loc["a", "std_error"])
    np.testing.assert_allclose(first.coefficients, again.coefficients, rtol=1e-7, atol=1e-12)
    assert not first.coefficients.equals(other.coefficients)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": []}, "Give from 1"),
        ({"quantiles": [25, 50]}, "0.5 for the median"),
        ({"quantiles": [np.nan]}, "0.5 for the median"),
        ({"quantiles": [0.5, 0.5]}, "given twice"),
        ({"penalty": -1}, "0 or more"),
        ({"bootstrap": 3}, "from 20"),
        ({"varying": ["garage"]}, "not among the predictors"),
        ({"eigenvalue_ratio": 1}, "below 1"),
    ],
)
def test_bad_options_are_named(houses, options, message):
    with pytest.raises(InputError, match=message):
        fit_quantiles(houses(), **options)


def test_a_rare_category_needs_the_lasso(houses, baltimore):
    sample = houses(baltimore.assign(kind=["<b>$"] * 2 + ["usual"] * 209), categories=["kind"])
    with pytest.raises(InputError, match="rare category"):
        fit_quantiles(sample, penalty=0)
    page = render_report(fit_quantiles(sample, quantiles=[0.5]))
    assert "kind=&lt;b&gt;$" in page
    assert "<b>$" not in page


def test_progress_only_rises_and_can_cancel(houses):
    seen = []
    fit_quantiles(houses(), quantiles=[0.3, 0.6], bootstrap=20, progress=seen.append)
    assert np.diff(seen).min() > -1e-12
    assert seen[-1] == 1

    def cancel(fraction):
        if fraction > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_quantiles(houses(), progress=cancel)


def test_the_mean_model_beside_the_quantiles_is_the_lasso_of_esf(baltimore):
    sample = make_sample(baltimore, baltimore[["x", "y"]], target="price", predictors=["nroom", "age"])
    result = fit_quantiles(sample, quantiles=[0.5], varying=["age"])
    lasso = fit_esf(sample, estimator="lasso", varying=["age"])
    mean = summarise(result)["groups"][0]["details"]["mean_model"]
    assert mean["statistics"] == pytest.approx({key: lasso.statistics[key] for key in mean["statistics"]})
    assert mean["coefficients"]["nroom"]["median"] == pytest.approx(lasso.coefficients["estimate"]["nroom"])
    assert mean["coefficients"]["age"]["maximum"] == pytest.approx(lasso.values["b_age"].max())
    assert with_mean_columns(result).values["b_age_mean"] == pytest.approx(lasso.values["b_age"])


def test_neither_the_report_nor_a_refit_fits_the_mean_model(houses, baltimore, monkeypatch):
    options = {"quantiles": [0.5], "eigenvectors": 5}
    result = fit_quantiles(houses(), **options)
    monkeypatch.setattr("spatial_hedonic_plugin.models.quantile.mean.fit_lasso", lambda *_: pytest.fail("fitted"))
    assert '<th colspan="8">Mean</th>' in render_report(result)
    model = Model.of(result)
    assert "mean_model" not in model.options
    model.refit(baltimore, baltimore[["x", "y"]].to_numpy())
    without = fit_quantiles(houses(), mean_model=False, **options)
    assert without.details["mean_model"] is None
    pd.testing.assert_frame_equal(without.columns, result.columns)


def test_an_exact_fit_is_reported_without_a_mean_model(baltimore):
    exact = baltimore.assign(price=3 + 2 * baltimore["age"])
    sample = make_sample(exact, exact[["x", "y"]], target="price", log_target=False, predictors=["age"])
    assert "The mean model is left out" in render_report(fit_quantiles(sample, quantiles=[0.5]))
