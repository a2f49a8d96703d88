"""The mathematics of correlated residuals, against n × n formulas and against simulated truth."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from spatial_hedonic_plugin import build_networks, make_sample, moran_eigenvectors, simulate_city
from spatial_hedonic_plugin.models.esf.structure import MixedModelStructure
from spatial_hedonic_plugin.models.network import correlated
from spatial_hedonic_plugin.models.network.candidates import network_subsets
from spatial_hedonic_plugin.models.network.design import WhitenedNetworkDesign
from spatial_hedonic_plugin.models.residuals import fine_scale, scoring
from spatial_hedonic_plugin.models.residuals.covariance import ResidualCovariance
from spatial_hedonic_plugin.models.residuals.estimation import ConditionalLikelihood, estimate_residual_model
from spatial_hedonic_plugin.models.residuals.fitted import FittedResiduals
from spatial_hedonic_plugin.models.residuals.scoring import fit_robustly
from spatial_hedonic_plugin.models.residuals.setup import with_correlated_residuals
from spatial_hedonic_plugin.models.residuals.student import StudentErrors
from spatial_hedonic_plugin.models.residuals.vecchia import Vecchia, earlier_neighbours
from spatial_hedonic_plugin.models.residuals.whitened import WhitenedColumns, WhitenedDesign
from spatial_hedonic_plugin.progress import silent
from spatial_hedonic_plugin.solvers import absorption
from spatial_hedonic_plugin.solvers.variance_search import Objective

ROWS = 170
PLACES = 70
RANGES = {"major": 2500.0, "all": 1200.0}
COVARIANCE = ResidualCovariance(1.5, 600.0, 0.8, 4000.0, 0.4)
ERRORS = StudentErrors(4.0, 0.1)


def with_exact_residuals(structure, progress, effects=()):
    """Every earlier place is a neighbour, and every term of the covariance matters."""
    structure, model = with_correlated_residuals(structure, progress, effects, neighbours=PLACES)
    return structure, replace(model, covariance=COVARIANCE, errors=ERRORS, whitener=model.vecchia.whitener(COVARIANCE))


@pytest.fixture(scope="module")
def town():
    """Places with one to several sales each, in no order."""
    city = simulate_city(sales=ROWS, seed=3, correlated_residuals=True)
    rng = np.random.default_rng(0)
    points = city.coordinates[rng.permutation(np.append(np.arange(PLACES), rng.integers(0, 45, ROWS - PLACES)))]
    sales = city.sales.assign(agent=rng.integers(0, 4, ROWS), builder=rng.integers(0, 25, ROWS))
    sales["price"] *= np.exp(0.15 * np.sin(sales["builder"]))
    sample = make_sample(
        sales, points, target="price", predictors=["age"], log_predictors=["floor_area"], labels=["agent", "builder"]
    )
    basis = moran_eigenvectors(points, eigenvectors=6)
    return SimpleNamespace(
        city=city,
        sample=sample,
        structure=partial(MixedModelStructure, sample, basis, ["floor_area"], ["age"]),
        covariance=textbook.place_covariance(points, points, COVARIANCE) + np.eye(ROWS),
    )


def base_columns(structure):
    """Z and X."""
    return np.split(structure.columns(slice(None))[:, :-1], [structure.dense_count], axis=1)


@pytest.fixture(scope="module")
def network_model(town):
    """Equation 9 with two networks, a varying term, a curve and groups."""
    city = town.city
    networks = build_networks(
        city.stations,
        city.station_coordinates,
        station_size="passengers",
        networks=["major"],
        lines=city.lines,
    )
    structure = town.structure(["agent"], absorb_groups=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correlated, "with_correlated_residuals", with_exact_residuals)
        candidates = correlated.CorrelatedCandidates(
            structure, list(networks), {subset: {} for subset in network_subsets(list(RANGES))}, silent
        )
    whitened = candidates.whitened
    response = whitened.working_response(whitened.observed, ERRORS)
    catchments = list(candidates.catchments.values())
    design = WhitenedNetworkDesign(whitened, response, catchments, [catchment.bounds for catchment in catchments])

    def columns(log_ranges):
        z, x = base_columns(candidates.structure)
        for network, log_range in zip(networks, log_ranges):
            distances = cdist(town.sample.coordinates, network.coordinates)
            nearest = distances == distances.min(axis=1, keepdims=True)
            weights = nearest * np.exp(-distances / (np.exp(log_range) * network.scale))
            assert network.eigenvectors.size
            z = np.hstack([z, weights @ network.eigenvectors, weights])
            x = np.column_stack([x, weights.sum(axis=1)])
        return z, x

    return SimpleNamespace(
        whitened=whitened,
        response=response,
        design=design,
        blocks=design.blocks,
        design_parameters=np.log(list(RANGES.values())),
        columns=columns,
    )


@pytest.fixture(scope="module")
def esf_model(town):
    """With one dense and one absorbed group field."""
    structure, residuals = with_exact_residuals(town.structure(["agent", "builder"]), silent)
    whitened = WhitenedColumns(structure, residuals, silent)
    response = whitened.working_response(whitened.observed, ERRORS)
    z, x = base_columns(structure)
    builders = pd.get_dummies(town.sample.labelled("builder").astype(str)).to_numpy(dtype=float)
    return SimpleNamespace(
        whitened=whitened,
        response=response,
        design=WhitenedDesign(whitened, response, np.arange(structure.width)),
        blocks=[part.block for part in structure.parts],
        design_parameters=[],
        columns=lambda _: (np.hstack([z, builders]), x),
    )


@pytest.fixture(scope="module", params=["network_model", "esf_model"])
def model(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["dense", "sparse"])
def either_absorption(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(absorption, "MAX_DENSE_GROUPS", 0)


def variances_at(objective, parameters):
    return np.concatenate([block.variances(parameters[positions]) for block, positions, _ in objective.pieces])


@pytest.mark.usefixtures("either_absorption")
@pytest.mark.parametrize("restricted", [False, True])
def test_the_whitened_model_equals_the_dense_gaussian_process(town, model, restricted):
    objective = Objective(model.blocks, model.design, restricted=restricted)
    parameters = objective.start(model.design_parameters)
    likelihood = objective.at(parameters).likelihood
    z, x = model.columns(model.design_parameters)
    y = model.whitened.structure.linear.residuals
    dense = textbook.mixed_model(y, x, z, variances_at(objective, parameters), restricted, town.covariance)

    assert likelihood.deviance + model.whitened.residuals.whitener.log_determinant == pytest.approx(dense.deviance)
    assert likelihood.error_variance == pytest.approx(dense.sigma2)
    effects = np.append(dense.random, dense.beta)
    absorbed = np.arange(likelihood.products.random, z.shape[1])
    others = np.setdiff1d(np.arange(len(effects)), absorbed)
    assert_allclose(likelihood.coefficients, effects[others], atol=1e-7)
    assert_allclose(likelihood.group_effects, effects[absorbed], atol=1e-7)
    assert_allclose(likelihood.covariance, dense.covariance[np.ix_(others, others)], atol=1e-7)
    no_weights = np.zeros((len(absorbed), len(others)))
    assert_allclose(likelihood.variance_with_groups(no_weights), dense.covariance.diagonal()[absorbed], rtol=1e-6)
    fitted = model.design.fitted(parameters[objective.variance_count :], likelihood)
    assert_allclose(fitted, np.hstack([z, x]) @ effects, atol=1e-7)


@pytest.mark.usefixtures("either_absorption")
@pytest.mark.parametrize("restricted", [False, True])
def test_the_gradient_equals_central_differences(model, restricted):
    objective = Objective(model.blocks, model.design, restricted=restricted)
    parameters = objective.start(model.design_parameters)
    differences = textbook.central_differences(objective.deviance, parameters, 1e-4)
    assert_allclose(objective.at(parameters).gradient, differences, rtol=1e-5, atol=1e-5)


@pytest.fixture(scope="module")
def robust(model):
    objective = Objective(model.blocks, model.design, restricted=False)
    start = objective.minimise(objective.start(model.design_parameters))
    with pytest.MonkeyPatch.context() as patch:  # on to the fixed point itself
        patch.setattr(scoring, "SETTLED_FIT", 1e-10)
        patch.setattr(scoring, "SETTLED_DEVIANCE", 1e-7)
        return fit_robustly(model.whitened, model.response, objective, start)


def test_fisher_scoring_ends_where_iteratively_reweighted_least_squares_does(model, robust):
    parameters = robust.optimum.parameters
    z, x = model.columns(parameters[robust.objective.variance_count :])
    columns = np.hstack([z * np.sqrt(variances_at(robust.objective, parameters)), x])
    penalty = np.diag(np.append(np.ones(z.shape[1]), np.zeros(x.shape[1])))
    y = model.whitened.structure.linear.residuals
    a = model.whitened.whitener @ columns
    b = model.whitened.whitener @ y
    df = ERRORS.df
    least_squares = coefficients = np.linalg.solve(a.T @ a + penalty, a.T @ b)
    for _ in range(100):
        squares = np.square((b - a @ coefficients) / robust.response.errors.scale)
        mean_slope = np.mean((df + 1) * (df - squares) / (df + squares) ** 2)  # of ψ, in which the variances are stated
        weighted = a.T * (df + 1) / (df + squares) / mean_slope
        coefficients = np.linalg.solve(weighted @ a + penalty, weighted @ b)

    assert robust.converged
    assert_allclose(robust.residuals_at(robust.optimum.likelihood), y - columns @ coefficients, atol=1e-4)
    assert np.abs(columns @ (coefficients - least_squares)).max() > 0.03


def test_leave_one_out_errors_equal_those_of_leaving_each_sale_out(town, robust):
    likelihood = robust.optimum.likelihood
    residuals = robust.residuals_at(likelihood)
    errors = []
    for row in range(ROWS):
        others = np.arange(ROWS) != row
        weights = np.linalg.solve(town.covariance[np.ix_(others, others)], town.covariance[others, row])
        errors.append(residuals[row] - weights @ residuals[others])
    normal = dict.fromkeys(["parameters", "sigma", "log_likelihood", "restricted_log_likelihood"], 1.0)
    statistics = FittedResiduals(robust, likelihood, kriged=True).statistics(normal)
    assert statistics["loo_rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_with_normal_errors_kriging_and_the_likelihood_equal_the_dense_ones(town, esf_model, monkeypatch):
    monkeypatch.setattr(fine_scale, "KRIGING_PLACES", PLACES)
    normal = StudentErrors(np.inf, 0.1)
    structure = esf_model.whitened.structure
    whitened = WhitenedColumns(structure, replace(esf_model.whitened.residuals, errors=normal), silent)
    objective = Objective(esf_model.blocks, esf_model.design, restricted=False)
    fit = fit_robustly(whitened, whitened.first_response(), objective, objective.at(objective.start()))
    likelihood = fit.optimum.likelihood
    z, x = esf_model.columns([])
    variances = variances_at(objective, fit.optimum.parameters)
    dense = textbook.mixed_model(structure.linear.residuals, x, z, variances, False, town.covariance)
    assert likelihood.deviance + fit.deviance_correction == pytest.approx(dense.deviance, abs=1e-5)

    sites = town.sample.coordinates
    points = np.vstack([sites[:20], sites[:20] + 150, [[1e6, 1e6]]])
    with_sales = textbook.place_covariance(sites, points, COVARIANCE)
    weights = np.linalg.solve(town.covariance, with_sales)
    kriged = FittedResiduals(fit, likelihood, kriged=True)._kriging().at(points)
    assert_allclose(kriged.residual, fit.residuals_at(likelihood) @ weights, atol=1e-10)
    assert_allclose(kriged.variance, COVARIANCE.sill - np.sum(weights * with_sales, axis=0), atol=1e-10)
    assert_allclose(kriged.total_weight, weights.sum(axis=0), atol=1e-10)


def test_the_conditional_likelihood_is_students_density_of_the_innovations_and_has_its_gradient(town):
    vecchia = Vecchia(town.sample)
    residuals = town.sample.response - town.sample.response.mean()
    likelihood = ConditionalLikelihood(vecchia, residuals)
    nugget = 0.05
    parameters = np.append(np.log([1.5 * nugget, 600, 0.8 * nugget, 4000, 0.4 * nugget, nugget]), 1 / 4)
    point = likelihood.at(parameters)
    whitener = vecchia.whitener(COVARIANCE)
    density = stats.t.logpdf(whitener.matrix @ residuals, 4, scale=nugget**0.5).sum()
    constant = np.log(vecchia.counts).sum()  # from the places' sums to their means
    assert point.deviance + constant == pytest.approx(whitener.log_determinant - 2 * density)
    differences = textbook.central_differences(lambda shifted: likelihood.at(shifted).deviance, parameters)
    assert_allclose(point.gradient, differences, rtol=1e-6, atol=1e-6)


def test_neighbours_are_the_nearest_earlier_points():
    points = np.random.default_rng(0).lognormal(size=(300, 2))
    found = earlier_neighbours(points, 5)
    for row, distances in enumerate(cdist(points, points)):
        nearest = np.argsort(distances[:row])[:5].tolist()
        assert found[row].tolist() == nearest + [-1] * (5 - len(nearest))


@pytest.mark.parametrize("df", [4.0, np.inf])
def test_a_simulated_covariance_is_recovered(df):
    truth = ResidualCovariance(2.0, 150.0, 2.0, 2500.0, 1.0)
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 6000, (1200, 2))
    field = np.linalg.cholesky(textbook.place_covariance(places, places, truth)) @ rng.normal(size=len(places))
    place = np.arange(3600) % len(places)
    noise = rng.normal(size=len(place)) if np.isinf(df) else rng.standard_t(df, len(place)) * np.sqrt(1 - 2 / df)
    response = 0.1 * (field[place] + noise)
    sample = make_sample(pd.DataFrame({"price": np.exp(response)}), places[place], target="price")
    model = estimate_residual_model(Vecchia(sample), sample.design, sample.response, silent)

    distances = np.array([[40.0, 0], [75, 0], [150, 0], [400, 0], [1000, 0]])

    def semivariogram(covariance):
        return covariance.sill - textbook.place_covariance(distances, np.zeros((1, 2)), covariance)[:, 0]

    nugget = np.mean(np.square(model.whitener.matrix @ model.regression_residuals))
    assert nugget == pytest.approx(0.1**2, rel=0.15)
    assert_allclose(semivariogram(model.covariance), semivariogram(truth), rtol=0.3)
    assert model.errors.df > 30 if np.isinf(df) else model.errors.df < 10


def test_local_scales_follow_a_district_where_prices_scatter_more_and_are_one_without_it():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 6000, (1000, 2))
    noise = rng.normal(0, 0.1, 1000)
    east = points[:, 0] > 3000

    def scales(factors):
        sample = make_sample(pd.DataFrame({"price": np.exp(noise * factors)}), points, target="price")
        model = estimate_residual_model(Vecchia(sample), sample.design, sample.response, silent)
        return model.scales[model.vecchia.place_of_row]

    assert (scales(1) == 1).all()
    uneven = scales(np.where(east, 3, 1))
    assert np.median(uneven[east]) / np.median(uneven[~east]) == pytest.approx(3, rel=0.3)
