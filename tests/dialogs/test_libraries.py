"""The libraries load in the background, and one that is missing or broken gives one message."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from algorithms.libraries import advice

ROOT = Path(__file__).parents[2]
START = """
import json, os, sys, threading
from qgis.core import *
application = QgsApplication([], False)
application.initQgis()
from algorithms.plugin import Plugin
plugin = Plugin()
plugin.initGui()
tool = plugin.provider.algorithm("sampledata").create()
context = QgsProcessingContext()
parameters = {"SALE_COUNT": 10, "SALES": "memory:", "LINES": "memory:", "STATIONS": "memory:"}
"""
BROKEN = """
errors = []
class Feedback(QgsProcessingFeedback):
    def reportError(self, error, fatalError=False):
        errors.append(error)
tool.checkParameterValues(parameters, context)
_, ok = tool.run(parameters, context, Feedback())
chain = plugin.provider.algorithm("gwrchain")
found = [ok, errors, [tool.canExecute(), tool.checkParameterValues(parameters, context), chain.canExecute()]]
"""
FIRST_RUN = """
from algorithms.preload import PRELOAD
def heavy():
    return [name for name in ("scipy", "pandas", "matplotlib") if name in sys.modules]
in_main_thread = []
def note(event, arguments):
    if event == "import" and threading.current_thread() is threading.main_thread():
        in_main_thread.append(arguments[0])
sys.addaudithook(note)
tool.canExecute()
at_opening = heavy()
application.processEvents()
early = [PRELOAD.is_running(), tool.checkParameterValues(parameters, context)[0]]
PRELOAD.wait()
late = tool.checkParameterValues({**parameters, "SALES": "/no/such/folder/sales.gpkg"}, context)[0]
packages = {name.partition(".")[0] for name in in_main_thread}
found = [at_opening, early, late, heavy(), sorted(packages & set(heavy()))]
"""


def in_new_qgis(script, **environment):
    code = f"{START}{script}\nprint(json.dumps(found), flush=True)\nos._exit(0)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env={**os.environ, **environment}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_main_thread_imports_no_library_before_or_at_the_first_press_of_run():
    at_opening, early, late, loaded, in_main_thread = in_new_qgis(FIRST_RUN)
    assert at_opening == []
    assert early == [True, True]  # Run is accepted while the imports go on
    assert not late  # and after them, the dialog refuses wrong parameters itself
    assert loaded == ["scipy", "pandas", "matplotlib"]
    assert in_main_thread == []


@pytest.mark.parametrize("is_users_own", [False, True])
def test_a_library_that_fails_to_import_gives_one_message(tmp_path, is_users_own):
    folder = tmp_path / "lib" / "python{}.{}".format(*sys.version_info) / "site-packages"
    (folder / "scipy").mkdir(parents=True)
    (folder / "scipy" / "__init__.py").touch()
    (folder / "scipy" / "linalg.py").write_text("raise ValueError('Read this.\\nnumpy.dtype size changed')")
    user_base = tmp_path if is_users_own else tmp_path / "elsewhere"
    ok, (message,), refusals = in_new_qgis(BROKEN, PYTHONPATH=str(folder), PYTHONUSERBASE=str(user_base))
    assert not ok
    assert message.startswith("The Python inside QGIS cannot import scipy (ValueError: numpy.dtype size changed).")
    assert (f'your own copy of scipy in "{folder}"' if is_users_own else "python3-scipy") in message
    assert refusals == [[False, message]] * 3


@pytest.mark.parametrize(
    ("installed_by", "words"),
    [
        ("win32", "install python3-pandas, python3-gdal with OSGeo4W Setup"),
        ("darwin", "Install the latest QGIS"),
        ("linux", "apt install --reinstall python3-pandas python3-gdal"),
        ("conda", "conda install -c conda-forge pandas gdal"),
        ("flatpak", "org.qgis.qgis install --user pandas gdal"),
    ],
)
def test_the_advice_suits_the_installation(installed_by, words):
    assert words in advice(["pandas", "osgeo"], installed_by)
