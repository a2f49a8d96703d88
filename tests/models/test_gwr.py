import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.spatial.distance import cdist

from benchmarks.gwr_recovery import lag_city
from spatial_hedonic_plugin import Cancelled, InputError, Neighbours, fit_gwr, fit_spatial_regression, make_sample
from spatial_hedonic_plugin.models.gwr.bandwidth_fit import fit_bandwidths
from spatial_hedonic_plugin.progress import silent

MGWR = json.loads((Path(__file__).parents[1] / "data" / "mgwr.json").read_text())
FIELDS = {"target": "price", "predictors": ["nroom", "age"], "log_predictors": ["sqft"]}
NAMES = ["intercept", "nroom", "age", "log_sqft"]
NEAREST = Neighbours.nearest(5)
GAUSSIAN = {"kernel": "fixed_gaussian", "bandwidth": 25}


@pytest.fixture
def sample(baltimore):
    return make_sample(baltimore, baltimore[["x", "y"]], labels=["citcou"], **FIELDS)


def table(result, prefix, names=NAMES):
    return result.columns[[f"{prefix}_{name}" for name in names]].to_numpy()


def gaussian(sample, place):
    return np.exp(-0.5 * (cdist([place], sample.coordinates)[0] / GAUSSIAN["bandwidth"]) ** 2)


@pytest.mark.parametrize("kernel", MGWR)
def test_plain_gwr_equals_mgwr(sample, kernel):
    answer = MGWR[kernel]
    result = fit_gwr(sample, kernel=kernel, bandwidth=answer["bandwidth"])
    for key in ("b", "se"):
        assert_allclose(table(result, key)[::30], answer[key], rtol=1e-7, atol=1e-9)
    for key in ("local_r2", "condition"):
        assert_allclose(result.values[key][::30], answer[key], rtol=1e-7)
    assert {key: result.statistics[key] for key in answer["statistics"]} == pytest.approx(
        answer["statistics"], rel=1e-8
    )


@pytest.mark.parametrize("criterion", ["aicc", "cv"])
@pytest.mark.parametrize("kernel", MGWR)
def test_search_scores_no_worse_than_mgwrs(sample, kernel, criterion):
    found = fit_gwr(sample, kernel=kernel, criterion=criterion).statistics[criterion]
    assert found <= MGWR[kernel]["best"][criterion] * (1 + 1e-7)


def brute_force(y, x, w, weights, regimes, determinant):
    """Eq. 31: rho and each regime's coefficients."""

    def fits(rho):
        filtered = (y - rho * w @ y) * np.sqrt(weights)
        return [np.linalg.lstsq((x * np.sqrt(weights)[:, None])[rows], filtered[rows], rcond=None) for rows in regimes]

    def deviance(rho):
        return sum(rows.sum() * np.log(fit[1][0]) for rows, fit in zip(regimes, fits(rho))) - 2 * determinant(rho)

    rho = optimize.minimize_scalar(deviance, bounds=(-0.99, 0.99), method="bounded", options={"xatol": 1e-9}).x
    return rho, [fit[0] for fit in fits(rho)]


def log_determinant(w):
    values = np.linalg.eigvals(w)
    return lambda rho: np.log(1 - rho * values).sum().real


@pytest.mark.parametrize("regime", [None, "citcou"])
def test_local_lag_equals_a_brute_force_likelihood(sample, regime):
    w, county = NEAREST.weights(sample.coordinates).matrix.toarray(), sample.labels["citcou"] == "1"
    regimes = [~county, county] if regime else [np.ones(211, dtype=bool)]
    result = fit_gwr(sample, spatial_lag=NEAREST, regime=regime, **GAUSSIAN)
    for row in range(0, 211, 21):
        weights = gaussian(sample, sample.coordinates[row])
        rho, betas = brute_force(sample.response, sample.design, w, weights, regimes, log_determinant(w))
        beta = betas[int(county[row]) if regime else 0]
        assert_allclose(table(result, "b", [*NAMES, "rho"])[row], [*beta, rho], atol=1e-4)
        assert result.values["fitted"][row] == pytest.approx(
            rho * w[row] @ sample.response + sample.design[row] @ beta, abs=1e-4
        )


