"""Loads a run's outputs as the desktop does, and reads what their styles draw."""

import numpy as np
import pytest
from qgis.core import (
    QgsExpressionContextUtils,
    QgsLayerTreeGroup,
    QgsLayerTreeModel,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRenderContext,
)
from qgis.gui import QgsBrowserGuiModel, QgsLayerTreeView
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor
from tools.support import Feedback, run_tool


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


def by_id(inputs):
    """`inputs` with their layers in the project."""
    project = QgsProject.instance()
    return {name: project.addMapLayer(value).id() if hasattr(value, "id") else value for name, value in inputs.items()}


def into_project(destination="TEMPORARY_OUTPUT"):
    return QgsProcessingOutputLayerDefinition(str(destination), QgsProject.instance())


def show_results(algorithm, context):
    """The layers that were added, by name."""
    from processing.gui.Postprocessing import handleAlgorithmResults

    before = set(QgsProject.instance().mapLayers())
    assert handleAlgorithmResults(algorithm, context, Feedback())
    return {layer.name(): layer for key, layer in QgsProject.instance().mapLayers().items() if key not in before}


def run_and_show(provider, tool, outputs, **parameters):
    """`outputs` are names, or destinations by name. Gives the outcome, and the layer of each output."""
    outputs = outputs if isinstance(outputs, dict) else dict.fromkeys(outputs, "TEMPORARY_OUTPUT")
    done = run_tool(tool, **{**parameters, **{name: into_project(output) for name, output in outputs.items()}})
    assert done.ok, done.errors
    added = show_results(provider.algorithm(tool), done.context).values()
    added = sorted(added, key=lambda layer: layer not in QgsProject.instance().layerTreeRoot().checkedLayers())
    return done, {
        name: next(layer for layer in added if done[name] in (layer.id(), layer.source())) for name in outputs
    }


def colours(layer, style=None):
    """Each feature's colour in the current or the named style, or "" if it is not drawn."""
    assert style is None or layer.styleManager().setCurrentStyle(style)
    renderer, context, found = layer.renderer().clone(), QgsRenderContext(), []
    context.expressionContext().appendScopes(QgsExpressionContextUtils.globalProjectLayerScopes(layer))
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        found.append(" ".join(symbol.color().name() for symbol in renderer.symbolsForFeature(feature, context)))
    renderer.stopRender(context)
    return np.array(found)


def painted(layer, grid):
    """A mask of the cells of the raster `grid` at whose centres the map of `layer` has a colour."""
    settings, zoom = QgsMapSettings(), 7
    settings.setLayers([layer])
    settings.setDestinationCrs(grid.crs())
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    tall = grid.rasterUnitsPerPixelY() / grid.rasterUnitsPerPixelX()
    settings.setOutputSize(QSize(zoom * grid.width(), round(zoom * grid.height() * tall)))
    settings.setExtent(grid.extent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image, rows, columns = job.renderedImage(), np.arange(grid.height()) + 0.5, np.arange(grid.width()) + 0.5
    return np.array(
        [[image.pixelColor(int(zoom * x), int(zoom * tall * y)).alpha() > 0 for x in columns] for y in rows]
    )


def groups(node=None):
    """Every group in the layer panel, by name."""
    found = {}
    for child in (node or QgsProject.instance().layerTreeRoot()).children():
        if isinstance(child, QgsLayerTreeGroup):
            found.update({child.name(): child, **groups(child)})
    return found
