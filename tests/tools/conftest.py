import gc
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qgis.core import QgsApplication, QgsMapLayer, QgsProcessingContext, QgsProject
from qgis.PyQt import sip
from tools.support import ORIGIN, Outcome, city_inputs, make_layer, run_tool

from algorithms.plugin import Plugin
from algorithms.preload import PRELOAD
from spatial_hedonic_plugin import simulate_city

ROOT = Path(__file__).parents[2]
PRIVATE_QGIS = ROOT / "scripts" / "private_qgis.sh"


@pytest.fixture(scope="session", autouse=True)
def close_layers(qgis_app):
    """A layer that outlives QGIS crashes Python, and the traceback of a failed test keeps its layers that long."""
    yield
    gc.collect()
    for held in gc.get_objects():
        holds_files = issubclass(type(held), (QgsProcessingContext, QgsMapLayer))
        if holds_files and not sip.isdeleted(held) and sip.ispyowned(held):
            sip.delete(held)


@pytest.fixture(scope="session")
def provider(qgis_processing):
    registry, plugin = QgsApplication.processingRegistry(), Plugin()
    if registry.providerById("spatialhedonic") is None:  # each folder that imports this fixture gets its own
        plugin.initGui()
        PRELOAD.start()  # as when a dialog has been open for a while
        PRELOAD.wait()
    yield registry.providerById("spatialhedonic")
    plugin.unload()


@pytest.fixture
def run(provider):
    """Runs a tool in this process: `run("eigenvectors", INPUT=layer, OUTPUT=path)` gives an `Outcome`."""
    yield run_tool
    QgsProject.instance().clear()


@pytest.fixture(scope="session")
def profile(tmp_path_factory):
    """A private QGIS profile with the built zip installed."""
    folder = tmp_path_factory.mktemp("profile")
    built = subprocess.check_output([sys.executable, ROOT / "scripts" / "package.py", folder / "dist"], text=True)
    subprocess.run([PRIVATE_QGIS, folder, "install", built.strip()], check=True, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def qgis_process(profile):
    """As `run`, but through qgis_process from the zip. The log is what it printed as errors."""

    def call(tool, **parameters):
        arguments = [f"{name}={value}" for name, value in parameters.items()]
        command = [PRIVATE_QGIS, profile, "--json", "run", f"spatialhedonic:{tool}", "--", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, cwd=profile)
        results = json.loads(done.stdout)["results"] if done.returncode == 0 else {}
        return Outcome(done.returncode == 0, results, errors=[done.stderr], log=[done.stdout])

    return call


@pytest.fixture
def sites():
    """Sixty points in 5 km of Tokyo, in metres."""
    points = np.random.default_rng(0).uniform(0, 5000, (60, 2)) + ORIGIN
    return make_layer(pd.DataFrame({"n": range(60)}), points)


@pytest.fixture(scope="session")
def small_city():
    return simulate_city(sales=400, seed=1)


@pytest.fixture
def inputs(small_city):
    """The parameters of a quick `networkmodel`, on memory layers."""
    return city_inputs(small_city)
