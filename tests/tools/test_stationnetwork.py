import json

import numpy as np
import pandas as pd
import pytest
from qgis.core import QgsVectorLayer
from tools.railways import ORIGIN, railway
from tools.support import Feedback, make_layer, points_of

WALK = 5 + 3  # minutes: the penalty, and 240 m at 4.8 km/h


def times_of(done):
    return done.frame("TRAVEL_TIMES").set_index(["origin", "destination"])["minutes"]


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_an_untidy_railway_gives_the_times_worked_out_by_hand(run, tmp_path, crs):
    done = run(
        "stationnetwork",
        **railway(crs),
        OUTPUT=tmp_path / "stations.gpkg",
        TRAVEL_TIMES="memory:",
        LINKS="memory:",
        SUMMARY=tmp_path / "summary.json",
    )
    times, true_to_scale = times_of(done), 1e-3 if crs else 1e-9
    assert len(times) == 7 * 6
    expected = {("a", "f"): 7, ("f", "a"): 7, ("c", "g"): 3, ("a", "g"): 3 + WALK + 3}
    assert times[list(expected)].tolist() == pytest.approx(list(expected.values()), rel=true_to_scale)
    headlines = [done[name] for name in ("STATION_COUNT", "PARTS", "UNCONNECTED", "TRANSFERS", "TIME_RANGE")]
    assert headlines == pytest.approx([8, 2, 1, 1, 3], rel=true_to_scale)

    stations = done.frame("OUTPUT")
    assert stations["station"].tolist() == [*"abcdef", "c", "g", "remote", None]
    assert stations["part_all"].tolist()[:9] == [1] * 8 + [2]
    assert stations["part_rapid"].notna().tolist() == [True, False, True, False, False, True, True, True, False, False]
    assert stations["snap_distance"][0] == pytest.approx(30, rel=true_to_scale)
    assert stations["left_out"].tolist() == [None] * 9 + ["no location"]
    assert (stations.drop_duplicates("station")["ev_1_all"] ** 2).sum() == pytest.approx(1)

    links = done.frame("LINKS")
    assert (links["origin"] + links["destination"]).tolist() == ["ab", "bc", "cd", "cg", "de", "ef", "cc"]
    assert done.layer("LINKS").crs() == done.layer("OUTPUT").crs()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["networks"]["all"]["parts"] == [[*"abcdefg"], ["remote"]]
    assert summary["warnings"] == done.warnings
    assert set(summary["notes"]) <= set(done.log)


def test_a_walk_is_drawn_between_the_platforms(run):
    done = run("stationnetwork", **railway(), OUTPUT="memory:", LINKS="memory:")
    np.testing.assert_allclose(points_of(done.layer("LINKS"))[-1] - ORIGIN, (6000, 120))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"LINES": None, "SPEED_FIELD": None}, "need a layer of lines"),
        (
            lambda: {"LINES": make_layer(pd.DataFrame({"kmh": [1]}), [[ORIGIN - 9000, ORIGIN - 8000]])},
            "No station lies",
        ),
        (lambda: {"STATIONS": QgsVectorLayer("Point?field=name&field=size&field=rapid", "", "memory")}, "no stations"),
        (lambda: {"NETWORKS": ["name"]}, "true/false"),
    ],
)
def test_bad_input_gets_one_message_and_no_file(run, tmp_path, changes, message):
    done = run("stationnetwork", **{**railway(), **changes()}, OUTPUT=tmp_path / "out.gpkg")
    assert message in done.error
    assert not list(tmp_path.iterdir())


def test_a_table_of_absurd_size_is_refused_before_the_network_is_built(run):
    stations = make_layer(pd.DataFrame({"n": range(2500)}), ORIGIN + 600 * np.argwhere(np.ones((50, 50))))
    done = run("stationnetwork", STATIONS=stations, LINES=railway()["LINES"], OUTPUT="memory:", TRAVEL_TIMES="memory:")
    assert "6,247,500 rows" in done.error
    assert done.warnings == []


def test_cancelling_leaves_no_file(run, tmp_path):
    feedback = Feedback()
    feedback.progressChanged.connect(lambda percent: percent >= 90 and feedback.cancel())
    run("stationnetwork", feedback, **railway(), OUTPUT=tmp_path / "out.gpkg", TRAVEL_TIMES=tmp_path / "times.csv")
    assert feedback.isCanceled()
    assert not list(tmp_path.iterdir())


def test_the_shinkansen_takes_the_known_times(qgis_process, real_data, tmp_path):
    source = real_data / "shinkansen.gpkg"
    done = qgis_process(
        "stationnetwork",
        STATIONS=f"{source}|layername=stations|subset=open_2013=1",
        LINES=f"{source}|layername=lines|subset=open_2013_ml=1",
        STATION_ID="name",
        SPEED_FIELD="max_kmh_ml",
        OUTPUT=tmp_path / "stations.gpkg",
        TRAVEL_TIMES=tmp_path / "times.gpkg",
    )
    assert (done["STATION_COUNT"], done["PARTS"]) == (82, 1)
    assert times_of(done)["東京"][["新大阪", "博多", "仙台"]].tolist() == pytest.approx([112.4, 223.2, 61.0], rel=1e-3)


@pytest.mark.parametrize(("city", "hub", "records"), [("tokyo", "新宿", 967), ("sendai", "仙台", 81)])
def test_city_railways_form_one_network_on_default_settings(run, real_data, city, hub, records):
    layers = {name.upper(): f"{real_data / city}.gpkg|layername={name}" for name in ("stations", "lines")}
    done = run("stationnetwork", **layers, STATION_ID="name", OUTPUT="memory:")
    stations = done.frame("OUTPUT")
    assert (len(stations), done["PARTS"], done.warnings) == (records, 1, [])
    assert stations["station"][stations["name"] == hub].nunique() == 1
    assert 5 < done["TIME_RANGE"] < 15
