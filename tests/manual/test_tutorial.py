"""Follows the tutorial by the labels that it prints, and finds its numbers."""

import json
import re
from pathlib import Path

import pytest
from manual.pages import DOCS, blocks, prose
from qgis.core import QgsVectorLayer, edit
from tools.desktop import into_project, panels, show_results  # noqa: F401
from tools.support import run_tool

PAGE = DOCS / "tutorial.md"
TEXT = " ".join(prose(PAGE).split())


def rows(section, heading):
    """The cells of the table in `section` whose first column has `heading`."""
    table = re.search(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", section, re.MULTILINE)
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table[1].splitlines()] if table else []


class Reader:
    """Has a folder and a panel of layers."""

    def __init__(self, provider, folder):
        self.tools = {tool.displayName(): tool for tool in provider.algorithms()}
        self.folder, self.layers = folder, {}

    def follow(self, number, **more):
        """Runs the tool of a numbered section with the settings in its table, and adds the layers that come out."""
        section = prose(PAGE).split("\n## ")[number]
        tool = self.tools[re.search(r"(?:Run|Open) \*\*(.*?)\*\*", section)[1]]
        names = {definition.description(): definition.name() for definition in tool.parameterDefinitions()}
        settings = {names[label]: self.value(text) for label, text in rows(section, "Setting")}
        for output in tool.destinationParameterDefinitions():
            if output.type() != "fileDestination" and (output.createByDefault() or output.name() in settings):
                settings[output.name()] = into_project(settings.get(output.name(), "TEMPORARY_OUTPUT"))
        done = run_tool(tool.name(), **settings, **more)
        assert done.ok, done.errors
        self.layers.update(show_results(tool, done.context))
        return done

    def value(self, text):
        if "`" not in text:
            return self.layers[text]
        _, word, alias = text.split("`")
        tables = [layer for layer in self.layers.values() if isinstance(layer, QgsVectorLayer)]
        shown = {(field.name(), f" ({field.displayName()})") for layer in tables for field in layer.fields()}
        assert not alias or (word, alias) in shown
        return self.folder / word if "." in word else word


@pytest.mark.usefixtures("run")  # which empties the project afterwards
def test_a_reader_finds_what_the_tutorial_says(provider, tmp_path):
    reader = Reader(provider, tmp_path)
    city = reader.follow(2, TRUTH=tmp_path / "truth.json")
    check_city(city)
    fit = reader.follow(3, SUMMARY=tmp_path / "summary.json")
    check_finding(fit)
    check_estimates(city, fit)
    check_layers(reader)
    check_homes(reader)
    check_scenario(reader)


def check_city(city):
    sales, stations = city.frame("SALES"), city.frame("STATIONS")
    assert f"{len(sales):,} sales, {len(stations)} stations" in TEXT
    assert f"the {stations['major'].sum()} stations" in TEXT


def check_finding(fit):
    premiums = re.findall(r"property is (\d+% dearer)", " ".join(fit.log))
    assert "property is {}, and next to a major one {} on top".format(*premiums) in TEXT
    assert f"BIC chose `{fit['CHOSEN_MODEL']}`" in TEXT


def check_estimates(city, fit):
    truth = json.loads(Path(city["TRUTH"]).read_text())
    chosen = next(
        candidate for candidate in json.loads(Path(fit["SUMMARY"]).read_text())["fits"] if candidate["chosen"]
    )
    found = []
    for term in ("network[all]", "network[major]"):
        numbers = [truth["coefficients"][term], *map(chosen["coefficients"][term].get, ("estimate", "low", "high"))]
        found.append((f"`{term}`", numbers, 2))
    for name in ("all", "major"):
        metres = [
            truth[f"range[{name}]"],
            *(chosen["statistics"][f"range{end}[{name}]"] for end in ("", "_low", "_high")),
        ]
        found.append((f"`range[{name}]`, in km", [distance / 1000 for distance in metres], 1))
    for label, numbers, digits in found:
        assert "| {} | {} | {} | {} to {} |".format(label, *(f"{number:.{digits}f}" for number in numbers)) in TEXT
        assert numbers[2] < numbers[0] < numbers[3]


def check_layers(reader):
    named = {name for name, _ in rows(prose(PAGE), "Layer")}
    assert named
    assert named <= set(reader.layers), list(reader.layers)


def check_homes(reader):
    homes = reader.folder / "homes.csv"
    homes.write_text(*blocks(PAGE, "csv"))
    crs = re.search(r"EPSG:\d+", TEXT)[0]
    reader.layers["homes"] = QgsVectorLayer(f"{homes.as_uri()}?xField=x&yField=y&crs={crs}", "homes", "delimitedtext")
    found = []
    for home in reader.follow(5).frame("OUTPUT").fillna("").itertuples():
        value, low, high = (
            amount and f"{round(amount, -3):,.0f}" for amount in (home.value, home.value_low, home.value_high)
        )
        found.append([home.place, value, low and f"{low} to {high}", home.caution or home.left_out])
    assert found == rows(prose(PAGE), "Place")


def check_scenario(reader):
    stations, name = reader.layers["Simulated stations"], re.search(r"set `major` to 1 for `(.*?)`", TEXT)[1]
    (station,) = stations.getFeatures(f"name = '{name}'")
    with edit(stations):
        stations.changeAttributeValue(station.id(), stations.fields().indexOf("major"), 1)
    done = reader.follow(6)
    total, low, high = (done[f"TOTAL_UPLIFT{end}"] / 1e6 for end in ("", "_LOW", "_HIGH"))
    assert f"{done['PARCELS_GAINING']} parcels gain and {done['PARCELS_LOSING']} lose" in TEXT
    assert f"rises by {total:.1f} million in all (95% interval {low:.1f} to {high:.1f} million)" in TEXT
