from pathlib import Path

import pytest
from numpy.testing import assert_allclose


def assert_close_to_truth(part, truth, share):
    """The root mean square error is under that share of the truth's standard deviation."""
    assert ((part - truth) ** 2).mean(skipna=False) ** 0.5 < share * truth.std()


@pytest.mark.parametrize("stations", [True, False])
def test_each_value_splits_into_its_parts(run, inputs, tmp_path, stations):
    kept = (
        set(inputs) - {"RANGES", "CHOOSE"}
        if stations
        else {"INPUT", "TARGET", "PREDICTORS", "LOG_PREDICTORS", "CATEGORIES", "OUTPUT"}
    )
    done = run(
        "valuation", **{name: inputs[name] for name in kept}, REPORT=tmp_path / "r.html", SURFACES=tmp_path / "s.tif"
    )
    frame = done.frame("OUTPUT")
    # The parts add up to `fitted` by construction, so each is held to what the city was simulated with.
    transport = frame["true_effect_major"] + frame["true_effect_all"]
    place = frame["true_spatial"] + transport
    attributes = frame["true_log_price"] - place
    assert_close_to_truth(frame["attributes"], attributes - attributes.mean(), 0.1)
    assert_close_to_truth(frame["base"] + frame["location"] + frame["transport"], attributes.mean() + place, 0.5)
    assert frame["base"].to_numpy() == pytest.approx(attributes.mean() + (0 if stations else place.mean()), abs=0.05)
    if stations:
        assert_close_to_truth(frame["transport"], transport, 0.6)
    assert frame["transport"].any() == stations
    assert "Half of the values are within" in Path(done["REPORT"]).read_text()


def test_local_detail_is_offered_with_the_network_model(run, inputs, tmp_path):
    plain, detailed = (
        run("networkmodel", **inputs, LOCAL_DETAIL=flag, REPORT=tmp_path / "r.html").frame("OUTPUT")
        for flag in (False, True)
    )
    assert_allclose(detailed["fitted"], plain["fitted"] + detailed["detail"])
