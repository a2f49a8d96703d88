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
    eigenvectors = np.linalg.qr(np.random.default_rng(0).normal(size=(size, 30)))[0]
    values = np.linspace(10, -20, 30)
    leading, vectors = dense.leading_eigenpairs(eigenvectors * values @ eigenvectors.T, most)
    assert_allclose(leading, values[:most], atol=1e-9)
    assert_allclose(np.abs(np.sum(vectors * eigenvectors[:, :most], axis=0)), 1)


@pytest.mark.parametrize("rows", [5, 40, 41, 700])
def test_qr_in_pieces_is_that_of_the_whole(monkeypatch, rows):
    monkeypatch.setattr(dense, "QR_ENTRIES", 1)
    matrix = np.random.default_rng(rows).normal(size=(rows, 5)) + 1e6 * np.eye(5)[1]
    (basis, triangle), whole = dense.qr(matrix), np.linalg.qr(matrix, mode="r")
    assert_allclose(basis.T @ basis, np.eye(5), atol=1e-13)
    assert_allclose(basis @ triangle, matrix, rtol=1e-12, atol=1e-12)
    for factor in (triangle, dense.qr_triangle(matrix)):
        assert_allclose(np.abs(factor), np.abs(whole), rtol=1e-7, atol=1e-8)
