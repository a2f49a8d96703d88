"""Prints how long the main thread stands still in a new QGIS, from a tool's dialog opening to the end of its first run.

    python -m benchmarks.first_run TOOL SECONDS

SECONDS is how long the user takes to fill in the dialog. Nothing here may import scipy or pandas.
"""

import json
import os
import random
import sys
import time
from types import SimpleNamespace

import qgis.utils
from qgis.core import QgsApplication, QgsFeature, QgsGeometry, QgsLayerTreeModel, QgsProject, QgsVectorLayer
from qgis.gui import QgsBrowserGuiModel, QgsLayerTreeView, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QMainWindow

TICK_MS = 5
SALE_COUNT = 60


def sales() -> QgsVectorLayer:
    layer = QgsVectorLayer("Point?crs=EPSG:32654&field=price:double&field=age:double", "sales", "memory")
    draw = random.Random(0).uniform
    for _ in range(SALE_COUNT):
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt(f"Point ({draw(400e3, 405e3)} {draw(3950e3, 3955e3)})"))
        feature.setAttributes([draw(100, 200), draw(0, 50)])
        layer.dataProvider().addFeature(feature)
    return QgsProject.instance().addMapLayer(layer)


def longest_stall(loop: QEventLoop) -> float:
    """Runs `loop`, and gives the longest time between two ticks of a timer."""
    ticks = [time.perf_counter()]
    timer = QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(TICK_MS)
    loop.exec()
    ticks.append(time.perf_counter())
    return max(later - earlier for earlier, later in zip(ticks, ticks[1:]))


def desktop() -> SimpleNamespace:
    """The parts of the desktop's interface that Processing asks for."""
    tree = QgsLayerTreeView()
    tree.setModel(QgsLayerTreeModel(QgsProject.instance().layerTreeRoot(), tree))
    parts = {
        "mainWindow": QMainWindow(),
        "mapCanvas": QgsMapCanvas(),
        "messageBar": QgsMessageBar(),
        "browserModel": QgsBrowserGuiModel(),
        "layerTreeView": tree,
        "activeLayer": None,
    }
    return SimpleNamespace(setActiveLayer=id, **{name: lambda part=part: part for name, part in parts.items()})


def main(tool: str, filling_seconds: float) -> None:
    application = QgsApplication([], True)
    application.initQgis()
    qgis.utils.iface = desktop()
    sys.path.append(f"{QgsApplication.pkgDataPath()}/python/plugins")
    import processing
    from processing.core.Processing import Processing

    from algorithms.plugin import Plugin

    Processing.initialize()
    plugin = Plugin()
    plugin.initGui()
    found = {"scipy_at_start": "scipy.linalg" in sys.modules}
    values = {"INPUT": sales().id(), "TARGET": "price", "PREDICTORS": ["age"]}
    algorithm = plugin.provider.algorithm(tool)
    start = time.perf_counter()
    algorithm.canExecute()  # as the toolbox does
    dialog = processing.createAlgorithmDialog(algorithm.id(), values)
    dialog.show()
    found["opening"] = time.perf_counter() - start

    loop = QEventLoop()
    QTimer.singleShot(round(1000 * filling_seconds), loop.quit)
    found["filling"] = longest_stall(loop)
    dialog.algorithmFinished.connect(lambda ok, _: (found.update(ok=ok), loop.quit()))
    QTimer.singleShot(0, dialog.runAlgorithm)
    found["running"] = longest_stall(loop)
    print(json.dumps(found), flush=True)
    os._exit(0)  # QGIS may crash while Python clears up


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