def test_a_left_out_price_reaches_neither_its_own_fit_nor_its_neighbours_lags(sample):
    regression = fit_gwr(sample, spatial_lag=NEAREST, **GAUSSIAN).surface.fit.regression
    rows, w = np.arange(0, 211, 30), NEAREST.weights(sample.coordinates).matrix.toarray()
    (fit,) = fit_bandwidths(regression, [25], rows, silent, leave_out=True)
    for row, residual in zip(rows, fit.residuals):
        rest = np.arange(211) != row
        reduced = w[rest][:, rest] / w[rest][:, rest].sum(axis=1, keepdims=True)
        weights, y, x = gaussian(sample, sample.coordinates[row])[rest], sample.response[rest], sample.design[rest]
        rho, (beta,) = brute_force(y, x, reduced, weights, [rest[rest]], log_determinant(reduced))
        # The product keeps the determinant of all rows, which moves rho by about 1 / n.
        assert residual == pytest.approx(
            sample.response[row] - rho * w[row] @ sample.response - sample.design[row] @ beta, abs=2e-3
        )


@pytest.mark.parametrize("regime", [None, "citcou"])
def test_a_wide_bandwidth_gives_the_global_lag_model(sample, regime):
    local = fit_gwr(sample, kernel="fixed_gaussian", bandwidth=1e6, spatial_lag=NEAREST, regime=regime)
    whole = fit_spatial_regression(sample, NEAREST, model="lag", regime=regime)
    assert_allclose(local.values["b_rho"], whole.coefficients["estimate"]["rho"], atol=1e-4)
    assert_allclose(local.values["se_rho"], whole.coefficients["std_error"]["rho"], rtol=0.15)
    assert_allclose(local.values["fitted"], whole.values["fitted"], atol=1e-4)
    assert local.statistics["log_likelihood"] == pytest.approx(whole.statistics["log_likelihood"], abs=1e-3)


@pytest.mark.parametrize("criterion", ["aicc", "cv"])
def test_a_simulated_rho_surface_is_recovered(criterion):
    sample, rho = lag_city(2500, seed=0, swing=0.3)
    found = fit_gwr(sample, spatial_lag=Neighbours.nearest(6), criterion=criterion).values["b_rho"]
    assert np.corrcoef(found, rho)[0, 1] > 0.8
    assert np.mean(found - rho) == pytest.approx(0, abs=0.1)


def test_global_terms_equal_the_dense_mixed_model(sample):
    result = fit_gwr(sample, global_terms=["age"], **GAUSSIAN)
    x, age, y = sample.design[:, [0, 1, 3]], sample.design[:, 2], sample.response
    operators = [np.linalg.solve(x.T * (w := gaussian(sample, place)) @ x, x.T * w) for place in sample.coordinates]
    rest = np.eye(211) - np.array([row @ operator for row, operator in zip(x, operators)])
    influence = (rest @ age) @ rest / np.sum((rest @ age) ** 2)
    row = result.chosen.coefficients["age"]
    assert row["estimate"] == pytest.approx(influence @ y, rel=1e-7)
    assert row["std_error"] == pytest.approx(result.statistics["sigma"] * np.linalg.norm(influence), rel=1e-6)
    assert_allclose(
        table(result, "b", ["intercept", "nroom", "log_sqft"]),
        np.array(operators) @ (y - age * row["estimate"]),
        rtol=1e-6,
    )
    assert "b_age" not in result.values


def test_global_terms_with_a_lag_tend_to_the_global_model(sample):
    local = fit_gwr(sample, kernel="fixed_gaussian", bandwidth=1e6, spatial_lag=NEAREST, global_terms=["age"])
    whole = fit_spatial_regression(sample, NEAREST, model="lag").coefficients["estimate"]
    assert_allclose(local.coefficients["estimate"][whole.index], whole, atol=1e-4)


def zoned(seed=0, rows=600):
    """Zone a lies in the west, and b and c share the east."""
    rng = np.random.default_rng(seed)
    points, x = rng.uniform(0, 1e4, (rows, 2)), rng.normal(size=rows)
    zone = np.where(points[:, 0] < 5000, "a", rng.choice(["b", "c"], rows))
    price = np.exp(points[:, 1] / 5000 * x + 0.5 * (zone == "b") + rng.normal(0, 0.1, rows))
    return pd.DataFrame({"price": price, "x": x, "zone": zone}), points


def test_a_level_that_is_absent_nearby_is_empty_and_flagged_there_only():
    frame, points = zoned()
    result = fit_gwr(make_sample(frame, points, target="price", predictors=["x"], categories=["zone"]))
    columns, across = result.columns, points[:, 0]
    # In the far east both dummies vary, but the base that they are measured against is missing.
    outer, middle = columns[(across < 1000) | (across > 9000)], columns[np.abs(across - 5000) < 100]
    assert outer[["b_zone_b", "b_zone_c", "se_zone_b"]].isna().all(axis=None)
    assert (outer["flag"].astype(int) & 1).all()
    assert middle["b_zone_b"].median() == pytest.approx(0.5, abs=0.1)
    assert columns[["fitted", "b_x", "b_intercept"]].notna().all(axis=None)
    assert np.corrcoef(columns["b_x"], points[:, 1])[0, 1] > 0.98


