import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.network.along import neighbours_along
from spatial_hedonic_plugin.space.neighbours import Neighbours
from spatial_hedonic_plugin.space.places import Places

GRID = np.array(list(itertools.product(range(7), range(6))), dtype=float) * 100
TURNED = GRID @ [[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]] + (400_000.1, 3_950_000.7)
STREETS = [GRID[GRID[:, axis] == at] for axis in (0, 1) for at in np.unique(GRID[:, axis])]
RULES = [Neighbours.nearest(3), Neighbours.band(), Neighbours.inverse_distance(150), Neighbours.voronoi()]


def dense(rule, points, rows=None):
    return rule.weights(points, rows).matrix.toarray()


def apart(points, metric="euclidean"):
    return cdist(points, points, metric) + np.diag(np.full(len(points), np.inf))


def scattered(count=200):
    return np.random.default_rng(0).uniform(0, 1000, (count, 2))


@pytest.mark.parametrize("k", [1, 3, 8])
def test_all_rows_tied_with_the_kth_are_neighbours_even_after_rounding(k):
    chosen = np.random.default_rng(k).integers(0, len(GRID), 70)
    distance = apart(GRID[chosen])
    expected = distance <= np.sort(distance)[:, [k - 1]]
    np.testing.assert_array_equal(dense(Neighbours.nearest(k, standardise=False), TURNED[chosen]), expected)


@pytest.mark.parametrize("rule", [*RULES, neighbours_along(STREETS, 3)])
def test_row_order_does_not_matter_and_no_row_is_its_own_neighbour(rule):
    random = np.random.default_rng(0)
    points, order = GRID[random.integers(0, len(GRID), 80)], random.permutation(80)
    matrix = dense(rule, points)
    np.testing.assert_allclose(dense(rule, points[order]), matrix[order][:, order])
    assert not matrix.diagonal().any()


@pytest.mark.parametrize("rule", [Neighbours.band(100), Neighbours.band(), Neighbours.voronoi()])
@pytest.mark.parametrize("points", [GRID, TURNED, TURNED[:6], GRID[::6], GRID[:2]])
def test_on_a_grid_or_a_line_the_neighbours_are_the_next_sites(rule, points):
    np.testing.assert_array_equal(dense(rule, points) > 0, apart(points) < 101)


@pytest.mark.parametrize("rule", RULES)
def test_rows_all_on_one_spot_weigh_each_other_equally(rule):
    np.testing.assert_allclose(dense(rule, np.ones((5, 2))), (1 - np.eye(5)) / 4)


def test_rows_on_one_spot_are_half_as_far_apart_as_the_next_place():
    matrix = dense(Neighbours.inverse_distance(50, standardise=False), [[0, 0], [0, 0], [10, 0]])
    np.testing.assert_allclose(matrix, [[0, 0.2, 0.1], [0.2, 0, 0.1], [0.1, 0.1, 0]])


def test_a_remote_site_is_linked_to_its_nearest_and_leaves_the_threshold_alone():
    points = np.vstack([scattered(), [90_000, 0]])
    weights = Neighbours.band(standardise=False).weights(points)
    assert weights.threshold == pytest.approx(apart(points[:-1]).min(axis=1).max())
    assert weights.matrix[-1].indices.tolist() == [apart(points)[-1].argmin()]
    assert (weights.matrix != weights.matrix.T).nnz == 0
    assert "remotest site" in weights.warnings[0]


def test_too_many_links_are_refused_with_the_expected_count():
    with pytest.raises(InputError, match=r"about 19,999 neighbours.*shorter threshold"):
        Neighbours.band(5000).weights(scattered(20_000))
    with pytest.raises(InputError, match="9,000 rows share one location"):
        Neighbours.nearest().weights(np.vstack([scattered(), np.zeros((9000, 2))]))


def test_a_given_matrix_is_cut_down_and_restandardised():
    matrix, rows = np.random.default_rng(0).uniform(size=(9, 9)) * (1 - np.eye(9)), np.array([0, 2, 3, 7])
    kept = matrix[rows][:, rows]
    rule = Neighbours.from_matrix(sparse.csr_matrix(matrix))
    np.testing.assert_allclose(dense(rule, GRID[rows], rows), kept / kept.sum(axis=1, keepdims=True))
    with pytest.raises(InputError, match="for 9 rows, but the table has 4"):
        rule.weights(GRID[rows])


@pytest.mark.parametrize("rule", [Neighbours.nearest(5), Neighbours.band(150), Neighbours.inverse_distance(150)])
def test_a_new_place_gets_the_row_that_it_would_have_in_the_sample(rule):
    points = scattered()
    towards = rule.weights(points[1:]).towards([points[0], [np.nan, 0]]).toarray()
    np.testing.assert_allclose(towards, [dense(rule, points)[0, 1:], np.zeros(199)])


def test_along_a_grid_of_streets_distance_is_by_city_blocks():
    distance = apart(GRID, "cityblock")
    np.testing.assert_array_equal(dense(neighbours_along(STREETS, threshold=300), GRID) > 0, distance <= 300)
    np.testing.assert_array_equal(dense(neighbours_along(STREETS, 5), GRID) > 0, distance <= np.sort(distance)[:, [4]])


def test_along_lines_counts_the_way_to_the_line_and_crosses_no_river():
    banks = [np.array([[0.0, y], [1000, y]]) for y in (0, 30)]
    points = [[100, -20], [200, -5], [100, 31], [225, 31]]
    assert dense(neighbours_along(banks, threshold=125), points).nonzero()[1].tolist() == [1, 0]
    assert dense(neighbours_along(banks, 1), points).nonzero()[1].tolist() == [1, 0, 3, 2]


@pytest.mark.parametrize("most", [1, 5, 40])
@pytest.mark.parametrize("distance", [1, 150])
def test_the_mean_number_of_neighbours_counts_every_row_of_a_stack(most, distance):
    points = np.repeat(GRID, np.random.default_rng(most).choice([1, most // 2 + 1, most], len(GRID)), axis=0)
    expected = (cdist(points, points) <= distance).sum(axis=1).mean() - 1
    assert Places(points).mean_within(distance) == pytest.approx(expected)
