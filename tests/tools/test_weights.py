import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from tools.support import ORIGIN, make_layer

SPDEP = json.loads((Path(__file__).parents[1] / "data" / "weights_answers.json").read_text())
POINTS = np.column_stack([SPDEP["x"], SPDEP["y"]]) + ORIGIN
FRAME = pd.DataFrame({"site id": [f"s{row}" for row in range(60)], "price": SPDEP["value"]})


def boxes(corners, to=None):
    shapes = [
        "Polygon (({0} {1}, {2} {1}, {2} {3}, {0} {3}, {0} {1}))".format(*(box + np.tile(ORIGIN, 2))) for box in corners
    ]
    return make_layer(pd.DataFrame({"n": range(len(shapes))}), shapes, to=to)


def neighbours(done):
    return done.frame("LINKS").groupby("origin")["neighbour"].apply(sorted).tolist()


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
@pytest.mark.parametrize(("rule", "name"), [(4, "queen"), (5, "rook")])
def test_contiguity_agrees_with_spdep(run, rule, name, crs):
    layer = boxes([(x, y, x + 100, y + 100) for y in range(0, 300, 100) for x in range(0, 400, 100)], crs)
    assert neighbours(run("weights", INPUT=layer, NEIGHBOURS=rule, ID_FIELD="n", LINKS="memory:")) == SPDEP[name]


def test_lots_that_share_a_side_but_no_vertex_are_neighbours(run):
    layer = boxes([(0, 0, 90, 20), (30, 20, 60, 40)], "EPSG:4326")
    assert neighbours(run("weights", INPUT=layer, NEIGHBOURS=5, LINKS="memory:")) == [[2], [1]]


@pytest.mark.parametrize(
    ("name", "rule"),
    [("w.gal", {}), ("w.gal", {"NEIGHBOURS": 1, "THRESHOLD": 100}), ("w.gwt", {"NEIGHBOURS": 2, "THRESHOLD": 100})],
)
def test_a_written_file_gives_the_rules_result_on_a_reordered_layer(run, tmp_path, name, rule):
    shapes = [*POINTS[:57], POINTS[0], POINTS[0], None]
    layer, backwards = make_layer(FRAME, shapes), make_layer(FRAME[::-1], shapes[::-1], kind="Point")
    path = run("weights", INPUT=layer, ID_FIELD="site id", WEIGHTS=tmp_path / name, **rule)["WEIGHTS"]
    outputs = {"OUTPUT": "memory:", "SUMMARY": tmp_path / "s.json", "REPORT": tmp_path / "r.html"}
    direct = run("moran", INPUT=layer, FIELD="price", OUTPUT="memory:", **rule)
    again = run("moran", INPUT=backwards, FIELD="price", WEIGHTS=path, **outputs)
    assert again["MORAN_Z"] == pytest.approx(direct["MORAN_Z"], rel=1e-12)
    assert json.loads((tmp_path / "s.json").read_text())["settings"]["WEIGHTS"] == path
    assert f"WEIGHTS={path}" in (tmp_path / "r.html").read_text()
    assert (
        "would replace" in run("moran", INPUT=layer, FIELD="price", WEIGHTS=path, OUTPUT="memory:", SUMMARY=path).error
    )


def test_a_file_without_ids_is_matched_by_row_order_with_a_warning(run, tmp_path):
    (tmp_path / "w.gal").write_text(SPDEP["gal"])
    done = run("weights", INPUT=make_layer(FRAME, POINTS), INPUT_WEIGHTS=tmp_path / "w.gal", OUTPUT="memory:")
    counts = [len(others) for others in SPDEP["islands"]["neighbours"]]
    assert done.frame("OUTPUT")["neighbours"].tolist() == counts
    assert (done["ISLANDS"], done["COMPONENTS"]) == (counts.count(0), SPDEP["islands"]["components"])
    assert "row order" in done.warnings[0]


def test_lines_are_read_in_their_own_crs(run):
    layer = make_layer(FRAME[:3], ORIGIN + np.array([[0, 0], [0, 50], [200, 0]]))
    street = make_layer(FRAME[:1], [ORIGIN + np.array([[0, 0], [500, 0], [500, 50], [0, 50]])], to="EPSG:4326")
    assert neighbours(run("weights", INPUT=layer, NEIGHBOURS=6, K=1, LINES=street, LINKS="memory:")) == [[3], [3], [1]]


def test_parameters_that_do_not_suit_the_rule_are_named(run, sites):
    assert "needs polygons" in run("weights", INPUT=sites, NEIGHBOURS=4).error
    assert "Choose one for LINES" in run("weights", INPUT=sites, NEIGHBOURS=6).error
    assert run("weights", INPUT=sites, THRESHOLD=50).warnings == [
        'THRESHOLD is ignored, since NEIGHBOURS is "K nearest".'
    ]


def test_moran_gives_spdeps_numbers_and_keeps_a_field_named_cluster(run):
    done = run("moran", INPUT=make_layer(FRAME.assign(cluster=1), POINTS), FIELD="price", K=5, OUTPUT="memory:")
    assert done["MORAN_I"] == pytest.approx(SPDEP["nearest"]["global"][0])
    np.testing.assert_allclose(done.frame("OUTPUT")["local_i"], SPDEP["nearest"]["local_i"])
    assert "high-high" in set(done.frame("OUTPUT")["cluster_2"])


def test_a_file_that_may_number_its_rows_from_0_or_1_gets_a_warning(run, tmp_path):
    layer = make_layer(FRAME[:4], POINTS[:4])
    for links, counts, is_unclear in (("1 2 1\n2 1 1", [1, 1, 0, 0], True), ("0 2 1\n2 0 1", [1, 0, 1, 0], False)):
        (tmp_path / "w.gwt").write_text(f"4\n{links}")
        done = run("weights", INPUT=layer, INPUT_WEIGHTS=tmp_path / "w.gwt", OUTPUT="memory:")
        assert done.frame("OUTPUT")["neighbours"].tolist() == counts
        assert any("from 0 or from 1" in warning for warning in done.warnings) == is_unclear


@pytest.mark.parametrize(("choice", "are_equal", "warns"), [(None, True, True), (1, False, False), (2, True, False)])
def test_distances_in_degrees_in_the_far_north(run, tmp_path, choice, are_equal, warns):
    degrees = np.random.default_rng(0).uniform(0, 0.02, (60, 2)) + np.array([19, 70])
    distances, nearest = cKDTree(degrees).query(degrees, [2, 3, 4, 5])
    lines = [f"s{row} s{nearest[row, rank]} {distance}" for (row, rank), distance in np.ndenumerate(distances)]
    (tmp_path / "w.gwt").write_text("\n".join(["1 60 sales site_id", *lines]))
    layer = make_layer(FRAME, degrees, crs="EPSG:4326")
    done = run("weights", INPUT=layer, INPUT_WEIGHTS=tmp_path / "w.gwt", GWT_VALUES=choice, LINKS="memory:")
    assert np.allclose(done.frame("LINKS")["weight"], 0.25) == are_equal
    assert any("taken as distances" in warning for warning in done.warnings) == warns


def test_gwt_values_without_a_gwt_file_is_ignored_with_a_warning(run):
    done = run("weights", INPUT=make_layer(FRAME, POINTS), GWT_VALUES=2, OUTPUT="memory:")
    assert "GWT_VALUES is ignored, since INPUT_WEIGHTS names no .gwt file." in done.warnings
