import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from spatial_hedonic_plugin import Cancelled, Neighbours
from spatial_hedonic_plugin.solvers import multifrontal, ordering
from spatial_hedonic_plugin.solvers.log_determinant import LogDeterminant
from spatial_hedonic_plugin.solvers.multifrontal import SymbolicFactorisation

ROWS = 900


def quiet():
    pass


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """So that a small matrix is cut up as one of a million rows is."""
    for name, rows in {"SUBTREE_ROWS": 100, "FRONT_ROWS": 8, "MIN_LINKS_FOR_FRONTS": 0, "MAX_PART_LINKS": 1000}.items():
        monkeypatch.setattr(ordering, name, rows)
    monkeypatch.setattr(multifrontal, "BUNDLE_LINKS", 1500)


def weights(kind):
    points = np.random.default_rng(0).uniform(0, 1000, (ROWS, 2))
    if kind == "towns":
        points[:400] += 5000
        points[:30] += 5000
    if kind == "line":
        points = np.column_stack([np.arange(ROWS), np.zeros(ROWS)])
    rules = {"islands": Neighbours.band(45), "inverse": Neighbours.inverse_distance(50, standardise=False)}
    matrix = rules.get(kind, Neighbours.nearest(6)).weights(points).matrix
    if kind == "other map":
        points = np.random.default_rng(1).permutation(points)
    return sparse.triu(matrix, format="csr") if kind == "one way" else matrix, None if kind == "no map" else points


@pytest.mark.parametrize("kind", ["nearest", "towns", "islands", "inverse", "one way", "line", "no map", "other map"])
@pytest.mark.parametrize("share", [-0.9, 0.0, 0.999])
def test_blocks_give_the_dense_determinant_and_solutions(kind, share):
    matrix, points = weights(kind)
    assert ordering.blocked_order(matrix, points, quiet)[2].any() == (kind != "line")
    rho = share / matrix.sum(axis=1).max()
    symbolic = SymbolicFactorisation(matrix, points, quiet)
    whole = np.eye(ROWS) - rho * matrix.toarray()
    assert symbolic.log_determinant(rho, quiet) == pytest.approx(np.linalg.slogdet(whole)[1], rel=1e-11, abs=1e-11)
    factors = symbolic.factors(rho, quiet)
    values = np.random.default_rng(1).normal(size=(ROWS, 3))
    assert_allclose(factors.solve(values), np.linalg.solve(whole, values), atol=1e-10)
    assert_allclose(factors.solve(values[:, 0], transposed=True), np.linalg.solve(whole.T, values[:, 0]), atol=1e-10)


def test_a_cancelled_determinant_is_right_when_asked_again():
    matrix, _ = weights("nearest")
    determinant = LogDeterminant(matrix)
    determinant.traces(-0.5)

    def cancel():
        raise Cancelled

    determinant.check_cancelled = cancel
    with pytest.raises(Cancelled):
        determinant.traces(0.7)
    determinant.check_cancelled = quiet
    determinant.traces(0.7)
    assert determinant(0.7) == pytest.approx(np.linalg.slogdet(np.eye(ROWS) - 0.7 * matrix.toarray())[1], rel=1e-7)
