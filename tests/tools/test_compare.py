import html
import json

import numpy as np
import pytest
from tools.support import ORIGIN, make_layer, run_tool, save

from spatial_hedonic_plugin import compare_models, load_model

FIELDS = {"TARGET": "price", "LOG_PREDICTORS": "floor_area", "OUTPUT": "memory:"}


@pytest.fixture(scope="module")
def saved(provider, small_city, tmp_path_factory):
    """The sales, a plain model, and a better one that was fitted in degrees and so has a plane of its own."""
    folder, points = tmp_path_factory.mktemp("models"), small_city.coordinates + ORIGIN
    sales = small_city.sales.assign(year=2010 + np.arange(len(points)) % 4)
    plain, spatial = folder / "plain.shmodel", folder / "a & spatial.shmodel"
    assert run_tool("gwr", INPUT=make_layer(sales, points), BANDWIDTH=180, MODEL_FILE=plain, **FIELDS).ok
    degrees = make_layer(sales, points, to="EPSG:4326")
    fields = {**FIELDS, "PREDICTORS": "age", "CATEGORIES": "use"}
    assert run_tool("esf", INPUT=degrees, EIGENVECTORS=20, MODEL_FILE=spatial, **fields).ok
    return save(make_layer(sales, points, to="EPSG:3857"), folder / "sales.gpkg"), [str(plain), str(spatial)]


def test_the_best_models_held_out_values_feed_the_ratio_study(run, saved, small_city, tmp_path):
    sales, models = saved
    files = {"HELD_OUT": tmp_path / "held.gpkg", "REPORT": tmp_path / "r.html", "SUMMARY": tmp_path / "s.json"}
    done = run("compare", MODEL_FILES=models, INPUT=sales, FOLD_COUNT=3, OUTPUT="memory:", **files)
    ranking = done.frame("OUTPUT")
    assert done["BEST_MODEL"] == models[1]
    assert ranking[["model", "field"]].to_numpy().tolist() == [["a & spatial", "held_out_2"], ["plain", "held_out_1"]]
    assert json.loads(files["SUMMARY"].read_text())["ranking"][0]["rmse"] == done["RMSE"]
    assert "a &amp; spatial" in files["REPORT"].read_text(encoding="utf-8")

    alone = compare_models({"plain": load_model(models[0])}, small_city.sales, small_city.coordinates, fold_count=3)
    assert done.frame("HELD_OUT")["held_out_1"].tolist() == pytest.approx(alone.held_out["held_out"].tolist())
    study = run("ratiostudy", INPUT=files["HELD_OUT"], VALUE="held_out", PRICE="price", OUTPUT="memory:")
    assert [study["COD"], study["PRB"]] == pytest.approx([ranking["cod"][0], ranking["prb"][0]])


def test_only_the_latest_period_is_held_out(run, saved):
    sales, models = saved
    outputs = {"OUTPUT": "memory:", "HELD_OUT": "memory:"}
    held = run("compare", MODEL_FILES=models[1], INPUT=sales, FOLDS=2, PERIOD_FIELD="year", **outputs).frame("HELD_OUT")
    assert held["fold"].notna().tolist() == held["held_out"].notna().tolist() == (held["year"] == 2013).tolist()


def test_a_model_is_never_overwritten_and_a_missing_one_is_named(run, saved):
    sales, models = saved
    inputs = {"INPUT": sales, "OUTPUT": "memory:"}
    assert "which MODEL_FILES is read from" in run("compare", MODEL_FILES=models, SUMMARY=models[0], **inputs).error
    assert "no model file" in run("compare", MODEL_FILES=[models[0] + "x"], **inputs).error


def test_qgis_process_takes_the_files_as_the_report_lists_them(qgis_process, saved, tmp_path):
    sales, models = saved
    files = {"OUTPUT": tmp_path / "ranking.csv", "REPORT": tmp_path / "r.html"}
    done = qgis_process("compare", MODEL_FILES=";".join(models), INPUT=sales, FOLDS=1, FOLD_COUNT=2, **files)
    assert done.frame("OUTPUT")["model"].tolist() == ["a & spatial", "plain"]
    assert f"MODEL_FILES={';'.join(models)}" in html.unescape(files["REPORT"].read_text(encoding="utf-8"))
