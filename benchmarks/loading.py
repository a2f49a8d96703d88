"""Prints the seconds that a running QGIS takes to load the plugin from the folder given."""

import sys
import time
from importlib import import_module

from qgis.core import QgsApplication

application = QgsApplication([], False)
application.initQgis()
sys.path.insert(0, sys.argv[1])
start = time.perf_counter()
plugin = import_module("spatial_hedonic_plugin").classFactory(None)
plugin.initGui()
print(time.perf_counter() - start)
plugin.unload()
