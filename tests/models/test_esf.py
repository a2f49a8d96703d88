import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy import optimize

from spatial_hedonic_plugin import (
    InputError,
    build_networks,
    fit_esf,
    fit_network_model,
    make_sample,
    moran_eigenvectors,
    render_report,
)
from spatial_hedonic_plugin.models.esf.cosine_basis import CosineBasis
from spatial_hedonic_plugin.models.esf.cross_products import cross_products
from spatial_hedonic_plugin.models.esf.structure import MixedModelStructure
from spatial_hedonic_plugin.progress import silent
from spatial_hedonic_plugin.solvers.lasso import lasso_path


def market(rows, seed=0, bend=0.0, group_sd=0.0):
    """The effect of a varies, that of b does not, and that of c may bend."""
    rng = np.random.default_rng(seed)
    points, (a, b, c) = rng.uniform(0, 1e4, (rows, 2)), rng.normal([5, 0, 0], [2, 1, 1], (rows, 3)).T
    block, agent = rng.integers(30, size=rows), rng.integers(4, size=rows)
    truth = {"b_a": 0.2 + 0.1 * np.sin(points[:, 0] / 2000), "spatial": 0.3 * np.cos(points[:, 1] / 2500)}
    truth["group_block"] = rng.normal(0, group_sd, 30)[block]
    y = (
        truth["spatial"]
        + truth["b_a"] * (a - 5)
        - 0.1 * b
        + bend * np.sin(2 * c)
        + truth["group_block"]
        + group_sd * agent
    )
    frame = pd.DataFrame(
        {"price": np.exp(y + rng.normal(0, 0.15, rows)), "a": a, "b": b, "c": c, "block": block, "agent": agent}
    )
    return make_sample(frame, points, target="price", predictors=["a", "b", "c"], labels=["block", "agent"]), truth


def test_plain_filter_is_close_to_spmoran(baltimore, baltimore_answers):
    sample = make_sample(
        baltimore, baltimore[["x", "y"]], target="price", predictors=["nroom", "age"], log_predictors=["sqft"]
    )
    result, spmoran = fit_esf(sample), baltimore_answers["re_esf"]
    assert_allclose(result.coefficients["estimate"], list(spmoran["estimate"].values()), rtol=0.004)
    assert_allclose(result.values["fitted"][:5], spmoran["first_fitted"], rtol=0.004)
    assert 0 < spmoran["restricted_log_likelihood"] - result.statistics["restricted_log_likelihood"] < 0.3


def test_surfaces_curves_and_groups_equal_dense_reml():
    sample, _ = market(220, bend=0.3, group_sd=0.2)
    result = fit_esf(
        sample, varying=["a"], force_varying=True, smooth=["c"], groups=["block", "agent"], eigenvectors=15
    )
    basis, a = moran_eigenvectors(sample.coordinates, eigenvectors=15), sample.design[:, 1]
    e, waves = basis.at(sample.coordinates), CosineBasis.of(sample.design[:, 3], "c")
    dummies = [pd.get_dummies(sample.labels[name]).to_numpy(dtype=float) for name in ("block", "agent")]
    z = np.hstack([e, e * (a - a.mean())[:, None], waves.at(sample.design[:, 3]), *dummies])

    def dense(p):
        shaped = zip([basis.values / basis.values[0]] * 2 + [waves.eigenvalues], p[:3], p[5:])
        variances = [
            *(np.exp(level) * values**alpha for values, level, alpha in shaped),
            [np.exp(p[3])] * dummies[0].shape[1],
            [np.exp(p[4])] * 4,
        ]
        return textbook.mixed_model(sample.response, sample.design, z, np.concatenate(variances), True)

    best = dense(
        textbook.minimise(lambda p: dense(p).deviance, [5, 3, 0, 0, 0, 1, 1, 1], [(-9, 12)] * 5 + [(0, 20)] * 3).x
    )
    assert result.statistics["restricted_log_likelihood"] == pytest.approx(-best.deviance / 2, abs=1e-4)
    assert_allclose(result.values["fitted"], sample.design @ best.beta + z @ best.random, atol=1e-4)
    rows = np.zeros((2, 220, z.shape[1] + 4))
    rows[0, :, 15:30], rows[0, :, -3] = e, 1
    rows[1, :, :15], rows[1, :, 15:30], rows[1, :, -4] = e, -a.mean() * e, 1
    for name, own in zip(("a", "intercept"), rows):
        assert_allclose(result.values[f"b_{name}"], own @ np.r_[best.random, best.beta], atol=1e-4)
        assert_allclose(result.values[f"se_{name}"], np.sqrt(np.diag(own @ best.covariance @ own.T)), rtol=1e-3)


