import numpy as np
import pytest

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.space.neighbours import Neighbours

RADIUS = 6_371_000
SITES = np.random.default_rng(0).uniform(-2000, 2000, (80, 2))
POINTS = np.vstack([SITES, SITES[:2]])  # a distance of 0 is a link too
EQUAL = Neighbours.nearest(4).weights(POINTS).matrix
START, END = EQUAL.nonzero()
METRES = np.hypot(*(POINTS[START] - POINTS[END]).T)


def read(tmp_path, values, points=POINTS, links=(START, END), **options):
    lines = [f"{start} {end} {value:.6g}" for start, end, value in zip(*links, values)]
    (tmp_path / "w.gwt").write_text("\n".join([f"0 {len(points)} layer id", *lines]))
    return Neighbours.from_file(tmp_path / "w.gwt", range(len(points)), **options).weights(points)


def in_degrees(points, latitude):
    """Longitudes and latitudes of points on an azimuthal equidistant map that is centred on `latitude`."""
    x, y = points.T / RADIUS
    angle = np.hypot(x, y)
    centre = np.radians(latitude)
    northward = y / angle * np.sin(angle)
    longitudes = np.arctan2(x / angle * np.sin(angle), np.cos(centre) * np.cos(angle) - np.sin(centre) * northward)
    latitudes = np.arcsin(np.sin(centre) * np.cos(angle) + np.cos(centre) * northward)
    return np.degrees(np.column_stack([longitudes, latitudes]))


def assert_taken_as_distances(weights):
    np.testing.assert_allclose(weights.matrix.toarray(), EQUAL.toarray())
    assert "taken as distances" in weights.warnings[0]


@pytest.mark.parametrize("unit", [1, 0.3048, 1000, 1609.344, RADIUS])
def test_distances_are_recognised_in_any_unit(tmp_path, unit):
    assert_taken_as_distances(read(tmp_path, METRES / unit))


@pytest.mark.parametrize(("latitude", "scale"), [(0, 1), (60, 1), (-70, 1), (80, 1), (88, 1), (65, 400)])
def test_distances_in_degrees_are_recognised_at_any_latitude(tmp_path, latitude, scale):
    degrees = in_degrees(POINTS * scale, latitude)
    assert_taken_as_distances(read(tmp_path, np.hypot(*(degrees[START] - degrees[END]).T), POINTS * scale))


def test_distances_in_degrees_are_recognised_across_the_antimeridian(tmp_path):
    degrees = in_degrees(POINTS, -17)
    degrees[:, 0] %= 360
    assert_taken_as_distances(read(tmp_path, np.hypot(*(degrees[START] - degrees[END]).T)))


@pytest.mark.parametrize(
    "values",
    [1 / (METRES + 1), np.exp(-((METRES / 1000) ** 2)), np.random.default_rng(1).lognormal(size=len(METRES))],
    ids=["inverse", "kernel", "random"],
)
def test_weights_are_used_as_they_are(tmp_path, values):
    weights = read(tmp_path, values, standardise=False)
    np.testing.assert_allclose(weights.matrix.toarray()[START, END], values, rtol=1e-5)
    assert not any("GWT_VALUES" in warning for warning in weights.warnings)


def test_inverse_distances_on_a_grid_are_weights_although_a_stretched_map_would_give_them(tmp_path):
    cells = np.indices((6, 6)).reshape(2, -1).T
    start, end = Neighbours.band(1).weights(cells).matrix.nonzero()
    points = cells * [100.0, 200.0]
    values = 1 / np.hypot(*(points[start] - points[end]).T)
    weights = read(tmp_path, values, points, (start, end), standardise=False)
    np.testing.assert_allclose(weights.matrix.toarray()[start, end], values)


@pytest.mark.parametrize(
    "values",
    [METRES / np.bincount(START, METRES)[START], (METRES + 1) * (1 + START % 7)],
    ids=["row-standardised", "scaled by row"],
)
def test_values_that_favour_far_neighbours_are_used_with_a_warning(tmp_path, values):
    weights = read(tmp_path, values, standardise=False)
    np.testing.assert_allclose(weights.matrix.toarray()[START, END], values, rtol=1e-5)
    assert "larger for the farther neighbours" in weights.warnings[0]


def test_the_user_can_say_what_the_values_are(tmp_path):
    as_weights = read(tmp_path, METRES, gwt_values="weights", standardise=False)
    as_distances = read(tmp_path, 1 / (METRES + 1), gwt_values="distances")
    np.testing.assert_allclose(as_weights.matrix.toarray()[START, END], METRES, rtol=1e-5)
    np.testing.assert_allclose(as_distances.matrix.toarray(), EQUAL.toarray())
    assert not any("GWT_VALUES" in warning for warning in (*as_weights.warnings, *as_distances.warnings))
    with pytest.raises(InputError, match=r'gwt_values must be .* "metres"'):
        read(tmp_path, METRES, gwt_values="metres")
