import json
from pathlib import Path

import pytest
from tools.support import Raster, make_layer

FIELDS = {"TARGET": "price", "PREDICTORS": "nroom;age", "LOG_PREDICTORS": "sqft", "OUTPUT": "memory:"}


@pytest.fixture
def sales(baltimore):
    return {"INPUT": make_layer(baltimore, baltimore[["x", "y"]].to_numpy(), crs=None), **FIELDS}


def fits_of(done):
    return json.loads(Path(done["SUMMARY"]).read_text())["fits"]


def test_diagnose_gives_one_fit_for_each_threshold(run, sales, baltimore_answers, tmp_path):
    outputs = {"SUMMARY": tmp_path / "s.json", "REPORT": tmp_path / "r.html"}
    done = run("diagnose", **sales, **outputs, NEIGHBOURS=1, THRESHOLD=22.13, OTHER_THRESHOLDS="10, 30")
    fits = fits_of(done)
    assert [fit["details"]["weights"]["threshold"] for fit in fits] == [22.13, 10, 30]
    assert {key: fits[0]["statistics"][key] for key in baltimore_answers["tests"]} == pytest.approx(
        baltimore_answers["tests"]
    )
    assert (done["RECOMMENDED_MODEL"], done["LM_LAG"]) == ("lag", pytest.approx(73.7598, abs=1e-4))
    assert "Use the spatial lag model" in outputs["REPORT"].read_text()
    assert "separated by" in run("diagnose", **sales, NEIGHBOURS=1, OTHER_THRESHOLDS="1,250").error


@pytest.mark.parametrize("method", [0, 1])
@pytest.mark.parametrize("model", range(8))
def test_every_model_has_its_fields_and_report(run, sales, tmp_path, model, method):
    options = {"MODEL": model, "METHOD": method, "REGIME": "citcou" if model % 3 == 2 else None}
    done = run("spatialregression", **sales, **options, REPORT=tmp_path / "r.html")
    names = ["ols", "lag", "error", "durbin", "lag+error", "slx", "durbin_error"]
    assert done["CHOSEN_MODEL"] == names[model - 1 if model else 1]
    assert {"fitted", "residual", "trend", "raw_residual", "spatial"} <= set(done.frame("OUTPUT"))
    page = Path(done["REPORT"]).read_text()
    assert "The models side by side" in page
    assert ("residuals are filtered" in page) == (done["CHOSEN_MODEL"] not in ("ols", "slx"))
    spills = model not in (1, 3) and abs(done["RHO"] or 0) < 1  # an explosive rho gives no effects
    assert ("if all properties change in the same way" in page) == (spills and not options["REGIME"])


def test_a_weights_file_gives_the_fit_of_its_rule(run, sales, baltimore_answers, tmp_path):
    band = {"NEIGHBOURS": 1, "THRESHOLD": 22.13}
    made = run("weights", INPUT=sales["INPUT"], **band, ID_FIELD="station", WEIGHTS=tmp_path / "w.gal")
    done = run("spatialregression", **sales, MODEL=2, WEIGHTS=made["WEIGHTS"], ID_FIELD="station")
    assert done["RHO"] == pytest.approx(baltimore_answers["lag"]["estimate"]["rho"], abs=1e-6)
    assert done["LAMBDA"] is None


def test_the_surface_is_what_the_neighbours_add(run, sales, baltimore, tmp_path):
    done = run("spatialregression", **sales, MODEL=3, SURFACES=tmp_path / "s.tif", CELL_SIZE=1)
    cells = Raster(done["SURFACES"]).at("spatial", baltimore[["x", "y"]].to_numpy())
    assert done.frame("OUTPUT")["spatial"].corr(baltimore.assign(cells=cells)["cells"]) > 0.9


def test_tokyo_leads_to_karatos_conclusion(real_data, qgis_process, tmp_path):
    tokyo = {
        "INPUT": f"{real_data}/tokyo.gpkg|layername=wards_2006_sites|subset=all_years=1",
        "TARGET": "price_2006",
        "LOG_PREDICTORS": "station_dist_m;dist_tokyo_sta_m",
        "CATEGORIES": "muni_code",
        "NEIGHBOURS": 1,
        "THRESHOLD": 1000,
        "OUTPUT": tmp_path / "o.gpkg",
    }
    tests = qgis_process("diagnose", **tokyo)
    assert (tests["ROWS_USED"], tests["RECOMMENDED_MODEL"]) == (1814, "error")
    assert [tests["MORAN_Z"], tests["LM_ERROR"], tests["LM_LAG"]] == pytest.approx([26.77, 613.3, 133.2], rel=1e-3)
    assert qgis_process("spatialregression", **tokyo, MODEL=3, METHOD=1)["LAMBDA"] == pytest.approx(0.704, abs=1e-3)
