import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from spatial_hedonic_plugin import InputError, moran_eigenvectors
from spatial_hedonic_plugin.space.spacing import spanning_tree_lengths


def town(count, seed=0):
    return np.random.default_rng(seed).uniform(0, 10_000, (count, 2)) * [1, 0.6]


@pytest.mark.parametrize("rule", ["automatic", "longest_link"])
def test_baltimore_equals_spmoran(baltimore, baltimore_answers, rule):
    basis, answer = moran_eigenvectors(baltimore[["x", "y"]], range_rule=rule), baltimore_answers["eigenvectors"]
    assert basis.kernel_range == pytest.approx(answer["range"], rel=1e-10)
    assert len(basis) == answer["count"]
    assert_allclose(basis.values[:5], answer["first_values"], rtol=1e-9)


def test_exact_eigenvectors_are_those_of_the_centred_matrix():
    points = town(150)
    basis = moran_eigenvectors(points, kernel_range=900)
    values, vectors = textbook.moran_eigenpairs(np.exp(-cdist(points, points) / 900))
    assert_allclose(basis.values, values)
    assert_allclose(np.abs(basis.at(points).T @ vectors), np.eye(len(values)), atol=1e-8)


def test_flats_in_one_block_count_as_one_place():
    points = town(150)
    stacked = np.vstack([points, np.repeat(points[:5], 600, axis=0)])
    assert moran_eigenvectors(stacked).exact
    assert_allclose(moran_eigenvectors(stacked).at(points), moran_eigenvectors(points).at(points))


def test_nystrom_eigenvectors_are_orthonormal_and_close_to_the_exact_ones():
    points = town(2100)
    basis = moran_eigenvectors(points, kernel_range=1500)
    eigenvectors = basis.at(points)
    assert not basis.exact
    assert_allclose(eigenvectors.T @ eigenvectors, np.eye(len(basis)), atol=1e-8)
    assert_allclose(eigenvectors.sum(axis=0), 0, atol=1e-8)
    values, vectors = textbook.moran_eigenpairs(np.exp(-cdist(points, points) / 1500))
    across, among = (np.exp(-cdist(rows, basis.knots) / 1500) for rows in (points, basis.knots))
    approximation = across @ np.linalg.solve(among, across.T)
    approximation -= approximation.mean(axis=0)
    assert_allclose(approximation @ eigenvectors, eigenvectors * (basis.values + 1), atol=1e-7)
    assert (basis.values[:50] < values[:50]).all()
    assert np.linalg.norm(eigenvectors[:, :25].T @ vectors[:, :20], axis=0).min() > 0.999


@pytest.mark.parametrize("count", [200, 3000])
def test_eigenvectors_ignore_row_order_rotation_and_origin(count):
    points, elsewhere = town(count), town(50, seed=1)
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    moved = moran_eigenvectors(points[::-1] @ turn + 4e6, eigenvectors=30)
    assert_allclose(
        moved.at(elsewhere @ turn + 4e6), moran_eigenvectors(points, eigenvectors=30).at(elsewhere), atol=1e-7
    )


@pytest.mark.parametrize("count", [300, 3000])
def test_remote_islands_set_the_published_range_but_not_the_automatic_one(count):
    mainland = town(count)
    points = np.vstack([mainland, town(6) / 20 + [0, -700_000], town(4) / 20 + [0, -90_000]])
    published = moran_eigenvectors(points, range_rule="longest_link")
    assert published.kernel_range > 600_000
    assert "remote place" in published.warnings[0]
    assert moran_eigenvectors(points).kernel_range == pytest.approx(moran_eigenvectors(mainland).kernel_range, rel=0.2)


@pytest.mark.parametrize("points", [town(100), town(2100), np.outer(town(2100)[:, 0], [1, 2])])
def test_spanning_tree_equals_that_of_all_distances(points):
    assert spanning_tree_lengths(points)[-1] == pytest.approx(textbook.longest_link(points))
    assert len(spanning_tree_lengths(points)) == len(points) - 1


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (np.zeros((50, 2)), {}, "only 1 different places"),
        (town(50), {"kernel_range": 0.001}, "no pattern of positive spatial dependence"),
        (town(50), {"kernel_range": -1}, "positive number of metres"),
        (town(50), {"eigenvectors": 0}, "from 1 to 2,000"),
        (town(50), {"range_rule": "mst"}, "range_rule must be one of"),
        (np.zeros((50, 3)), {}, "two columns"),
    ],
)
def test_bad_input_is_named(points, options, message):
    with pytest.raises(InputError, match=message):
        moran_eigenvectors(points, **options)


@pytest.mark.parametrize("village_size", [30, 50])
def test_automatic_range_spans_the_gaps_between_many_tight_clusters(village_size):
    villages = town(60)
    points = np.repeat(villages, village_size, axis=0) + np.random.default_rng(1).normal(size=(60 * village_size, 2))
    assert 0.5 < moran_eigenvectors(points).kernel_range / textbook.longest_link(villages) <= 1
