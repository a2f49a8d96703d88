"""Each tool's entry in the toolbox, its dialog, and the batch dialog."""

import gc
import json
import os
import re
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingModelAlgorithm, QgsProject, QgsVectorLayer
from qgis.gui import QgsProcessingModelerParameterWidget
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication
from tools.desktop import by_id
from tools.support import frame_of
from untidy.table import TOOLS

from algorithms.compat import ADVANCED
from algorithms.tool import Tool

ROOT = Path(__file__).parents[2]
CHOSEN = ("source", "field", "file", "multilayer")  # what a first run may ask for


@pytest.fixture
def tools(provider):
    return [tool for tool in provider.algorithms() if isinstance(tool, Tool)]


@pytest.fixture(autouse=True)
def empty_project():
    yield
    QgsProject.instance().clear()


def dialog_for(tool, values):
    import processing

    return processing.createAlgorithmDialog(f"spatialhedonic:{tool}", values)


def test_each_tool_says_when_to_use_it_what_comes_out_and_what_it_follows(tools):
    assert {tool.name() for tool in tools} == set(TOOLS)
    for tool in tools:
        assert {"Use it", "You get", "It follows"} <= set(re.findall("<b>(.*?)</b>", tool.shortHelpString()))
        assert 30 < len(tool.shortDescription()) < 90


def test_each_tool_has_an_icon_of_its_own(tools):
    images = [tool.icon().pixmap(24).toImage() for tool in tools]
    assert all(not image.isNull() and images.count(image) == 1 for image in images)


def test_few_inputs_stand_outside_advanced(tools):
    for tool in tools:
        plain = [
            definition
            for definition in tool.parameterDefinitions()
            if not definition.isDestination() and not definition.flags() & ADVANCED
        ]
        assert len(plain) <= 11, tool.name()
        assert sum(definition.type() not in CHOSEN for definition in plain) <= 4, tool.name()


@pytest.mark.parametrize("tool", TOOLS)
def test_a_first_run_needs_only_layers_and_fields_and_the_widgets_keep_the_defaults(provider, given, tool):
    algorithm, context = provider.algorithm(tool), QgsProcessingContext()
    context.setProject(QgsProject.instance())
    chosen = {
        name: value for name, value in given(tool).items() if algorithm.parameterDefinition(name).type() in CHOSEN
    }
    dialog = dialog_for(tool, by_id(chosen))
    values = dialog.createProcessingParameters()
    assert algorithm.checkParameterValues(values, context) == (True, "")
    assert not any(algorithm.parameterDefinition(name).flags() & ADVANCED for name in chosen)
    for definition in algorithm.parameterDefinitions():
        if definition.type() in ("number", "enum", "boolean"):
            assert values[definition.name()] == definition.defaultValue(), definition.name()


def test_pressing_run_shows_what_is_wrong_as_plain_text_and_starts_nothing(given):
    parameters = by_id(given("networkmodel"))
    dialog, shown = dialog_for("networkmodel", {**parameters, "RANGES": "<b>far</b>"}), []

    def read_and_close():
        shown.append(QApplication.activeModalWidget().text())
        QApplication.activeModalWidget().accept()

    QTimer.singleShot(0, read_and_close)
    dialog.runAlgorithm()
    (text,) = shown
    assert text.endswith('RANGES is "Ranges (metres)".')
    assert not Qt.mightBeRichText(text)
    assert not dialog.wasExecuted()


@pytest.mark.parametrize("count", [1, 2])
def test_compare_keeps_the_files_that_it_is_opened_with(given, tmp_path, count):
    paths = [str(tmp_path / name) for name in ("a b.shmodel", "地価.shmodel")[:count]]
    for preset in (paths, ";".join(paths)):
        dialog = dialog_for("compare", {**by_id(given("compare")), "MODEL_FILES": preset})
        assert dialog.createProcessingParameters()["MODEL_FILES"] == paths


def test_in_the_model_designer_compare_takes_the_files_of_earlier_steps(provider, main_window):
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    model = QgsProcessingModelAlgorithm()
    dialog = ModelerParametersDialog(provider.algorithm("compare").create(), model)
    dialog.setParent(main_window)
    assert isinstance(dialog.widget.widget.wrappers["MODEL_FILES"], QgsProcessingModelerParameterWidget)


