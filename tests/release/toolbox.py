"""Describes the tools, and what a small run of each writes. This module needs QGIS."""

import json
from pathlib import Path

import numpy as np
from qgis.core import QgsApplication, QgsProcessingParameterDefinition
from qgis.PyQt.QtCore import QVariant
from release.record import FOLDER
from release.town import ALL_SALES, PROMOTED, TOWN
from tools.support import Raster, make_layer, run_tool

ROWS = 150
# An `answer` only tells one choice from another. The script that records them names any two that are nearly alike.
TOLERANCE = 1e-5
SAMPLE = {"TARGET": "price", "PREDICTORS": "age", "LOG_PREDICTORS": "floor_area", "CATEGORIES": "use"}
RAILWAY = {"STATION_ID": "name", "STATION_SIZE": "passengers", "NETWORKS": "major", "SPEED_FIELD": "speed_kmh"}
FIT = {**SAMPLE, "EIGENVECTORS": 6}
MODELS = {path.stem[:-2]: str(path) for path in (FOLDER.parent / "models").glob("*_1.shmodel")}
# Beside these, a run gets the layers that it needs. A tool ignores a parameter that it does not have.
RUNS = {
    "compare": {"MODEL_FILES": [MODELS["diagnose"], MODELS["error"]], "FOLD_COUNT": 2},
    "diagnose": SAMPLE,
    "eigenvectors": {"EIGENVECTORS": 3},
    "esf": {**FIT, "VARYING": "age", "FORCE_VARYING": True},
    "gwr": {**SAMPLE, "SPATIAL_LAG": True, "BANDWIDTH": 140},
    "moran": {"FIELD": "price", "PERMUTATIONS": 99, "FALSE_DISCOVERY": True},
    "networkmodel": {**FIT, **RAILWAY, "RANGES": "all=900", "CHOOSE": 1, "RESIDUALS": 1},
    "predict": {"MODEL_FILE": MODELS["valuation"]},
    "quantile": {**FIT, "QUANTILES": "0.25,0.5", "PENALTY": 1},
    "ratiostudy": {"VALUE": "appraisal", "PRICE": "price", "BY": "use"},
    "sampledata": {"SALE_COUNT": 100},
    "scenario": {**RAILWAY, "MODEL_FILE": MODELS["networkmodel"]},
    "spatialregression": SAMPLE,
    "spillover": {**RAILWAY, "RANGES": "1500", "EIGENVECTORS": 2},
    "stationnetwork": {**RAILWAY, "EIGENVECTORS": 2},
    "surfaces": {"MODEL_FILE": MODELS["esf"]},
    "valuation": {**FIT, **RAILWAY},
    "weights": {},
    "gwrchain": {**SAMPLE, "STATION_ID": "name", "BANDWIDTH": 8000},
    "networkchain": {**FIT, **RAILWAY},
    "quantilechain": {**FIT, "VARYING": "age", "QUANTILES": "0.5"},
    "regressionchain": SAMPLE,
}
# What a run needs, beyond `RUNS`, for each choice of an enum to give another answer.
CHOICE_RUNS = {
    "gwr/CRITERION": {"SPATIAL_LAG": False, "BANDWIDTH": None, "KERNEL": 1},
    "gwr/KERNEL": {"SPATIAL_LAG": False, "BANDWIDTH": None},
    "networkmodel/CHOOSE": {"RANGES": "major=100;all=100"},
    "spatialregression/METHOD": {"MODEL": 2},
    "spatialregression/NEIGHBOURS": {"MODEL": 2},
}


def algorithm(tool):
    return QgsApplication.processingRegistry().algorithmById(f"spatialhedonic:{tool}")


def parameters(tool):
    return {definition.name(): _parameter(definition) for definition in algorithm(tool).parameterDefinitions()}


def _parameter(definition):
    default = definition.defaultValue()
    described = {
        "type": definition.type(),
        "optional": bool(definition.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional),
        "default": None if isinstance(default, QVariant) else default,
    }
    if definition.type() == "enum":
        described["choices"] = definition.options()
    if definition.type() in ("enum", "field"):
        described["multiple"] = definition.allowMultiple()
    if definition.type() == "field":
        described["layer"] = definition.parentLayerParameterName()
    if definition.type() == "number":
        described["whole"] = definition.dataType() == definition.Type.Integer
    return described


