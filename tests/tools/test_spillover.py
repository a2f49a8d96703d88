import numpy as np
import pandas as pd
import pytest
from tools.railways import ORIGIN, railway
from tools.support import make_layer


@pytest.fixture
def plots():
    places = [*(ORIGIN + np.array([(2000, -500), (6000, -880), (14_300, 400)])), None]
    return make_layer(pd.DataFrame({"plot": [1, 2, 3, 4]}), places)


def test_weights_decay_by_each_networks_range_and_the_stations_size(run, plots):
    fields = run("spillover", INPUT=plots, **railway(), RANGES="rapid=4000;all=1000", OUTPUT="memory:").frame("OUTPUT")
    assert fields["nearest_all"].tolist() == ["b", "c", "f", None]
    assert fields["nearest_rapid"].tolist() == ["a", "c", "f", None]
    np.testing.assert_allclose(fields["distance_all"], [500, 1000, 500, np.nan])
    np.testing.assert_allclose(fields["weight_all"], np.exp([-500 / 250, -1, -500 / 500, np.nan]))
    assert fields["weight_rapid"][2] == pytest.approx(np.exp(-500 / 2000))
    assert fields["left_out"].tolist() == [None, None, None, "no location"]
    stations = run("stationnetwork", **railway(), OUTPUT="memory:").frame("OUTPUT")
    np.testing.assert_allclose(
        fields["wev_1_all"][:3], fields["weight_all"][:3] * stations["ev_1_all"][[1, 2, 5]].values
    )


@pytest.mark.parametrize("extension", ["gpkg", "csv", "xlsx"])
def test_a_saved_table_of_travel_times_stands_in_for_the_lines(run, plots, tmp_path, extension):
    network = run("stationnetwork", **railway(), OUTPUT="memory:", TRAVEL_TIMES=tmp_path / f"times.{extension}")
    table = network["TRAVEL_TIMES"]
    common = {"INPUT": plots, "RANGES": "1500", "OUTPUT": "memory:", **railway()}
    from_table = run("spillover", **{**common, "LINES": None, "SPEED_FIELD": None, "TRAVEL_TIMES": table})
    pd.testing.assert_frame_equal(from_table.frame("OUTPUT"), run("spillover", **common).frame("OUTPUT"), rtol=1e-9)


def test_it_runs_with_only_sites_and_stations_and_says_what_it_assumed(run, plots):
    done = run("spillover", INPUT=plots, STATIONS=railway()["STATIONS"], OUTPUT="memory:")
    assert list(done.frame("OUTPUT")) == ["plot", "nearest_all", "distance_all", "weight_all", "left_out"]
    assert any("500 m is used" in warning for warning in done.warnings)


def test_a_range_in_kilometres_is_noticed(run, plots):
    assert "range is in metres" in run("spillover", INPUT=plots, **railway(), RANGES="2", OUTPUT="memory:").warnings[-1]


def test_stations_nowhere_near_the_sites_are_refused(run, tmp_path):
    far = make_layer(pd.DataFrame({"plot": [1]}), [ORIGIN - (0, 300_000)])
    assert "is 300 km" in run("spillover", INPUT=far, **railway(), OUTPUT=tmp_path / "out.gpkg").error
    assert not list(tmp_path.iterdir())
