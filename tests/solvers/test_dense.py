import numpy as np
import pytest
from numpy.testing import assert_allclose

from spatial_hedonic_plugin.solvers import dense

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2]]


@pytest.mark.parametrize("first", LAYOUTS)
@pytest.mark.parametrize("second", LAYOUTS)
@pytest.mark.parametrize("shape", [(5, 4, 3), (1, 4, 1), (4, 1, 3), (0, 2, 3), (3, 0, 2)])
def test_products_equal_numpys_in_every_layout(first, second, shape):
    rng = np.random.default_rng(0)
    left, right, vector = rng.normal(size=shape[:2]), rng.normal(size=shape[1:]), rng.normal(size=shape[1])
    assert_allclose(dense.product(first(left), second(right)), left @ right)
    assert_allclose(dense.gram(first(left)), left.T @ left)
    assert_allclose(dense.apply(first(left), vector), left @ vector)


@pytest.mark.parametrize(("size", "most"), [(30, 30), (100, 5)])
def test_leading_eigenpairs_are_found_by_each_method(size, most):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(size, 30)))[0]
    values = np.linspace(10, -20, 30)
    found, vectors = dense.leading_eigenpairs(axes * values @ axes.T, most)
    assert_allclose(found, values[:most], atol=1e-9)
    assert_allclose(np.abs(np.sum(vectors * axes[:, :most], axis=0)), 1)