@pytest.mark.parametrize("kernel_range", [None, 100_000.0])
def test_approximate_patterns_give_the_products_and_errors_of_the_whole_design(kernel_range):
    sample, _ = market(2600, bend=0.3, group_sd=0.2)
    sample = replace(
        sample, coordinates=np.vstack([sample.coordinates[:2300], sample.coordinates[np.arange(300) // 3]])
    )
    options = {"eigenvectors": 60, "kernel_range": kernel_range}
    basis = moran_eigenvectors(sample.coordinates, **options)
    structure = MixedModelStructure(sample, basis, smooth=["c"], groups=["block", "agent"])
    products, design = cross_products(structure, silent), structure.columns(slice(None))
    assert not basis.exact
    assert_allclose(products.gram, design.T @ design, atol=1e-9)
    assert_allclose(products.group_cross, np.eye(30)[structure.groups["block"].codes].T @ design, atol=1e-9)

    result = fit_esf(sample, varying=["a"], force_varying=True, **options)
    rows = np.column_stack([np.ones(len(sample)), basis.at(sample.coordinates)])
    for name, covariance in result.surface.covariances.items():
        assert_allclose(result.values[name] ** 2, np.diag(rows @ covariance @ rows.T), rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_surface_is_recovered_and_a_constant_is_found_constant(seed):
    sample, truth = market(1500, seed)
    result = fit_esf(sample, varying=["a", "b"], eigenvectors=60)
    gains, values = result.chosen.details["bic_gain"], result.values
    assert gains["b"] < 0 < gains["a"]
    assert np.ptp(values["b_b"]) == 0
    # Sixty unshrunk coefficients would miss by 0.15 / 2 * sqrt(60 / 1500).
    assert np.std(values["b_a"] - truth["b_a"]) < 1.3 * 0.015
    assert np.std(values["spatial"] - truth["spatial"]) < 0.25 * np.std(truth["spatial"])
    assert_allclose(
        values["fitted"],
        values["b_intercept"]
        + (sample.design[:, 1:3] * np.c_[values["b_a"], values["b_b"]]).sum(axis=1)
        + sample.design[:, 3] * result.coefficients["estimate"]["c"],
    )


def test_a_bend_and_group_effects_are_recovered():
    sample, truth = market(2500, bend=0.3, group_sd=0.2)
    result = fit_esf(sample, varying=["a"], smooth=["b", "c"], groups=["block", "agent"], eigenvectors=40)
    curve, middle = result.chosen.details["curves"]["c"], np.median(sample.design[:, 3])
    inner = np.abs(curve["value"]) < 2
    assert_allclose(curve["effect"][inner], 0.3 * (np.sin(2 * curve["value"]) - np.sin(2 * middle))[inner], atol=0.05)
    assert result.values["smooth_b"].std() < 0.01
    assert np.corrcoef(result.values["group_block"], truth["group_block"])[0, 1] > 0.99


def test_the_network_model_shares_the_varying_and_smooth_terms():
    sample, _ = market(800, bend=0.3)
    options = {"varying": ["a"], "smooth": ["c"], "eigenvectors": 30}
    result = fit_network_model(
        sample, build_networks(pd.DataFrame(index=range(8)), sample.coordinates[:8] + 50), **options
    )
    alone = fit_esf(sample, force_varying=True, **options)
    assert result.chosen.name == "SM"
    for name in ("fitted", "b_a", "se_a", "smooth_c"):
        assert_allclose(result.values[name], alone.values[name], atol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_lasso_path_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rng.integers(8, 40), 15)) + rng.normal(size=15) * rng.normal(size=(1, 1))
    x[:, 1] = x[:, 0] if seed % 2 else x[:, 1] + 3 * x[:, 0]
    gram, cross = x.T @ x, x.T @ rng.normal(size=len(x))
    penalties = np.abs(cross).max() * np.geomspace(1.2, 1e-3, 30)
    for penalty, b in zip(penalties, lasso_path(gram, cross, penalties)):
        slopes = (cross - gram @ b) / penalty
        assert np.abs(slopes).max() < 1 + 1e-6
        assert_allclose(slopes[b != 0], np.sign(b[b != 0]), atol=1e-6)


def test_lasso_fit_minimises_its_objective_and_recovers_the_surface():
    sample, truth = market(1200)
    result = fit_esf(sample, estimator="lasso", varying=["a", "b"], eigenvalue_ratio=0.2)
    e = moran_eigenvectors(sample.coordinates).at(sample.coordinates)[:, : result.statistics["eigenvectors"]]
    z = np.hstack([e, *(e * (x - x.mean())[:, None] for x in sample.design.T[1:3])])
    rest = np.eye(1200) - sample.design @ np.linalg.pinv(sample.design)
    z, y, penalty = rest @ (z / z.std(axis=0)), rest @ sample.response, result.statistics["penalty"]

    def objective(p):
        residual = y - z @ np.subtract(*np.split(p, 2))
        slopes = z.T @ residual / 1200
        return np.mean(residual**2) / 2 + penalty * p.sum(), np.r_[penalty - slopes, penalty + slopes]

    start, options = np.zeros(2 * z.shape[1]), {"ftol": 1e-16, "gtol": 1e-12}
    best = optimize.minimize(objective, start, jac=True, bounds=[(0, None)] * len(start), options=options).x
    assert_allclose(result.values["residual"], y - z @ np.subtract(*np.split(best, 2)), atol=1e-6)
    assert np.corrcoef(result.values["b_a"], truth["b_a"])[0, 1] > 0.95
    expected = truth["spatial"] + truth["b_a"] * (sample.design[:, 1] - 5) - 0.1 * sample.design[:, 2]
    on_new_sales = np.hypot(0.15, np.std(result.values["fitted"] - expected))
    assert result.statistics["cv_rmse"] == pytest.approx(on_new_sales, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": ["block"]}, "not among the predictors"),
        ({"estimator": "lasso", "smooth": ["a"]}, "takes no smooth terms"),
        ({"groups": ["zone"]}, "among its labels"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fit_esf(market(100)[0], **options)


def test_local_intervals_cover_surfaces_drawn_from_the_model():
    sample, _ = market(1000)
    basis, rng, covered = moran_eigenvectors(sample.coordinates, eigenvectors=40), np.random.default_rng(0), []
    for _ in range(10):
        level, slope = (basis.at(sample.coordinates) @ rng.normal(0, 0.1 * np.sqrt(basis.values)) for _ in range(2))
        response = level + slope * sample.design[:, 2] + rng.normal(0, 0.15, 1000)
        values = fit_esf(replace(sample, response=response), varying=["b"], force_varying=True, eigenvectors=40).values
        covered.append(np.abs(values["b_b"] - slope) < 1.96 * values["se_b"])
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_curves_leave_few_rows_some_noise(seed):
    assert fit_esf(market(24, seed)[0], smooth=["b", "c"]).statistics["sigma"] > 0.05


def test_a_fit_through_every_price_is_refused():
    sample, _ = market(100)
    by_block = replace(sample, response=np.sin(sample.labels["block"].astype(float)))
    with pytest.raises(InputError, match="passes through every price"):
        fit_esf(by_block, groups=["block"])


def test_the_report_tells_the_detail_from_the_model_beneath():
    sample, _ = market(150)
    page = render_report(fit_esf(sample, eigenvectors=3, local_detail=True))
    assert f"<td>{fit_esf(sample, eigenvectors=3).statistics['r_squared']:.3f}</td>" in page
    assert "With the detail of the nearest sales too" in page


def test_a_coefficient_with_no_visible_spread_is_not_quoted_as_a_range():
    result = fit_esf(market(150)[0], varying=["b", "c"], force_varying=True)
    assert (result.coefficients["sd"][["b", "c"]] < 1e-6).any()
    assert not re.search(r"between (\S+) and \1 ", render_report(result))
