"""The chains as Processing models: their files, dialogs and copies, and a model that a user made."""

import json
import os
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsRenderContext,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QRectF, QSize, QTimer
from tools.support import Feedback, Outcome, city_inputs, save
from tools.test_desktop import by_id, loaded, panels  # noqa: F401

from algorithms.chains.chain import plain_model

ROOT = Path(__file__).parents[2]
SAMPLE = "INPUT TARGET LOG_TARGET PREDICTORS LOG_PREDICTORS CATEGORIES CELL_SIZE OUTPUT REPORT COEFFICIENTS SUMMARY"
# Users' scripts depend on these.
NAMES = {
    "networkchain": f"{SAMPLE} STATIONS STATION_ID STATION_SIZE NETWORKS LINES SPEED_FIELD SPLIT_BY OTHER_TARGETS "
    "SMOOTH_RANGES LINKS TESTS_REPORT STATION_EFFECTS SURFACES MODEL_FILE RANKING",
    "regressionchain": f"{SAMPLE.replace('CELL_SIZE', '')} THRESHOLD OTHER_TARGETS NEIGHBOUR_COUNTS TESTS_REPORT "
    "CLUSTERS MOMENTS_REPORT MOMENTS_COEFFICIENTS",
    "gwrchain": f"{SAMPLE} REGIME STATIONS STATION_ID BANDWIDTH LINKS GLOBAL_REPORT LOCATION_ESTIMATES SURFACES "
    "RHO_BY_DISTANCE",
    "quantilechain": f"{SAMPLE} FILTER QUANTILES VARYING RANGE_RULE PATTERNS TESTS_REPORT MEAN_OUTPUT MEAN_SURFACES "
    "SURFACES MODEL_FILE",
}


def opened(path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path))
    assert model.validate() == (True, [])
    return model


def run_model(model, **parameters):
    context, feedback = QgsProcessingContext(), Feedback()
    results, ok = model.run(parameters, context, feedback)
    return Outcome(ok, results, feedback.errors, context=context)


@pytest.mark.parametrize("name", NAMES)
def test_a_chain_is_valid_and_keeps_its_names(provider, name):
    chain = provider.algorithm(name)
    assert chain.validate() == (True, [])
    assert {definition.name() for definition in chain.parameterDefinitions()} - {"VERBOSE_LOG"} == set(
        NAMES[name].split()
    )
    for child in chain.childAlgorithms().values():  # validate() passes over a parameter that does not exist
        assert set(child.parameterSources()) <= {
            definition.name() for definition in child.algorithm().parameterDefinitions()
        }


@pytest.mark.parametrize("name", NAMES)
def test_the_file_is_current(provider, tmp_path, name):
    plain_model(provider.algorithm(name).plan).toFile(str(tmp_path / "now.model3"))
    shipped, now = opened(ROOT / "resources" / "models" / f"{name}.model3"), opened(tmp_path / "now.model3")
    assert shipped.toVariant() == now.toVariant(), "run scripts/chains.py"


@pytest.mark.parametrize("name", NAMES)
def test_no_boxes_overlap_in_the_designer(provider, name):
    chain = provider.algorithm(name)
    parts = list(chain.parameterComponents().values())
    children = chain.childAlgorithms().values()
    parts += [part for child in children for part in (child, child.comment(), *child.modelOutputs().values())]
    boxes = [QRectF(part.position(), part.size()) for part in parts]
    boxes = [box.translated(-box.width() / 2, -box.height() / 2) for box in boxes]
    assert not any(one.intersects(other) for one, other in combinations(boxes, 2))


def test_the_dialog_runs_a_chain_in_the_background_and_loads_styled_layers(run, small_city):
    import processing

    values = {
        name: value for name, value in by_id(city_inputs(small_city)).items() if name in NAMES["networkchain"].split()
    }
    values.update(OUTPUT=loaded("TEMPORARY_OUTPUT"), CELL_SIZE=1000, REPORT=None, TESTS_REPORT=None)
    dialog, loop, finished = processing.createAlgorithmDialog("spatialhedonic:networkchain", values), QEventLoop(), []
    dialog.algorithmFinished.connect(lambda ok, _: (finished.append(ok), loop.quit()))
    QTimer.singleShot(120_000, loop.quit)
    dialog.runAlgorithm()
    assert finished == []
    loop.exec()
    assert finished == [True]
    layers = {layer.name(): layer for layer in QgsProject.instance().mapLayers().values()}
    assert {"Fitted prices", "Station effects", "Links between stations", "Ranking of stations"} <= set(layers)
    assert "residual" in layers["Fitted prices"].renderer().usedAttributes(QgsRenderContext())
    assert layers["Links between stations"].renderer().classAttribute() == "kind"