def outputs(tool):
    return {definition.name(): definition.type() for definition in algorithm(tool).outputDefinitions()}


def inputs(tool):
    """The town's own metres serve as a CRS, since the saved models have none."""
    sales = make_layer(ALL_SALES[:ROWS].assign(key=range(ROWS)), TOWN.coordinates[:ROWS])
    given = {"INPUT": sales, "CELL_SIZE": 4000, **RUNS[tool]}
    stations = make_layer(PROMOTED if tool == "scenario" else TOWN.stations, TOWN.station_coordinates)
    if "STATION_ID" in given:
        given.update(STATIONS=stations, LINES=make_layer(TOWN.line_fields, TOWN.lines))
    if tool == "gwr":
        given["LOCATIONS"] = stations
    return given


def written(tool, names, folder):
    """What a run writes to each of the destinations `names`: its fields, bands or JSON keys."""
    definitions = {name: algorithm(tool).parameterDefinition(name) for name in names}
    destinations = {
        name: "memory:" if definition.type() == "sink" else folder / f"{name}.{definition.defaultFileExtension()}"
        for name, definition in definitions.items()
    }
    done = run_tool(tool, **inputs(tool), **destinations)
    return {name: _contents(done, name, definition.type()) for name, definition in definitions.items()}


def _contents(done, name, kind):
    if kind == "sink":
        fields = done.layer(name).fields()
        return {"fields": fields.names(), "numeric": [field.name() for field in fields if field.isNumeric()]}
    path = Path(done[name])
    if kind == "rasterDestination":
        return {"bands": list(Raster(path).bands)}
    if path.suffix == ".json":
        return {"keys": sorted(set(_key_paths(json.loads(path.read_text(encoding="utf-8")))))}
    assert path.stat().st_size
    return {"extension": [path.suffix]}


def _key_paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from _key_paths(item, f"{path}/{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _key_paths(item, f"{path}[]")


def parcels():
    """Uneven rectangles that tile the town's centre, so that every rule for neighbours applies and finds others."""
    xs, ys = (np.cumsum(np.random.default_rng(count).uniform(500, 1500, count + 1)) - 500 * count for count in (15, 10))
    # The eastern columns are shifted, since on a grid the Voronoi neighbours are those that share a side.
    shapes = [
        f"Polygon (({left} {low}, {right} {low}, {right} {high}, {left} {high}, {left} {low}))"
        for left, right in zip(xs, xs[1:])
        for low, high in np.column_stack([ys[:-1], ys[1:]]) + (1500 if left > 0 else 0)
    ]
    return make_layer(ALL_SALES[:ROWS], shapes)


def answer(tool, name, position, folder):
    """What a choice does, whatever it is called: a number that sums up the run's result."""
    given = {**inputs(tool), **CHOICE_RUNS.get(f"{tool}/{name}", {}), name: position, "OUTPUT": "memory:"}
    if (name, position) == ("FOLDS", 2):
        given["PERIOD_FIELD"] = "period"  # which the other choices refuse
    if name == "NEIGHBOURS":
        given.update(INPUT=parcels(), LINES=make_layer(TOWN.line_fields, TOWN.lines))
    if name == "RANGE_RULE":
        # The two rules differ only where a site is remote.
        given["INPUT"] = make_layer(ALL_SALES[:ROWS], np.vstack([TOWN.coordinates[: ROWS - 1], (90_000, 0)]))
    if tool == "diagnose":
        summary = Path(run_tool(tool, **given, SUMMARY=folder / "summary.json")["SUMMARY"])
        return {"lm_lag": json.loads(summary.read_text(encoding="utf-8"))["fits"][0]["statistics"]["lm_lag"]}
    if tool == "weights":
        table = run_tool(tool, **given, LINKS="memory:").frame("LINKS")
    else:
        table = run_tool(tool, **given).frame("OUTPUT")
    if tool == "eigenvectors":
        return {"ev_1": float(table["ev_1"].abs().max())}  # its sum of squares is fixed
    fields = [field for field in ("residual", "rmse", "local_i", "weight") if field in table]
    return {field: float((table[field] ** 2).sum()) for field in fields}
