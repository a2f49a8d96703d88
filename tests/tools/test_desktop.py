"""Dialogs, models, and layers as the desktop loads them."""

import re
from dataclasses import replace

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProject,
)
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QTextEdit
from tools.desktop import by_id, groups, panels, show_results  # noqa: F401
from tools.desktop import into_project as loaded
from tools.support import Feedback, city_inputs, frame_of


def test_every_tool_and_parameter_has_help(provider):
    assert {"networkmodel", "eigenvectors"} <= {tool.name() for tool in provider.algorithms()}
    for tool in provider.algorithms():
        assert tool.shortHelpString().startswith("<p>")
        assert not tool.icon().pixmap(24).isNull()
        assert [parameter.name() for parameter in tool.parameterDefinitions() if not parameter.help()] == []


def test_rasters_are_offered_as_geotiff_alone(provider):
    offered = provider.algorithm("surfaces").parameterDefinition("SURFACES").createFileFilter()
    assert re.findall(r"\*\.(\w+)", offered) == ["tif", "tiff"]
    assert provider.supportedOutputRasterLayerFormatAndExtensions() == [("GTiff", "tif"), ("GTiff", "tiff")]  # QGIS 4


def test_the_dialog_runs_in_the_background_and_logs_names_as_text(run, small_city):
    import processing

    city = replace(small_city, stations=small_city.stations.assign(name="<b>" + small_city.stations["name"]))
    values = {**by_id(city_inputs(city)), "OUTPUT": loaded("TEMPORARY_OUTPUT"), "REPORT": None}
    dialog, loop, finished = processing.createAlgorithmDialog("spatialhedonic:networkmodel", values), QEventLoop(), []
    dialog.algorithmFinished.connect(lambda ok, _: (finished.append(ok), loop.quit()))
    QTimer.singleShot(120_000, loop.quit)
    dialog.runAlgorithm()
    loop.exec()
    assert finished == [True]
    assert "at the largest station (<b>" in dialog.findChild(QTextEdit, "txtLog").toPlainText()
    assert QgsProject.instance().mapLayersByName("Fitted prices")[0].renderer().classAttribute() == "residual"


def test_a_failed_run_loads_nothing(run, inputs):
    outputs = {"OUTPUT": loaded("TEMPORARY_OUTPUT"), "SURFACES": loaded("TEMPORARY_OUTPUT")}
    done = run("networkmodel", **{**inputs, **outputs, "RANGES": "far"})
    assert "RANGES" in done.error
    assert done.context.layersToLoadOnCompletion() == {}


def test_tools_chain_in_a_model(run, inputs):
    values = {name: value for name, value in by_id(inputs).items() if name != "OUTPUT"}
    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm("chain")
    steps = {"eigenvectors": {"INPUT": values["INPUT"], "EIGENVECTORS": 2}, "networkmodel": values}
    for name, parameters in steps.items():
        child = QgsProcessingModelChildAlgorithm(f"spatialhedonic:{name}")
        child.setChildId(name)
        for parameter, value in parameters.items():
            child.addParameterSources(parameter, [source.fromStaticValue(value)])
        if name == "networkmodel":
            child.addParameterSources("INPUT", [source.fromChildOutput("eigenvectors", "OUTPUT")])
            child.addParameterSources("CELL_SIZE", [source.fromStaticValue(1000)])
            outputs = {"result": QgsProcessingModelOutput("result"), "maps": QgsProcessingModelOutput("maps")}
            for output, output_name in zip(outputs.values(), ("OUTPUT", "SURFACES")):
                output.setChildId(name)
                output.setChildOutputName(output_name)
            child.setModelOutputs(outputs)
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    context, feedback = QgsProcessingContext(), Feedback()
    context.setProject(QgsProject.instance())
    _, ok = model.run(
        {definition.name(): loaded() for definition in model.destinationParameterDefinitions()}, context, feedback
    )
    assert ok, feedback.errors
    result = show_results(model, context)["result"]
    assert frame_of(result)[["ev_2", "fitted"]].notna().all(axis=None)
    assert result.renderer().classAttribute() == "residual"
    assert "Spatial effect, muted where not significant" in result.styleManager().styles()
    assert result.attributeAliases()["ev_2"] == "Eigenvector 2"
    assert [node.name() for node in groups()["Spatial effect"].children()] == [
        "Mute where not significant",
        "Spatial effect",
    ]
