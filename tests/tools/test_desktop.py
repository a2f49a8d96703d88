"""Dialogs, models, and layers as the desktop loads them."""

from dataclasses import replace

import pytest
from qgis.core import (
    QgsLayerTreeModel,
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRenderContext,
)
from qgis.gui import QgsBrowserGuiModel, QgsLayerTreeView
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QTextEdit
from tools.support import Feedback, city_inputs, frame_of


@pytest.fixture(autouse=True)
def panels(qgis_iface, monkeypatch):
    """The Layers and Browser panels, which Processing asks for and pytest-qgis's interface lacks."""
    browser, tree = QgsBrowserGuiModel(), QgsLayerTreeView()
    model = QgsLayerTreeModel(QgsProject.instance().layerTreeRoot(), tree)
    tree.setModel(model)
    monkeypatch.setattr(qgis_iface, "browserModel", lambda: browser, raising=False)
    monkeypatch.setattr(qgis_iface, "layerTreeView", lambda: tree, raising=False)
    yield
    sip.delete(tree)


def loaded(destination):
    return QgsProcessingOutputLayerDefinition(str(destination), QgsProject.instance())


def load_results(algorithm, context):
    from processing.gui.Postprocessing import handleAlgorithmResults

    assert handleAlgorithmResults(algorithm, context, Feedback())
    return {layer.name(): layer for layer in QgsProject.instance().mapLayers().values()}


def undrawn(layer):
    """The number of features that the layer's style has no symbol for."""
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    renderer.startRender(context, layer.fields())
    count = 0
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        count += not renderer.willRenderFeature(feature, context)
    renderer.stopRender(context)
    return count


def test_every_tool_and_parameter_has_help(provider):
    assert {"networkmodel", "eigenvectors"} <= {tool.name() for tool in provider.algorithms()}
    for tool in provider.algorithms():
        assert tool.shortHelpString().startswith("<p>")
        assert not tool.icon().pixmap(24).isNull()
        assert [parameter.name() for parameter in tool.parameterDefinitions() if not parameter.help()] == []


@pytest.mark.parametrize("output", ["TEMPORARY_OUTPUT", "o.shp"])
def test_outputs_load_styled(run, provider, inputs, tmp_path, output):
    outputs = {"STATION_EFFECTS": loaded("TEMPORARY_OUTPUT"), "SURFACES": loaded("TEMPORARY_OUTPUT")}
    outputs["OUTPUT"] = loaded(tmp_path / output if "." in output else output)
    done = run("networkmodel", **{**inputs, **outputs}, CELL_SIZE=500)
    layers = load_results(provider.algorithm("networkmodel"), done.context)

    (prices,) = (layer for name, layer in layers.items() if name in ("o", "Fitted prices"))  # a setting decides
    assert prices.renderer().classAttribute() == "residual"
    assert "Standard error of the spatial effect" in prices.attributeAliases().values()
    assert undrawn(prices) == undrawn(layers["Station effects"]) == 0
    *above, group = QgsProject.instance().layerTreeRoot().children()
    assert len(above) == 2
    bands = [node.layer() for node in group.children()]
    assert sorted(layer.renderer().band() for layer in bands) == list(range(1, bands[0].bandCount() + 1))
    assert [layer.name() for layer in group.checkedLayers()] == ["Effect of all networks"]
    ends = {
        layer.bandName(layer.renderer().band()).split()[-1]: (
            layer.renderer().classificationMin(),
            layer.renderer().classificationMax(),
        )
        for layer in bands
    }
    assert ends["transport"] == ends["effect_all"] == (-ends["transport"][1], ends["transport"][1]) != ends["spatial"]
    assert ends["se_spatial"][0] > 0


def by_id(inputs):
    """`inputs` with their layers in the project."""
    project = QgsProject.instance()
    return {name: project.addMapLayer(value).id() if hasattr(value, "id") else value for name, value in inputs.items()}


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
            output = QgsProcessingModelOutput("result")
            output.setChildId(name)
            output.setChildOutputName("OUTPUT")
            child.setModelOutputs({"result": output})
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    context, feedback = QgsProcessingContext(), Feedback()
    context.setProject(QgsProject.instance())
    (destination,) = model.destinationParameterDefinitions()
    _, ok = model.run({destination.name(): loaded("TEMPORARY_OUTPUT")}, context, feedback)
    assert ok, feedback.errors
    result = load_results(model, context)["result"]
    assert frame_of(result)[["ev_2", "fitted"]].notna().all(axis=None)
    assert result.renderer().classAttribute() == "residual"
