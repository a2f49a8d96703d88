"""The solvers against dense formulas, on ties, one-way links and the smallest sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from spatial_hedonic_plugin import Neighbours
from spatial_hedonic_plugin.solvers import dense
from spatial_hedonic_plugin.solvers.lasso import lasso_path
from spatial_hedonic_plugin.solvers.log_determinant import LogDeterminant, spectral_radius


def earlier_neighbours(rows):
    """Each sale's neighbours are sales before it, so every eigenvalue is 0."""
    points = np.random.default_rng(0).uniform(0, 1000, (rows, 2))
    return sparse.tril(Neighbours.nearest(6, standardise=False).weights(points).matrix, format="csr")


@pytest.mark.parametrize("rows", [40, 300])
def test_links_that_never_lead_back_limit_rho_by_the_largest_row_sum(rows):
    matrix = earlier_neighbours(rows)
    assert LogDeterminant(matrix).limit == 1 / matrix.sum(axis=1).max()


@pytest.mark.parametrize("rows", [40, 300])
def test_one_loop_among_one_way_links_sets_the_radius(rows):
    chain = sparse.diags([1.0, 1.0], [-1, -2], shape=(rows, rows), format="lil")
    chain[0, 1] = chain[1, 0] = 0.3
    assert spectral_radius(chain.tocsr()) == pytest.approx(0.3)


def test_a_long_one_way_ring_has_a_safe_limit_and_the_right_determinant():
    weights = np.random.default_rng(0).uniform(0.5, 2, 230)
    determinant = LogDeterminant(sparse.csr_matrix(np.roll(np.diag(weights), 1, axis=1)))
    assert determinant.limit * np.exp(np.log(weights).mean()) < 1 + 1e-6
    rho = 0.9 * determinant.limit
    determinant.tabulate(rho, rho)
    assert determinant(rho) == pytest.approx(np.log1p(-np.prod(rho * weights)), abs=1e-6)


@pytest.mark.parametrize("covariance", [[[0.0]], [[4.0]], [[0.0, 0.0], [0.0, 0.0]], [[1.0, 2.0], [2.0, 4.0]]])
def test_the_smallest_and_singular_covariances_have_roots(covariance):
    root = dense.root(np.array(covariance))
    assert_allclose(root @ root.T, covariance, atol=1e-12)


def test_the_lasso_meets_its_conditions_of_optimality_when_columns_tie():
    for seed in range(400):
        random = np.random.default_rng(seed)
        x = random.integers(-1, 2, (random.integers(3, 12), random.integers(2, 9))).astype(float)
        gram, cross = x.T @ x, x.T @ random.integers(-2, 3, len(x))
        penalties = max(np.abs(cross).max(), 1) * np.geomspace(1, 1e-3, 20)
        path = lasso_path(gram, cross, penalties)
        subgradient = (cross - path @ gram) / penalties[:, None]
        kept = np.abs(path) > 1e-9
        assert np.abs(subgradient).max() < 1 + 1e-7
        assert_allclose(subgradient[kept], np.sign(path[kept]), atol=1e-7)