@pytest.mark.parametrize("criterion", ["aicc", "cv"])
@pytest.mark.parametrize("kernel", MGWR)
def test_stacks_and_remote_sites_break_no_kernel(kernel, criterion):
    frame, points = zoned(rows=300)
    points[:100], points[-1] = points[0], [9e4, 9e4]
    result = fit_gwr(make_sample(frame, points, target="price", predictors=["x"]), kernel=kernel, criterion=criterion)
    assert result.values["bandwidth"].min() > 1
    assert np.isfinite(result.values["fitted"]).all()
    whole = result.fits[0].statistics
    assert result.statistics[criterion] < (whole["aicc"] if criterion == "aicc" else whole["rmse"] ** 2)


def test_more_places_than_rows_get_the_estimates_of_a_weighted_regression(sample):
    places = np.random.default_rng(0).uniform(sample.coordinates.min(axis=0), sample.coordinates.max(axis=0), (3000, 2))
    places[1] = np.nan
    result = fit_gwr(sample, locations=places, **GAUSSIAN)
    found = result.tables["locations"].drop(columns="location")
    root = np.sqrt(gaussian(sample, places[7]))
    expected = np.linalg.lstsq(sample.design * root[:, None], sample.response * root, rcond=None)[0]
    assert_allclose(found.loc[7, [f"b_{name}" for name in NAMES]], expected)
    assert_allclose(found, result.at(places))
    assert result.at([[1e6, 1e6]]).filter(like="b_").isna().all(axis=None)


def test_a_sampled_search_ignores_row_order_and_lands_near_the_full_one():
    frame, points = zoned(rows=1500)
    samples = [make_sample(frame[::step], points[::step], target="price", predictors=["x"]) for step in (1, -1)]
    first, second = (fit_gwr(sample, search_sample=500, criterion="cv").statistics for sample in samples)
    assert first["bandwidth"] == second["bandwidth"]
    assert first["bandwidth"] == pytest.approx(fit_gwr(samples[0], criterion="cv").statistics["bandwidth"], rel=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 3000}, "For metres, choose a fixed kernel"),
        ({"bandwidth": 4}, "most rows are fitted exactly"),
        ({"global_terms": ["nbath"]}, "not among the predictors"),
        ({"regime": "citcou", "locations": [[900, 550]], "location_regimes": ["2"]}, 'the regime "2"'),
    ],
)
def test_bad_input_is_named(sample, options, message):
    with pytest.raises(InputError, match=message):
        fit_gwr(sample, **options)


def test_a_search_can_be_cancelled(sample):
    def cancel(fraction):
        if fraction > 0.3:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_gwr(sample, progress=cancel)


def uniform(rows=400, step=0.0, **fields):
    """No coefficient varies, but for a `step` in price between the halves. One row in 20 is rare."""
    rng = np.random.default_rng(0)
    points, (x, z, noise) = rng.uniform(0, 1e4, (rows, 2)), rng.normal(size=(3, rows))
    west, south = (points < 5000).T
    frame = pd.DataFrame({"x": x, "z": z, "half": west * 1, "quarter": 2 * west + south, "rare": np.arange(rows) < 20})
    frame["price"] = np.exp(0.3 * x + step * west + 0.1 * noise)
    return make_sample(frame, points, target="price", labels=["half", "rare"], **{"predictors": ["x"], **fields})


@pytest.mark.parametrize("criterion", ["aicc", "cv"])
@pytest.mark.parametrize("kernel", ["adaptive_bisquare", "fixed_bisquare"])
def test_the_search_does_not_fit_a_scattered_regime_exactly(kernel, criterion):
    result = fit_gwr(uniform(), regime="rare", kernel=kernel, criterion=criterion)
    sigmas = [value for key, value in result.statistics.items() if key.startswith("sigma")]
    assert sigmas == pytest.approx([0.1, 0.1], rel=0.4)
    with pytest.raises(InputError, match="most rows of a regime are fitted exactly"):
        fit_gwr(uniform(), regime="rare", bandwidth=14)


