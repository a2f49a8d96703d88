from pathlib import Path

import numpy as np
import pytest
from tools.support import ORIGIN, Raster

SAMPLE = ("INPUT", "TARGET", "PREDICTORS", "LOG_PREDICTORS", "EIGENVECTORS", "OUTPUT")


@pytest.mark.parametrize(
    ("tool", "options", "fields"),
    [
        (
            "esf",
            {"SMOOTH": "age", "GROUPS": "use", "FORCE_VARYING": True},
            {"se_log_floor_area", "smooth_age", "group_use"},
        ),
        ("esf", {"ESTIMATOR": 1}, set()),
        ("networkmodel", {"SMOOTH": "age"}, {"se_log_floor_area", "smooth_age", "transport"}),
    ],
)
def test_varying_coefficients_come_as_fields_bands_and_a_report(
    run, inputs, small_city, tmp_path, tool, options, fields
):
    inputs = inputs if tool == "networkmodel" else {name: inputs[name] for name in SAMPLE}
    done = run(
        tool,
        **inputs,
        **options,
        VARYING="floor_area",
        SURFACES=tmp_path / "s.tif",
        CELL_SIZE=100,
        REPORT=tmp_path / "r.html",
    )
    frame, raster = done.frame("OUTPUT"), Raster(done["SURFACES"])
    assert fields <= set(frame)
    for name in ("spatial", "b_log_floor_area"):
        assert np.abs(raster.at(name, small_city.coordinates + ORIGIN) - frame[name]).median() < 0.002
    assert ("Non-linear effects" in Path(done["REPORT"]).read_text()) == ("SMOOTH" in options)
