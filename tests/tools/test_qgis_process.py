"""The built zip, run by qgis_process in a private profile."""

import html
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tools.support import Raster, contents, points_of, save

ROOT = Path(__file__).parents[2]
HONSHU_AND_KYUSHU = "CAST(pref_code AS INTEGER) BETWEEN 2 AND 35 OR CAST(pref_code AS INTEGER) BETWEEN 40 AND 46"


@pytest.fixture
def files(inputs, tmp_path):
    """`inputs` as files, in a folder whose name a shell would stumble over."""
    folder = tmp_path / "地価 $HOME's"
    folder.mkdir()
    names = {"INPUT": "sales.gpkg", "STATIONS": "stations.geojson", "LINES": "lines.shp"}
    return {**inputs, **{name: save(inputs[name], folder / file) for name, file in names.items()}}


def test_the_command_in_the_report_repeats_the_run(qgis_process, profile, files, tmp_path):
    outputs = {"OUTPUT": tmp_path / "o.gpkg", "REPORT": tmp_path / "r.html", "SUMMARY": tmp_path / "s.json"}
    done = qgis_process("networkmodel", **{**files, **outputs}, ALL_STATIONS="yes", SEED=3)
    first = json.loads(Path(done["SUMMARY"]).read_text())
    assert done["BIC"] == pytest.approx(first["fits"][-1]["statistics"]["bic"])
    command = html.unescape(re.search(r"<pre>qgis_process\S* ([^<]*)", Path(done["REPORT"]).read_text()).group(1))
    outputs["SUMMARY"].unlink()
    script = f'"{ROOT}/scripts/private_qgis.sh" "{profile}" {command}'
    subprocess.run(["bash", "-c", script], check=True, capture_output=True, cwd=tmp_path)
    second = json.loads(outputs["SUMMARY"].read_text())
    for again, fit in zip(second.pop("fits"), first.pop("fits")):
        # The last bits depend on where in memory the arrays lie.
        assert again["statistics"] == {
            name: value if value is None else pytest.approx(value, rel=1e-7)
            for name, value in fit["statistics"].items()
        }
        assert again["coefficients"] == {
            term: pytest.approx(row, rel=1e-7) for term, row in fit["coefficients"].items()
        }
    assert second == first


def test_bad_input_exits_with_one_message(qgis_process, files, tmp_path):
    before = contents(tmp_path).keys()
    done = qgis_process("networkmodel", **{**files, "PREDICTORS": "age;year", "OUTPUT": tmp_path / "o.gpkg"})
    (message,) = {line for line in done.error.splitlines() if "usable row" in line}  # QGIS also logs it
    assert message.startswith('"year" is 2020 in every usable row')
    assert contents(tmp_path).keys() == before


def test_the_plugin_loads_without_the_libraries_and_says_what_is_missing():
    script = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "scipy", "pandas", "matplotlib"]))
from algorithms.provider import tool_classes
for tool in tool_classes():
    tool().initAlgorithm()
    ready, message = tool().canExecute()
    assert not ready and "numpy, scipy, pandas, matplotlib" in message, message
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_shinkansen_raises_land_prices_in_honshu_and_kyushu(real_data, qgis_process, tmp_path):
    done = qgis_process(
        "networkmodel",
        INPUT=f"{real_data}/japan_landprice_2013.gpkg|layername=landprice|subset={HONSHU_AND_KYUSHU}",
        TARGET="price",
        LOG_PREDICTORS="station_dist_m",
        CATEGORIES="use",
        STATIONS=f"{real_data}/shinkansen.gpkg|layername=stations|subset=open_2013=1",
        STATION_ID="name",
        STATION_SIZE="pax_all_2013",
        NETWORKS="major_ml",
        LINES=f"{real_data}/shinkansen.gpkg|layername=lines|subset=open_2013_ml=1",
        SPEED_FIELD="max_kmh_ml",
        RESIDUALS=1,
        OUTPUT=tmp_path / "o.gpkg",
        SUMMARY=tmp_path / "s.json",
        SURFACES=tmp_path / "s.tif",
    )
    assert (done["ROWS_USED"], done["CHOSEN_MODEL"]) == (23_729, "SM+major_ml+all")
    fits = json.loads(Path(done["SUMMARY"]).read_text())["fits"]
    statistics = pd.DataFrame({fit["name"]: fit["statistics"] for fit in fits}).T
    assert list(statistics.sort_values("log_likelihood").index) == [
        "LM",
        "SM",
        "SM+major_ml",
        "SM+all",
        "SM+major_ml+all",
    ]
    # The paper finds 20 to 40 km, with more predictors and its own passenger counts.
    assert 5000 < statistics.loc["SM+major_ml", "range[major_ml]"] < 50_000
    assert 5000 < statistics.loc["SM+all", "range[all]"] < 50_000

    # A site lies up to 1.4 km from its cell's centre.
    raster, fields, points = Raster(done["SURFACES"]), done.frame("OUTPUT"), points_of(done.layer("OUTPUT"))
    for name in ("spatial", "transport", "effect_all"):
        cells = raster.at(name, points)
        assert np.corrcoef(cells, fields[name])[0, 1] > 0.98
        assert np.median(np.abs(cells - fields[name])) < 0.02