@pytest.mark.parametrize("shared", [[], ["z"]])
@pytest.mark.parametrize("lag", [None, NEAREST])
def test_a_step_between_regimes_is_not_credited_to_local_variation(lag, shared):
    options = {"regime": "half", "spatial_lag": lag, "global_terms": shared}
    whole, local = fit_gwr(
        uniform(step=1, predictors=["x", "z"]), kernel="fixed_gaussian", bandwidth=1e7, **options
    ).fits
    assert local.statistics["aicc"] == pytest.approx(whole.statistics["aicc"], abs=0.1)


def test_a_global_category_nested_in_the_regimes_is_named():
    with pytest.raises(InputError, match=r"quarter=.* is collinear with the regimes"):
        fit_gwr(uniform(categories=["quarter"]), regime="half", global_terms=["quarter"])


def test_a_place_beside_a_stack_has_the_estimates_of_the_stack():
    frame, points = zoned()
    points[:60] = points[0]
    result = fit_gwr(make_sample(frame, points, target="price", predictors=["x"]), bandwidth=40)
    slope = np.polyfit(frame["x"][:60], np.log(frame["price"][:60]), 1)[0]
    assert_allclose(result.at(points[0] + [[0, 0], [0.01, 0], [3, 0]])["b_x"], slope, rtol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "words"), [("adaptive_bisquare", "are farther from every row"), ("fixed_bisquare", "have no estimates")]
)
def test_remote_locations_are_counted(kernel, words):
    places = {"locations": [[5e3, 5e3], [1e6, 1e6]], "location_names": np.array(["near", "far"])}
    warnings = fit_gwr(uniform(), kernel=kernel, **places).warnings
    assert any(f"1 of the 2 other places {words}" in warning for warning in warnings)


def lumpy(rows=2500):
    """A dense town with a stack in it, a lattice with tied distances, open country, and one remote site."""
    frame, points = zoned(rows=rows)
    points[:1000] = 5000 + points[:1000] / 30
    points[:40], points[1000:1400], points[-1] = points[0], np.mgrid[:20, :20].reshape(2, -1).T * 50, [9e5, 9e5]
    return make_sample(frame, points, target="price", predictors=["x"])


@pytest.mark.parametrize("bandwidth", [30, 700, 2500])
def test_adaptive_bandwidths_equal_those_of_a_full_sort(bandwidth):
    sample = lumpy()
    places = np.vstack([sample.coordinates, np.random.default_rng(1).uniform(-1e3, 1.1e4, (500, 2))])
    distances = np.sort(cdist(places, sample.coordinates), axis=1)
    next_place = np.where(distances > distances[:, :1], distances, np.inf).min(axis=1)
    found = fit_gwr(sample, bandwidth=bandwidth).at(places)["bandwidth"]
    assert_allclose(found, np.maximum(distances[:, bandwidth - 1], next_place) * 1.0000001, rtol=1e-12)


@pytest.mark.parametrize("leave_out", [False, True])
@pytest.mark.parametrize("bandwidths", [[20, 45, 200, 900], list(range(590, 610))])
def test_bandwidths_tried_together_fit_as_each_does_alone(bandwidths, leave_out):
    regression = fit_gwr(lumpy(), bandwidth=600, spatial_lag=NEAREST).surface.fit.regression
    rows = np.arange(0, 2500, 3)
    together = fit_bandwidths(regression, bandwidths, rows, silent, leave_out=leave_out)
    for at in (0, 1, -1):
        (alone,) = fit_bandwidths(regression, [bandwidths[at]], rows, silent, leave_out=leave_out)
        for name in ("residuals", "leverages", "rho"):
            assert_allclose(getattr(together[at], name), getattr(alone, name), atol=1e-8)


def test_a_standard_error_is_right_or_empty_where_a_dummy_varies_only_far_away():
    frame, points = zoned()
    sample = make_sample(frame.assign(east=(points[:, 0] > 8000) * 1), points, target="price", predictors=["x", "east"])
    result = fit_gwr(sample, kernel="fixed_gaussian", bandwidth=700)
    rows = result.columns.dropna(subset=["b_east"])
    known = rows["se_east"].notna()
    assert 0.5 < known.mean() < 1
    assert (rows["flag"][~known].astype(int) & 1).all()
    for row in rows.index[known]:
        root = np.exp(-0.25 * (cdist([points[row]], points)[0] / 700) ** 2)
        operator = np.linalg.pinv(sample.design * root[:, None]) * root
        assert rows["se_east"][row] == pytest.approx(result.statistics["sigma"] * np.linalg.norm(operator[2]), rel=1e-4)
