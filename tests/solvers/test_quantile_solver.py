import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy
from numpy.lib import NumpyVersion
from numpy.testing import assert_allclose
from scipy.optimize import linprog, lsq_linear

from spatial_hedonic_plugin.solvers.quantile import QuantileData, QuantileSolver
from spatial_hedonic_plugin.solvers.quantile_path import QuantileLassoPath

QUANTREG = json.loads((Path(__file__).parents[1] / "data" / "quantreg.json").read_text())["cases"]
KINDS = ["smooth", "rounded", "whole_numbers", "repeated_rows", "mostly_one_price", "dependent", "wide", "outliers"]


def problem(kind, seed, rows=150, width=9):
    random = np.random.default_rng(seed)
    rows = 6 if kind == "wide" else rows
    x = np.column_stack([np.ones(rows), random.normal(size=(rows, width - 1))])
    y = x[:, :5].sum(axis=1) + random.standard_t(1 if kind == "outliers" else 5, rows)
    if kind == "rounded":
        y = y.round()
    if kind == "whole_numbers":
        x = x.round()
        y = y.round()
    if kind == "repeated_rows":
        picks = random.integers(rows // 8, size=rows)
        x = x[picks]
        y = y[picks]
    if kind == "mostly_one_price":
        y = np.where(random.random(rows) < 0.7, 3.0, y)
    if kind == "dependent":
        x[:, -1] = x[:, 3] - x[:, 4]
        x[:, -2] = 0
    return x, y


def objective(x, y, quantile, penalties, coefficients, weights=1):
    residuals = y - x @ coefficients
    losses = weights * np.maximum(quantile * residuals, (quantile - 1) * residuals)
    return losses.sum() + penalties @ np.abs(coefficients)


def by_linprog(x, y, quantile, penalties, weights=1):
    """By HiGHS, or before scipy 1.6 by its own simplex method: the interior-point one stops digits short."""
    ones = weights * np.ones(len(y))
    identity = np.eye(len(y))
    costs = np.concatenate([penalties, penalties, quantile * ones, (1 - quantile) * ones])
    method = "highs" if NumpyVersion(scipy.__version__) >= "1.6.0" else "simplex"
    found = linprog(
        costs, A_eq=np.hstack([x, -x, identity, -identity]), b_eq=y, method=method, options={"maxiter": 10**5}
    )
    assert found.success, found.message
    return found.fun


@pytest.mark.parametrize("case", QUANTREG, ids=lambda case: "{response}-{quantile}-{penalty}".format(**case))
def test_objectives_are_those_of_quantreg(baltimore, case):
    free = np.column_stack([np.ones(len(baltimore)), baltimore["nroom"], baltimore["age"], np.log(baltimore["sqft"])])
    east, north = ((baltimore[["x", "y"]].to_numpy() - (900, 540)) / 100).T[:, :, None]
    x = np.hstack([free, free * east, free * north, free * east * north])
    price = baltimore["price"].to_numpy()
    y = np.log(price) if case["response"] == "logged" else 10 * np.floor(price / 10)
    penalties = case["penalty"] * (np.arange(16) >= 4)
    data = QuantileData(x, y)
    found = QuantileSolver(data, case["quantile"]).solve(penalties)
    loss = data.loss(case["quantile"], found)
    assert loss + penalties @ np.abs(found.coefficients) == pytest.approx(case["objective"], rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_objectives_are_those_of_linprog_from_any_start(kind):
    x, y = problem(kind, 1)
    data = QuantileData(x, y)
    found = None
    random = np.random.default_rng(2)
    for quantile, penalty in [(0.5, 0), (0.9, 3), (0.05, 0.2), (0.25, 0), (0.5, 500)]:
        penalties = penalty * (np.arange(9) >= 3)
        weights = random.integers(1, 3, len(y)).astype(float)
        found = QuantileSolver(data, quantile, weights).solve(penalties, found)
        ours = objective(x, y, quantile, penalties, found.coefficients, weights)
        assert ours == pytest.approx(by_linprog(x, y, quantile, penalties, weights), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["smooth", "rounded", "repeated_rows", "dependent", "outliers"])
def test_zero_is_a_subgradient_when_most_rows_are_outside_the_working_set(kind, seed):
    x, y = problem(kind, seed, rows=9000, width=14)
    data = QuantileData(x, y)
    found = None
    quantile = np.random.default_rng(seed).uniform(0.03, 0.97)
    solver = QuantileSolver(data, quantile)
    for penalty in (2000, 300, 30, 3, 0):
        penalties = penalty * (np.arange(14) >= 2)
        found = solver.solve(penalties, found)
        residuals = y - x @ found.coefficients
        out = found.coefficients == 0
        exact = np.abs(residuals) < 1e-9
        score = (quantile - (residuals[~exact] < 0)) @ x[~exact] - penalties * np.sign(found.coefficients)
        slack = np.hstack([x[exact].T, np.diag(penalties)[:, out]])
        low = np.append(np.full(exact.sum(), quantile - 1), -np.ones(out.sum()))
        high = np.append(np.full(exact.sum(), quantile), np.ones(out.sum()))
        assert_allclose(slack @ lsq_linear(slack, -score, (low, high), "bvls", 1e-14).x, -score, atol=1e-6)


def test_a_path_starts_where_the_first_column_enters_and_refits_what_the_lasso_keeps():
    x, y = problem("smooth", 3)
    path = QuantileLassoPath(QuantileData(x, y), 0.7, 3)
    best = path.search()
    first = max(path.steps)
    assert len(path.steps) > 50
    assert path.steps[first].df == 3 < path.at(0.999 * first).df
    assert best.bic == min(step.bic for step in path.steps.values())
    for step in [best, *list(path.steps.values())[::9]]:
        kept = step.lasso.coefficients != 0
        loss = by_linprog(x[:, kept], y, 0.7, np.zeros(kept.sum()))
        assert step.bic == pytest.approx(np.log(loss) + kept.sum() * np.log(150) / 300, abs=1e-8)


def test_a_path_stops_short_of_fitting_every_row():
    path = QuantileLassoPath(QuantileData(*problem("smooth", 4, rows=40, width=60)), 0.5, 2)
    assert path.search().df <= 20
    assert len(path.candidates()) >= 50


def test_a_path_needs_less_memory_than_its_design_and_leaves_that_as_it_is():
    x, y = problem("smooth", 5, rows=40_000, width=50)
    before = x.copy()
    tracemalloc.start()
    try:
        QuantileLassoPath(QuantileData(x, y), 0.8, 2).search()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < x.nbytes
    assert np.array_equal(x, before)