def city_railway(real_data, city):
    layers = {name.upper(): f"{real_data}/{city}.gpkg|layername={name}" for name in ("stations", "lines")}
    return {**layers, "STATION_ID": "name", "STATION_SIZE": "pax_2013", "CATEGORIES": "use", "OUTPUT": "memory:"}


def test_sendai_works_on_default_settings(real_data, run):
    sites = f"{real_data}/sendai.gpkg|layername=landprice_2013"
    done = run("networkmodel", INPUT=sites, TARGET="price", **city_railway(real_data, "sendai"))
    assert (done["ROWS_USED"], done["CHOSEN_MODEL"]) == (302, "SM+all")
    assert done["NETWORK_EFFECT"] > 0


def test_by_default_the_shinkansen_still_stands_out_but_reaches_less_far(real_data, run, tmp_path):
    done = run(
        "networkmodel",
        INPUT=f"{real_data}/japan_landprice_2013.gpkg|layername=landprice|subset=pref_code BETWEEN '02' AND '10'",
        TARGET="price",
        LOG_PREDICTORS="station_dist_m",
        CATEGORIES="use",
        STATIONS=f"{real_data}/shinkansen.gpkg|layername=stations|subset=open_2013=1",
        STATION_SIZE="pax_all_2013",
        OUTPUT="memory:",
        SUMMARY=tmp_path / "s.json",
    )
    summary = json.loads(Path(done["SUMMARY"]).read_text())
    published = summary["groups"][0]["details"]["published"]["fits"][-1]
    assert done["CHOSEN_MODEL"] == "SM+all"
    assert done["NETWORK_EFFECT"] > 0
    assert done["NETWORK_RANGE"] < published["statistics"]["range[all]"] / 2
    assert summary["fits"][-1]["statistics"]["placebo_p[all]"] <= 0.05


def test_tokyo_has_a_premium_that_fades_in_each_year(real_data, run, tmp_path):
    done = run(
        "networkmodel",
        INPUT=f"{real_data}/tokyo.gpkg|layername=landprice_2022",
        TARGET="price_2022",
        OTHER_TARGETS="price_1990;price_2000;price_2010",
        SMOOTH_RANGES=True,
        RESIDUALS=1,
        SUMMARY=tmp_path / "s.json",
        **city_railway(real_data, "tokyo"),
    )
    chosen = [fit for fit in json.loads(Path(done["SUMMARY"]).read_text())["fits"] if fit["chosen"]]
    assert [(fit["group"][-4:], fit["name"]) for fit in chosen] == [
        (year, "SM+all") for year in ("1990", "2000", "2010", "2022")
    ]
    for fit in chosen:
        assert fit["coefficients"]["network[all]"]["low"] > 0
        assert 300 < fit["statistics"]["range[all]"] < 5000


def test_ctrl_c_cancels_while_the_progress_stands_still(profile, tmp_path):
    outputs = [f"{name}={tmp_path / name}.gpkg" for name in ("SALES", "LINES", "STATIONS")]
    command = [ROOT / "scripts" / "private_qgis.sh", profile, "run", "spatialhedonic:sampledata", "--", *outputs]
    with subprocess.Popen([*command, "SALE_COUNT=200000"], stdout=subprocess.PIPE, text=True, cwd=profile) as process:
        while process.poll() is None and not any(tmp_path.glob(".*/new/SALES.gpkg")):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert "Cancelled. Nothing was written." in process.communicate()[0]
    assert contents(tmp_path) == {}
