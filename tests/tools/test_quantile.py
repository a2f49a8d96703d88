import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tools.support import ORIGIN, Raster, make_layer

from spatial_hedonic_plugin import fit_quantiles, make_sample


@pytest.fixture
def sales(small_city):
    frame = small_city.sales.assign(half=np.arange(len(small_city.sales)) % 2)
    layer = make_layer(frame, small_city.coordinates + ORIGIN)
    return {"INPUT": layer, "TARGET": "price", "PREDICTORS": "age", "LOG_PREDICTORS": "floor_area", "OUTPUT": "memory:"}


def test_fields_bands_and_tables_hold_the_fit_of_the_python_api(run, sales, small_city, tmp_path):
    files = {"SURFACES": tmp_path / "s.tif", "REPORT": tmp_path / "r.html", "SUMMARY": tmp_path / "s.json"}
    grid = {"CELL_SIZE": 500, "EXTENT": "380000,420000,3930000,3970000", "MAX_DISTANCE": 9000}
    done = run("quantile", **sales, **files, **grid, COEFFICIENTS="memory:", PENALTY=2, BOOTSTRAP=20)
    fields = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"]}
    sample = make_sample(small_city.sales, small_city.coordinates + ORIGIN, **fields)
    result = fit_quantiles(sample, penalty=2, bootstrap=20)
    centres = np.floor((small_city.station_coordinates + ORIGIN) / 500) * 500 + 250
    for name in ("b_age_q25", "b_log_floor_area_q90", "se_intercept_q50"):
        assert_allclose(done.frame("OUTPUT")[name], result.values[name], rtol=1e-5)
        assert_allclose(Raster(done["SURFACES"]).at(name, centres), result.at(centres)[name], rtol=1e-5)
    assert done["CROSSING_ROWS"] == done.frame("OUTPUT")["crossed"].sum()
    assert done.frame("COEFFICIENTS")["quantile"].unique().tolist() == [0.25, 0.5, 0.75, 0.9]
    summary = json.loads(Path(done["SUMMARY"]).read_text())
    assert [fit["quantile"] for fit in summary["fits"]] == [0.25, 0.5, 0.75, 0.9]
    mean_model = summary["groups"][0]["details"]["mean_model"]
    assert mean_model["statistics"] == pytest.approx(result.details["mean_model"]["statistics"], rel=1e-5)
    assert Path(done["REPORT"]).read_text().count("<figcaption>Quantile 0.9</figcaption>") == 3


def test_each_group_gets_its_own_paths(run, sales, tmp_path):
    done = run("quantile", **sales, QUANTILES="0.75; 0.25", VARYING="age", SPLIT_BY="half", REPORT=tmp_path / "r.html")
    assert done.frame("OUTPUT").groupby("half")["b_log_floor_area_q75"].nunique().tolist() == [1, 1]
    assert done["CHOSEN_MODEL"] == "q25"
    assert "Across the 2 fits" in Path(done["REPORT"]).read_text()


@pytest.mark.parametrize(("text", "message"), [("median", "must be numbers"), ("0,25", "0.5 for the median")])
def test_quantiles_that_cannot_be_read_are_refused(run, sales, text, message):
    assert message in run("quantile", **sales, QUANTILES=text).error
