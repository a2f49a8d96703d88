from pathlib import Path

import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize("stations", [True, False])
def test_each_value_splits_into_its_parts(run, inputs, tmp_path, stations):
    kept = (
        set(inputs) - {"RANGES", "CHOOSE"}
        if stations
        else {"INPUT", "TARGET", "PREDICTORS", "LOG_PREDICTORS", "OUTPUT"}
    )
    done = run(
        "valuation", **{name: inputs[name] for name in kept}, REPORT=tmp_path / "r.html", SURFACES=tmp_path / "s.tif"
    )
    frame = done.frame("OUTPUT")
    assert_allclose(frame[["base", "attributes", "location", "transport"]].sum(axis=1), frame["fitted"])
    assert frame["transport"].any() == stations
    assert "Half of the values are within" in Path(done["REPORT"]).read_text()


def test_local_detail_is_offered_with_the_network_model(run, inputs, tmp_path):
    plain, detailed = (
        run("networkmodel", **inputs, LOCAL_DETAIL=flag, REPORT=tmp_path / "r.html").frame("OUTPUT")
        for flag in (False, True)
    )
    assert_allclose(detailed["fitted"], plain["fitted"] + detailed["detail"])
