import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy import stats

from spatial_hedonic_plugin.solvers.mixed_model import CrossProducts, Likelihood
from spatial_hedonic_plugin.solvers.profile_likelihood import profile
from spatial_hedonic_plugin.solvers.variance_components import VarianceComponent, is_zero
from spatial_hedonic_plugin.solvers.variance_search import FixedDesign, Objective

EIGENVALUES = np.geomspace(5, 0.1, 12)
both_likelihoods = pytest.mark.parametrize("restricted", [True, False])


def problem(seed, group_sd=0.8):
    rng = np.random.default_rng(seed)
    n, groups = 120, 9
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    z = rng.normal(size=(n, len(EIGENVALUES)))
    w = np.eye(groups)[rng.integers(groups - 1, size=n)] * rng.uniform(size=(n, 1))  # the last group is empty
    y = x @ [1, 2, -1] + z @ rng.normal(0, 0.3 * EIGENVALUES**0.6) + w @ rng.normal(0, group_sd, groups)
    y += rng.normal(0, 0.5, n)
    columns = np.column_stack([z, x, y])
    products = CrossProducts(n, 3, columns.T @ columns, w.T @ columns, (w**2).sum(axis=0))
    return y, x, np.hstack([z, w]), products


def objective(products, restricted):
    blocks = [VarianceComponent(EIGENVALUES, 0.01), VarianceComponent.independent(9, 0.3)]
    return Objective(blocks, FixedDesign(products), restricted=restricted)


@both_likelihoods
@pytest.mark.parametrize("seed", range(3))
def test_likelihood_estimates_and_errors_equal_the_dense_formulas(seed, restricted):
    y, x, z, products = problem(seed)
    variances = np.random.default_rng(seed).lognormal(size=21)
    variances[3] = 0
    ours, theirs = (
        Likelihood(products, variances, restricted=restricted),
        textbook.mixed_model(y, x, z, variances, restricted),
    )
    assert ours.deviance == pytest.approx(theirs.deviance, abs=1e-8)
    assert_allclose(ours.coefficients, [*theirs.random[:12], *theirs.beta], atol=1e-9)
    assert_allclose(ours.group_effects, theirs.random[12:], atol=1e-9)
    assert ours.residual_squares == pytest.approx(np.sum((y - x @ theirs.beta - z @ theirs.random) ** 2))
    dense = [*range(12), 21, 22, 23]
    assert_allclose(ours.covariance, theirs.covariance[np.ix_(dense, dense)], atol=1e-9)
    weights = np.random.default_rng(0).normal(size=(9, 15))
    contrast = np.hstack([weights[:, :12], np.eye(9), weights[:, 12:]])
    assert_allclose(ours.variance_with_groups(weights), np.diag(contrast @ theirs.covariance @ contrast.T))


@both_likelihoods
@pytest.mark.parametrize("parameters", [[2.0, 1.0, 1.0], [0.01, 7.0, 5.0], [6.0, 0.1, 0.001]])
def test_gradient_equals_central_differences(parameters, restricted):
    model, parameters = objective(problem(0)[-1], restricted), np.array(parameters)
    numeric = [(model.deviance(parameters + h) - model.deviance(parameters - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(model.at(parameters).gradient, numeric, rtol=1e-5, atol=1e-5)


@both_likelihoods
@pytest.mark.parametrize("seed", range(3))
def test_optimum_equals_that_of_the_dense_likelihood(seed, restricted):
    y, x, z, products = problem(seed)

    def dense(p):
        return textbook.mixed_model(y, x, z, np.r_[p[0] ** 2 * EIGENVALUES ** p[1], [p[2] ** 2] * 9], restricted)

    theirs = dense(textbook.minimise(lambda p: dense(p).deviance, [0.5, 1, 1], [(0, 10), (0, 8), (0, 10)]).x)
    model = objective(products, restricted)
    ours = model.minimise(model.start())
    assert ours.converged
    assert ours.deviance == pytest.approx(theirs.deviance, abs=1e-6)
    assert_allclose(ours.likelihood.coefficients[12:], theirs.beta, rtol=1e-4)


def test_a_variance_of_zero_is_a_result():
    y, x, z, _ = problem(1, group_sd=0)
    w, others = z[:, 12:], np.hstack([z[:, :12], x])
    y = y - w @ np.linalg.lstsq(np.hstack([w, others]), y, rcond=None)[0][:9]
    columns = np.column_stack([others, y])
    model = objective(CrossProducts(120, 3, columns.T @ columns, w.T @ columns, (w**2).sum(axis=0)), True)
    optimum = model.minimise(model.start())
    assert optimum.converged
    assert is_zero(optimum.parameters[2:])
    assert np.abs(optimum.likelihood.group_effects).max() < 1e-6


def test_search_leaves_a_variance_of_zero():
    model = objective(problem(0)[-1], True)
    assert model.minimise(np.array([0.0, 20.0, 0.0])).deviance == pytest.approx(model.minimise(model.start()).deviance)


def test_profile_interval_ends_where_the_likelihood_ratio_test_rejects():
    model = objective(problem(0)[-1], True)
    optimum = model.minimise(model.start())
    covariance = model.covariance_and_jacobian(optimum, lambda likelihood: likelihood.coefficients)[0]
    for end in profile(model, optimum, 0, covariance, 0.95).interval:
        held = model.minimise(np.r_[end, optimum.parameters[1:]], hold=[0])
        assert held.deviance - optimum.deviance == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.03)