def open_batch_dialog(algorithm):
    """Opens it as the toolbox does: as a child of the main window (see `main_window`), and shown.

    QGIS 3.44 takes a hidden dialog for one that the user has closed, and deletes it after the batch's first row.
    """
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
    from qgis.utils import iface

    dialog = BatchAlgorithmDialog(algorithm.create(), iface.mainWindow())
    dialog.show()
    return dialog


def run_batch(algorithm, rows, load=False):
    """Fills a row of the real batch dialog with each of `rows`, and presses Run."""
    from processing.tools.dataobjects import createContext

    dialog = open_batch_dialog(algorithm)
    context = createContext()
    panel = dialog.mainWidget()
    panel.checkLoadLayersOnCompletion.setChecked(load)
    while panel.batchRowCount() < len(rows):
        panel.addRow()
    for row, values in enumerate(rows):
        for name, value in values.items():
            column = panel.parameter_to_column[name]
            if algorithm.parameterDefinition(name).isDestination():
                panel.tblParameters.cellWidget(row + 1, column).setValue(value)
            else:
                panel.wrappers[row][column].setParameterValue(value, context)
    dialog.runAlgorithm()
    while QgsApplication.taskManager().countActiveTasks():  # or its progress bar's thread keeps QGIS from closing
        QApplication.processEvents()


def test_a_batch_dialog_stays_whole_when_a_worker_thread_collects_garbage(provider, given):
    by_id(given("spatialregression"))
    dialog = open_batch_dialog(provider.algorithm("spatialregression"))
    context_generator = weakref.ref(dialog.mainWidget().context_generator)
    del dialog
    with ThreadPoolExecutor(1) as pool:
        pool.submit(gc.collect).result()
    assert context_generator() is not None
    QgsProject.instance().clear()  # the dialog's field widgets now call the generator


def test_a_batch_fits_two_models_and_another_compares_them(provider, run, given, tmp_path):
    sample = by_id(given("spatialregression"))
    paths = [str(tmp_path / f"{model}.shmodel") for model in (1, 3)]
    fits = [
        {**sample, "MODEL": model, "OUTPUT": f"{path}.gpkg", "MODEL_FILE": path} for model, path in zip((1, 3), paths)
    ]
    run_batch(provider.algorithm("spatialregression"), fits)
    for fit in fits:
        alone = run("spatialregression", **{**sample, "MODEL": fit["MODEL"]}).frame("OUTPUT")
        assert frame_of(QgsVectorLayer(fit["OUTPUT"]))["fitted"].tolist() == pytest.approx(alone["fitted"].tolist())

    tables = [str(tmp_path / f"ranking{count}.gpkg") for count in (1, 2)]
    rows = [
        {"INPUT": sample["INPUT"], "MODEL_FILES": paths[:count], "FOLD_COUNT": 2, "OUTPUT": table}
        for count, table in zip((1, 2), tables)
    ]
    run_batch(provider.algorithm("compare"), rows)
    assert [sorted(frame_of(QgsVectorLayer(table))["model"]) for table in tables] == [["1"], ["1", "3"]]


def test_a_batch_with_reports_ends_and_its_layers_can_be_told_apart(provider, given, panels, tmp_path):
    from processing.core.ProcessingResults import resultsList

    reports = [str(tmp_path / f"{name}.html") for name in "ab"]
    rows = [{**by_id(given("esf")), "OUTPUT": path.replace(".html", ".gpkg"), "REPORT": path} for path in reports]
    run_batch(provider.algorithm("esf"), rows, load=True)
    assert set(reports) <= {result.filename for result in resultsList.getResults()}
    layers = [layer for layer in QgsProject.instance().mapLayers().values() if str(tmp_path) in layer.source()]
    assert len({layer.name() for layer in layers}) == len(layers) >= 2


def test_in_japanese_every_text_is_translated_and_english_words_still_find_the_tools(tools):
    script = """
import json
from algorithms.provider import tool_classes
found = {}
for tool in (each() for each in tool_classes()):
    texts = [text for own in tool.parameters() for text in (own.description(), own.help())]
    found[tool.name()] = [tool.displayName(), tool.shortDescription(), *texts], tool.tags(), tool.shortHelpString()
print(json.dumps(found))
"""
    japanese = {**os.environ, "SPATIAL_HEDONIC_LANGUAGE": "ja"}
    found = json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=japanese))
    for tool in tools:
        texts, tags, page = found[tool.name()]
        assert [text for text in texts if text.isascii()] == []
        assert {tool.displayName(), *tool.tags()} < set(tags)
        assert page.count("<p>") == tool.shortHelpString().count("<p>") + 1
        assert "機械翻訳" in page
