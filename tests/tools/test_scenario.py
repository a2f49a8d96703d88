import json

import numpy as np
import pytest
from tools.support import ORIGIN, Raster, make_layer

SYSTEM = ("STATION_ID", "STATION_SIZE", "NETWORKS", "LINES", "SPEED_FIELD")


@pytest.fixture
def opening(run, inputs, small_city, tmp_path):
    """A model of the city without one station, and the parameters that put it back."""
    kept = (small_city.stations["name"] != "Red 4").to_numpy()
    without = make_layer(small_city.stations[kept], small_city.station_coordinates[kept] + ORIGIN)
    model = run("networkmodel", **{**inputs, "STATIONS": without}, MODEL_FILE=tmp_path / "m.shmodel")["MODEL_FILE"]
    given = {name: inputs[name] for name in (*SYSTEM, "INPUT", "STATIONS", "OUTPUT")}
    return {"MODEL_FILE": model, **given}


def test_every_output_tells_the_same_story(run, opening, small_city, tmp_path):
    files = {"SURFACES": tmp_path / "s.tif", "SUMMARY": tmp_path / "s.json", "REPORT": tmp_path / "r.html"}
    done = run("scenario", **opening, **files, BAND_TOTALS="memory:", BANDS="600;1500", CELL_SIZE=100)
    parcels, bands = done.frame("OUTPUT"), done.frame("BAND_TOTALS")
    assert done["TOTAL_UPLIFT_LOW"] < done["TOTAL_UPLIFT"] < done["TOTAL_UPLIFT_HIGH"]
    assert done["TOTAL_UPLIFT"] == pytest.approx(parcels["uplift"].sum())
    assert done["PARCELS_GAINING"] == (parcels["percent"] > 0).sum() > 0
    assert bands["band"].tolist() == ["0 to 600 m", "600 to 1,500 m", "over 1,500 m", "all"]
    summary = json.loads(files["SUMMARY"].read_text())
    assert [(row["station"], row["change"]) for row in summary["changes"]] == [("Red 4", "added")]
    cells = Raster(files["SURFACES"]).at("effect", small_city.coordinates + ORIGIN)
    assert np.corrcoef(cells, parcels["effect"])[0, 1] > 0.95
    assert "not a causal estimate" in files["REPORT"].read_text(encoding="utf-8")


def test_layers_in_other_systems_give_the_same_total(run, opening, small_city):
    others = {
        "INPUT": make_layer(small_city.sales[["price"]], small_city.coordinates + ORIGIN, to="EPSG:4326"),
        "STATIONS": make_layer(small_city.stations, small_city.station_coordinates + ORIGIN, to="EPSG:3857"),
    }
    first, second = (run("scenario", **own, VALUE="price") for own in (opening, {**opening, **others}))
    assert second["TOTAL_UPLIFT"] == pytest.approx(first["TOTAL_UPLIFT"], rel=1e-6)


def test_bad_bands_and_other_networks_are_refused(run, opening):
    assert "BANDS must be numbers" in run("scenario", **opening, BANDS="1,000;2,000").error
    assert "The model has the networks" in run("scenario", **{**opening, "NETWORKS": None}).error


def test_a_premium_that_the_model_does_not_state_is_not_priced(run, inputs, opening, tmp_path):
    run("networkmodel", **{**inputs, "RANGES": "major=60000;all=900"}, MODEL_FILE=opening["MODEL_FILE"])
    done = run("scenario", **opening, SUMMARY=tmp_path / "s.json")
    assert 'Changes to the network "major" are left out' in done.warnings[0]
    assert json.loads((tmp_path / "s.json").read_text())["doubts"] == [{"network": "major", "code": "does_not_fade"}]
    run("networkmodel", **{**inputs, "RANGES": "major=60000;all=60000"}, MODEL_FILE=opening["MODEL_FILE"])
    assert "gives no premium" in run("scenario", **opening).error
