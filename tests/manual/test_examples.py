"""Runs the manual's examples as they are printed. tests/test_package.py runs those of the Python API."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from manual.pages import DOCS, PAGES, ROOT, blocks
from qgis.core import QgsVectorLayer
from tools.support import Raster, frame_of

COMMANDS, RECIPE = DOCS / "command-line.md", DOCS / "architecture.md"


def examples(page):
    """The other shell blocks install, build or measure."""
    return [code for code in blocks(page, "sh") if re.search(r"^qgis_process ", code, re.MULTILINE)]


def run_in_shell(codes, profile, folder):
    program = shlex.join([str(ROOT / "scripts" / "private_qgis.sh"), str(profile)])
    script = "\n".join([f'qgis_process() {{ {program} "$@"; }}', *codes])
    done = subprocess.run(["bash", "-euc", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def folder(profile, tmp_path_factory):
    """What the page on the command line leaves behind."""
    folder = tmp_path_factory.mktemp("examples")
    run_in_shell(examples(COMMANDS), profile, folder)
    return folder


def test_the_command_line_examples_give_sound_results(folder):
    assert json.loads((folder / "regression.json").read_text())["results"]["ROWS_USED"] == 1000
    fitted, values = (frame_of(QgsVectorLayer(str(folder / f"{name}.gpkg"))) for name in ("network", "values"))
    assert values["value"].to_numpy() == pytest.approx(fitted["value"].to_numpy())
    assert "value" in Raster(folder / "values.tif").bands
    assert list(pd.read_csv(folder / "ranking.csv")["model"]) == ["network", "regression"]  # the true model wins
    assert pd.read_csv(folder / "ratios.csv")["median_ratio"][0] == pytest.approx(1, abs=0.03)
    assert pd.read_csv(folder / "totals.csv")["uplift"][0] > 0


def test_the_other_pages_commands_run_on_the_same_files(folder, profile):
    for page in PAGES:
        if page != COMMANDS and examples(page):
            run_in_shell(examples(page), profile, folder)


def test_the_examples_for_cmd_and_powershell_are_the_same_runs_and_work(profile, tmp_path):
    """Each is turned into a POSIX command. Its quotes and its sign for a continued line are all that differ."""
    (cmd,), (powershell,) = blocks(COMMANDS, "bat"), blocks(COMMANDS, "powershell")
    cmd = cmd.replace('call "%qgis%"', "qgis_process").replace(" ^\n", " ")
    powershell = re.sub("'(\".*?\")'", r"\1", powershell).replace("& $qgis", "qgis_process").replace(" `\n", " ")
    _, *runs = cmd.splitlines()
    assert powershell.splitlines()[1:] == runs
    run_in_shell(runs, profile, tmp_path)
    assert QgsVectorLayer(str(tmp_path / "fit.gpkg")).featureCount() == 300


def test_the_console_example_finds_clustered_prices(folder, provider, monkeypatch):
    monkeypatch.chdir(folder)
    (code,), names = blocks(COMMANDS, "python"), {}
    exec(code, names)
    assert names["found"]["MORAN_I"] > 0
    assert names["found"]["P_VALUE"] < 0.001


def test_no_example_escapes_these_tests():
    assert {page.name for page in PAGES if blocks(page, "python")} == {"python.md", COMMANDS.name, RECIPE.name}
    indented = re.compile(r"^ {4}qgis_process ", re.MULTILINE)
    assert [page.name for page in PAGES if indented.search(page.read_text(encoding="utf-8"))] == []


def test_the_recipe_for_an_estimator_gives_a_working_tool(folder, tmp_path):
    for name in ("spatial_hedonic_plugin", "algorithms", "resources", "scripts"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("pyproject.toml", "metadata.txt", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    for code in blocks(RECIPE, "python") + blocks(RECIPE, "html"):
        path = tmp_path / code.split()[1]  # the first line names the file
        path.parent.mkdir(exist_ok=True)
        path.write_text(code, encoding="utf-8")
    (registration,), package = blocks(RECIPE, "text"), tmp_path / "spatial_hedonic_plugin" / "__init__.py"
    package.write_text(package.read_text().replace("ESTIMATORS = {\n", "ESTIMATORS = {\n" + registration))
    subprocess.run([sys.executable, "scripts/package.py", "dist"], cwd=tmp_path, check=True)
    sales_file = f"INPUT={shlex.quote(str(folder / 'sales.gpkg'))}"
    command = f"{sales_file} TARGET=price LOG_TARGET=false PREDICTORS=age"
    outputs = "OUTPUT=fit.gpkg COEFFICIENTS=terms.csv REPORT=report.html SUMMARY=summary.json MODEL_FILE=plain.shmodel"
    steps = ["qgis_process install dist/*.zip", f"qgis_process run spatialhedonic:plain -- {command} {outputs}"]
    steps += [
        f"qgis_process run spatialhedonic:predict -- {sales_file} MODEL_FILE=plain.shmodel OUTPUT=again.gpkg",
        f"qgis_process run spatialhedonic:compare -- {sales_file} MODEL_FILES=plain.shmodel OUTPUT=ranking.csv",
    ]
    run_in_shell(steps, tmp_path / "profile", tmp_path)
    sales = frame_of(QgsVectorLayer(str(tmp_path / "fit.gpkg")))
    slope = sales["price"].cov(sales["age"]) / sales["age"].var()
    assert pd.read_csv(tmp_path / "terms.csv", index_col="term")["estimate"]["age"] == pytest.approx(slope)
    again = frame_of(QgsVectorLayer(str(tmp_path / "again.gpkg")))
    assert again["fitted"].to_numpy() == pytest.approx(sales["fitted"].to_numpy())
    assert pd.read_csv(tmp_path / "ranking.csv")["tool"].tolist() == ["plain"]
