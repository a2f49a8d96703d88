"""Users' text stays text in every tool's report, plots, log, styles and tables."""

import csv
import re
import zipfile
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from qgis.core import QgsExpression, QgsProcessingOutputLayerDefinition, QgsProject
from tools.support import make_layer, run_tool, save
from untidy.table import PLACES, SALES, STATION_PLACES, STATIONS, TOOLS, files, parameters

# matplotlib raises an error if it takes "$^$" for mathematics.
HOSTILE = "=$^$\"'<script>\n駅&"
FIELDS = ["price", "age", "floor_area", "use", "appraisal", "name", "passengers", "major", "zone"]
MORE = {
    "diagnose": {"SPLIT_BY": "zone"},
    "esf": {"VARYING": "age"},
    "gwr": {"REGIME": "zone"},
    "networkmodel": {"NETWORKS": "major"},
    "ratiostudy": {"BY": "zone"},
    "scenario": {"NETWORKS": "major"},
    "spatialregression": {"REGIME": "zone"},
    "spillover": {"NETWORKS": "major"},
    "stationnetwork": {"NETWORKS": "major"},
    "valuation": {"SMOOTH": "age"},
    "weights": {"ID_FIELD": "name", "WEIGHTS": None},
}


def hostile_layer(frame, places):
    frame = frame.assign(zone=np.where(frame["key"] % 2, "a", "b"), name=frame["key"].astype(str))
    frame = frame.assign(**{name: HOSTILE + frame[name] for name in ("use", "name", "zone") if name in frame})
    return make_layer(frame.rename(columns={name: HOSTILE + name for name in FIELDS}), places)


def hostile_parameters(tool, models, outputs=(), stations=slice(None)):
    layers = {
        "INPUT": hostile_layer(SALES, PLACES),
        "STATIONS": hostile_layer(STATIONS[stations], STATION_PLACES[stations]),
    }
    given = {**parameters(tool, models, layers), **dict(outputs), **MORE.get(tool, {})}
    return {name: HOSTILE + value if value in FIELDS else value for name, value in given.items()}


@pytest.fixture(scope="module")
def hostile_models(provider, tmp_path_factory):
    folder, kept = tmp_path_factory.mktemp("hostile"), STATIONS["passengers"] < STATIONS["passengers"].max()
    given = hostile_parameters("networkmodel", None, stations=kept.to_numpy())
    plain = {**hostile_parameters("diagnose", None), "SPLIT_BY": None}
    fits = [("networkmodel", given), ("diagnose", plain), ("diagnose", {**plain, "PREDICTORS": None})]
    return [
        run_tool(tool, **given, MODEL_FILE=folder / f"{HOSTILE}{at}.shmodel")["MODEL_FILE"]
        for at, (tool, given) in enumerate(fits)
    ]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.names, self.text = set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.names.update([tag, *(name for name, _ in attributes)])

    def handle_data(self, data):
        self.text += data


def formulas(path):
    """What a spreadsheet would run."""
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return [cell for row in csv.reader(file) for cell in row if re.match(r"[=@+]|-\D", cell)]
    with zipfile.ZipFile(path) as archive:
        trees = [ElementTree.fromstring(archive.read(name)) for name in archive.namelist() if name.endswith(".xml")]
    names = [name for tree in trees for node in tree.iter() for name in (node.tag, *node.attrib)]
    return [name for name in names if name.endswith(("}f", "}formula"))]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("tool", [tool for tool in TOOLS if tool != "sampledata"])
def test_hostile_text_stays_text(run, hostile_models, tmp_path, tool):
    folder = tmp_path / HOSTILE
    folder.mkdir()
    paths = files(tool, folder)
    tables = [name for name, path in paths.items() if path.suffix == ".gpkg"]
    paths.update({name: folder / f"{HOSTILE}{name}{kind}" for name, kind in zip(tables, (".csv", ".xlsx", ".ods"))})
    given = hostile_parameters(tool, hostile_models, paths)
    if "INPUT" in given:
        given["INPUT"] = save(given["INPUT"], folder / "input.geojson")
    done = run(tool, **given)
    assert done.ok, done.errors
    assert all(line.isprintable() for line in done.log + done.warnings)
    for name in tables:
        assert formulas(paths[name]) == []
        assert done.layer(name).featureCount() > 0
    if "REPORT" in paths:
        page = Page(paths["REPORT"])
        assert all(re.fullmatch(r"[\w-]+", name) and name != "script" for name in page.names)
        assert HOSTILE + "price" in page.text


@pytest.mark.parametrize("tool", ["compare", "gwr", "networkmodel", "spillover", "stationnetwork"])
def test_a_style_refers_only_to_fields_of_its_layer(run, hostile_models, tmp_path, tool):
    names = [name for name, path in files(tool, tmp_path).items() if path.suffix == ".gpkg"]
    outputs = {name: QgsProcessingOutputLayerDefinition("memory:", QgsProject.instance()) for name in names}
    done = run(tool, **hostile_parameters(tool, hostile_models, outputs))
    for name in names:
        layer = done.layer(name)
        done.context.layerToLoadOnCompletionDetails(done[name]).postProcessor().apply(layer, QgsProject.instance())
        if layer.isSpatial():
            expression = QgsExpression(layer.renderer().classAttribute())
            assert not expression.hasParserError()
            assert set() < expression.referencedColumns() <= set(layer.fields().names())