def test_a_copy_opens_in_the_designer_and_runs_when_changed(provider, run, inputs, tmp_path, qgis_iface, monkeypatch):
    from processing.modeler.ModelerDialog import ModelerDialog

    from algorithms.chains.designer import OpenCopy

    monkeypatch.setattr(qgis_iface, "iconSize", lambda *_: QSize(24, 24), raising=False)  # as for `panels`
    entry = OpenCopy()
    entry.setData(provider.algorithm("gwr"), None)
    assert not entry.isEnabled()
    entry.setData(provider.algorithm("regressionchain"), None)
    assert entry.isEnabled()
    entry.execute()
    dialog = ModelerDialog.dlgs.pop()
    copy = dialog.model()
    assert not copy.sourceFilePath()
    copy.childAlgorithm("fit").addParameterSources("MODEL", [QgsProcessingModelChildParameterSource.fromStaticValue(6)])
    copy.toFile(str(tmp_path / "copy.model3"))
    sip.delete(dialog)
    values = {name: inputs[name] for name in ("INPUT", "TARGET", "PREDICTORS")}
    outputs = dict.fromkeys(["fit:Fitted prices", "clusters:Clusters of least-squares residuals"], "memory:")
    found = run_model(opened(tmp_path / "copy.model3"), **values, **outputs).frame("fit:Fitted prices")
    direct = run("spatialregression", **values, NEIGHBOURS=1, MODEL=6, OUTPUT="memory:").frame("OUTPUT")
    assert list(found["fitted"]) == pytest.approx(list(direct["fitted"]))


def test_in_japanese_the_labels_change_and_the_names_and_thresholds_stay(provider, profile, inputs, tmp_path):
    def in_japanese(*arguments):
        command = [ROOT / "scripts" / "private_qgis.sh", profile, "--json", *arguments]
        return json.loads(subprocess.check_output(command, env={**os.environ, "SPATIAL_HEDONIC_LANGUAGE": "ja"}))

    described = in_japanese("help", "spatialhedonic:regressionchain")
    parameters = {name: parameter for name, parameter in described["parameters"].items() if name != "VERBOSE_LOG"}
    assert set(parameters) == set(NAMES["regressionchain"].split())
    labels = [described["algorithm_details"]["name"], *(parameter["description"] for parameter in parameters.values())]
    assert [label for label in labels if label.isascii()] == []
    sales, report = save(inputs["INPUT"], tmp_path / "sales.gpkg"), tmp_path / "tests.html"
    values = [f"INPUT={sales}", "TARGET=price", "THRESHOLD=2000", "OUTPUT=memory:", f"TESTS_REPORT={report}"]
    in_japanese("run", "spatialhedonic:regressionchain", "--", *values)
    assert "OTHER_THRESHOLDS=1000;1500;2500;3000" in report.read_text(encoding="utf-8")


def test_a_model_that_a_user_saved_still_opens_and_runs(run):
    """It was made on the first release's names. Never change it: users cannot have theirs changed."""
    model = opened(ROOT / "tests" / "data" / "users_model.model3")
    for child in model.childAlgorithms().values():
        assert set(child.parameterSources()) <= {
            definition.name() for definition in child.algorithm().parameterDefinitions()
        }
    done = run_model(model, sales=400, **{"predict:Values": "memory:", "fit:Coefficients": "memory:"})
    terms = done.frame("fit:Coefficients").query("chosen").set_index("term")
    for term, truth in {"log(floor_area)": 0.85, "age": -0.008, "use=commercial": 0.25}.items():
        assert terms.loc[term, "estimate"] == pytest.approx(truth, abs=3 * terms.loc[term, "std_error"])
    values = done.frame("predict:Values")
    assert 0.85 < values["price"].between(values["value_low"], values["value_high"]).mean() <= 1


def test_the_plugin_loads_without_numpy_and_again_after_an_upgrade(profile):
    script = """
import sys
from qgis import analysis, core, utils
application = core.QgsApplication([], False)
application.initQgis()
registry, name, seen = application.processingRegistry(), "spatial_hedonic_plugin", []
registry.addProvider(analysis.QgsNativeAlgorithms())
sys.modules["numpy"] = None
utils.plugin_paths = ["."]
utils.updateAvailablePlugins()
for _ in range(2):
    assert utils.loadPlugin(name) and utils.startPlugin(name)
    assert registry.algorithmById("spatialhedonic:gwrchain").validate()[0]
    seen.append({type(each) for each in registry.providerById("spatialhedonic").algorithms()})
    assert utils.unloadPlugin(name)
assert len(seen[0]) == len(seen[1]) and not seen[0] & seen[1]
"""
    plugins = profile / "profiles" / "default" / "python" / "plugins"
    done = subprocess.run([sys.executable, "-c", script], cwd=plugins, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
