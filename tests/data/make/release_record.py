"""Writes tests/data/release/, the record to which tests/release and tests/tools/test_release.py hold every commit.

Run from the project's root with PYTHONPATH=.:tests, on QGIS 3.22, and with the plugin's code as it was released:

    git worktree add ../released 737edb4
    cp -r tests/release ../released/tests/ && cp tests/data/make/release_record.py ../released/tests/data/make/

A new case is recorded there too. The record is never made from later code.
"""

import inspect
import json
import os
import subprocess
import sys
import tempfile
from itertools import combinations
from pathlib import Path

os.environ.update(QT_QPA_PLATFORM="offscreen", SPATIAL_HEDONIC_LANGUAGE="en", OPENBLAS_NUM_THREADS="1")

from qgis.analysis import QgsNativeAlgorithms
from qgis.core import QgsApplication
from release import api, fits, toolbox
from release.record import FOLDER, changed_values

import spatial_hedonic_plugin as sh
from algorithms.plugin import Plugin

RELEASE = "737edb4"


def python_names():
    exported = {name: getattr(sh, name) for name in sh.__all__}
    classes = {name: value for name, value in exported.items() if inspect.isclass(value)}
    errors = {name: value for name, value in classes.items() if issubclass(value, Exception)}
    return {
        "names": list(exported),
        "functions": {name: api.signature(value) for name, value in exported.items() if name not in classes},
        "classes": {name: api.public_members(api.instance(name)) for name in classes if name not in errors},
        "errors": {name: [base.__name__ for base in value.__mro__] for name, value in errors.items()},
        "returned": {name: documented(make(), names.split()) for name, (make, names) in api.RETURNED.items()},
    }


def documented(value, names):
    members = api.public_members(value)
    return {name: members[name] for name in names}


def tool_record(tool):
    parameters = toolbox.parameters(tool)
    definitions = toolbox.algorithm(tool).destinationParameterDefinitions()
    # A report is sentences and plots, of which nothing is promised, and takes most of a run's time.
    destinations = [definition.name() for definition in definitions if definition.defaultFileExtension() != "html"]
    with tempfile.TemporaryDirectory() as folder:
        written = toolbox.written(tool, destinations, Path(folder))
    enums = {name: parameter["choices"] for name, parameter in parameters.items() if "choices" in parameter}
    return {
        "parameters": parameters,
        "outputs": toolbox.outputs(tool),
        "written": written,
        "answers": {name: answers(tool, name, len(choices)) for name, choices in enums.items()},
    }


def answers(tool, name, count):
    with tempfile.TemporaryDirectory() as folder:
        found = [toolbox.answer(tool, name, position, Path(folder)) for position in range(count)]
    for (first, one), (second, other) in combinations(enumerate(found), 2):
        if not changed_values(one, other, 10 * toolbox.TOLERANCE):
            print(f"{tool}: only their labels tell the choices {first} and {second} of {name} apart")
    return found


def rounded(value):
    """To twelve digits, which is finer than any tolerance."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value


def save(name, record):
    """One line for each entry of each part."""
    parts = []
    for key, part in rounded(record).items():
        if isinstance(part, dict):
            lines = ",\n".join(f"{json.dumps(entry)}: {json.dumps(value)}" for entry, value in part.items())
            parts.append(f'"{key}": {{\n{lines}\n}}')
        else:
            parts.append(f'"{key}": {json.dumps(part)}')
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


if subprocess.run(["git", "diff", "--quiet", RELEASE, "spatial_hedonic_plugin", "algorithms", "resources"]).returncode:
    sys.exit(f"The plugin's code is not that of commit {RELEASE}.")
FOLDER.mkdir(exist_ok=True)
save("api", python_names())
save("numbers", {case: fits.numbers(case) for case in fits.CASES})

application = QgsApplication([], False)
application.initQgis()
application.processingRegistry().addProvider(QgsNativeAlgorithms())
plugin = Plugin()
plugin.initProcessing()
tools = sorted(tool.name() for tool in application.processingRegistry().providerById("spatialhedonic").algorithms())
save("tools", {tool: tool_record(tool) for tool in tools})
plugin.unload()
