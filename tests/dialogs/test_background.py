"""Runs in the desktop's background threads."""

import subprocess
import sys
from pathlib import Path

# In a process of its own, where no other thread has made the city's CRS before.
SCRIPT = """
import os
from qgis.core import *
from qgis.PyQt.QtCore import QEventLoop, QThreadPool, QTimer
application = QgsApplication([], False)
application.initQgis()
for pool in (QThreadPool.globalInstance(), *application.taskManager().findChildren(QThreadPool)):
    pool.setExpiryTimeout(1)
from algorithms.plugin import Plugin
plugin = Plugin()
plugin.initGui()
context, loop, results = QgsProcessingContext(), QEventLoop(), {}
parameters = {"SALE_COUNT": 10, "SALES": "memory:", "LINES": "memory:", "STATIONS": "memory:"}
task = QgsProcessingAlgRunnerTask(plugin.provider.algorithm("sampledata"), parameters, context)
task.executed.connect(lambda _, own: (results.update(own), QTimer.singleShot(500, loop.quit)))
application.taskManager().addTask(task)
loop.exec()
crs = context.getMapLayer(results["SALES"]).crs()
transform = QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem("EPSG:4326"), context.transformContext())
print(round(transform.transform(500_000, 4_600_000).x()), flush=True)
os._exit(0)
"""


def test_a_crs_made_by_a_run_still_transforms_after_its_thread_has_been_idle():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.stdout.split() == ["-123"], done.stderr
