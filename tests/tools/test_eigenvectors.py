import json

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from tools.support import Raster, make_layer, points_of


def test_fields_are_the_eigenvectors_of_the_centred_kernel(run, sites, tmp_path):
    points = points_of(sites)
    done = run("eigenvectors", INPUT=sites, KERNEL_RANGE=900, OUTPUT="memory:", SUMMARY=tmp_path / "summary.json")
    centring = np.eye(len(points)) - 1 / len(points)
    values, vectors = np.linalg.eigh(centring @ (np.exp(-cdist(points, points) / 900) - np.eye(len(points))) @ centring)
    count = np.count_nonzero(values > 1e-8)
    assert (done["COUNT"], done["RANGE"]) == (count, 900)
    fields = done.frame("OUTPUT").filter(like="ev_")
    assert list(fields) == [f"ev_{number}" for number in range(1, count + 1)]
    np.testing.assert_allclose(np.abs(fields.T @ vectors[:, ::-1][:, :count]), np.eye(count), atol=1e-7)
    summary = json.loads((tmp_path / "summary.json").read_text())
    np.testing.assert_allclose(summary["eigenvalues"], values[::-1][:count])
    assert summary["settings"]["KERNEL_RANGE"] == 900


def test_a_band_equals_its_field_where_sites_lie_on_cell_centres(run, tmp_path):
    cells = np.unique(np.random.default_rng(0).integers(0, 600, (150, 2)), axis=0)
    points = (cells + 0.5) * 10 + (400_000, 3_950_000)
    layer = make_layer(pd.DataFrame({"n": range(len(points))}), points)
    done = run("eigenvectors", INPUT=layer, EIGENVECTORS=3, CELL_SIZE=10, OUTPUT="memory:", SURFACES=tmp_path / "e.tif")
    raster, fields = Raster(done["SURFACES"]), done.frame("OUTPUT")
    assert list(raster.bands) == ["ev_1", "ev_2", "ev_3"]
    assert (raster.crs, raster.width, raster.height) == (layer.crs(), 10, -10)
    for name in raster.bands:
        np.testing.assert_allclose(raster.at(name, points), fields[name], atol=1e-7)
