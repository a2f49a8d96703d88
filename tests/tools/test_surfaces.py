"""The grid of SURFACES."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from tools.support import ORIGIN, Raster, contents, make_layer, points_of

from algorithms.outputs.grid import usual_gap


@pytest.fixture
def surfaces(run, sites, tmp_path):
    return lambda **more: run(
        "eigenvectors",
        **{"INPUT": sites, "EIGENVECTORS": 1, "OUTPUT": "memory:", "SURFACES": tmp_path / "e.tif", **more},
    )


def cell_centres(raster):
    rows, columns = np.indices(raster.bands["ev_1"].shape).reshape(2, -1) + 0.5
    return np.column_stack([raster.left + columns * raster.width, raster.top + rows * raster.height])


def triangle(shift=0, **options):
    corners = ORIGIN + shift + np.array([[0, 3], [4000, 3], [0, 4003], [0, 3]])
    wkt = "Polygon ((" + ", ".join(f"{x} {y}" for x, y in corners) + "))"
    return make_layer(pd.DataFrame({"n": [1]}), [wkt], **options)


def test_cells_have_values_exactly_within_the_distance(surfaces, sites):
    raster = Raster(surfaces(CELL_SIZE=10, MAX_DISTANCE=120)["SURFACES"])
    distances, _ = cKDTree(points_of(sites)).query(cell_centres(raster))
    np.testing.assert_array_equal(np.isfinite(raster.bands["ev_1"]).ravel(), distances < 120)
    assert np.isfinite(raster.bands["ev_1"]).sum() > 0.9 * 60 * np.pi * 12**2


def test_a_mask_in_another_crs_keeps_the_cells_inside_it(surfaces):
    raster = Raster(surfaces(CELL_SIZE=10, MAX_DISTANCE=9000, MASK=triangle(to="EPSG:4326"))["SURFACES"])
    x, y = (cell_centres(raster) - ORIGIN).T
    np.testing.assert_array_equal(np.isfinite(raster.bands["ev_1"]).ravel(), (x > 0) & (y > 3) & (x + y < 4003))
    assert np.isfinite(raster.bands["ev_1"]).sum() == 400 * 401 / 2


def test_an_extent_is_followed(surfaces):
    raster = Raster(surfaces(CELL_SIZE=50, EXTENT="401010,403010,3951000,3952000 [EPSG:32654]")["SURFACES"])
    assert (raster.left, raster.top, raster.bands["ev_1"].shape) == (401_010, 3_952_000, (20, 40))


def test_a_remote_island_does_not_coarsen_the_automatic_cells_much(surfaces, sites):
    layer = make_layer(pd.DataFrame({"n": range(61)}), [*points_of(sites), ORIGIN - (0, 300_000)])
    assert Raster(surfaces(INPUT=layer)["SURFACES"]).width <= 2 * Raster(surfaces()["SURFACES"]).width


def test_the_automatic_distance_covers_a_sparse_countryside_but_not_the_sea():
    random = np.random.default_rng(0)
    country = random.uniform(0, 300_000, (500, 2))
    cities = np.vstack([random.normal(centre, 2000, (10_000, 2)) for centre in country[:3]])
    gap = usual_gap(np.vstack([country, cities]))
    inland, _ = cKDTree(country).query(random.uniform(20_000, 280_000, (2000, 2)))
    assert (inland < gap).mean() > 0.98
    assert gap < 30_000
    assert usual_gap(country / 100) < 300


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda: {"CELL_SIZE": 0.01}, "Raise CELL_SIZE"),
        (lambda: {"CELL_SIZE": 1e-300}, "Raise CELL_SIZE"),
        (lambda: {"CELL_SIZE": 0}, "more than 0 metres"),
        (lambda: {"EXTENT": "139,140,35,36"}, "Check EXTENT"),
        (lambda: {"MASK": triangle(90_000)}, "MASK covers no place"),
    ],
)
def test_a_hopeless_grid_is_refused_before_the_work(surfaces, tmp_path, options, cause):
    done = surfaces(**options())
    assert cause in done.error
    assert len(done.error) < 300
    assert not any("eigenvectors" in line for line in done.log)
    assert contents(tmp_path) == {}
