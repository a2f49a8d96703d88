"""Every tool gives an untidy layer the answer of the clean one, or one clear message."""

import numpy as np
import pandas as pd
import pytest
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsProject
from tools.support import frame_of, make_layer, points_of, run_tool
from untidy import kinds
from untidy.table import CITY, LINES, PLACES, SALES, STATION_PLACES, STATIONS, TOOLS

READERS = [tool for tool, case in TOOLS.items() if case.main]
MAPPERS = [tool for tool in READERS if tool != "ratiostudy"]
PRICED = [tool for tool in READERS if "price" in TOOLS[tool].settings.values() or tool == "compare"]
SLOW = ("compare", "valuation")  # these meet the kinds in turn, and all others meet each
ROUNDING, OTHER_PLANE = 1e-5, 5e-3  # of the largest result; UTM's own scale is off by 3e-4 here


def test_the_table_covers_every_tool_and_output(provider):
    declared = {
        tool.name(): {output.name() for output in tool.destinationParameterDefinitions()}
        for tool in provider.algorithms()
        if tool.groupId() != "chains"
    }
    assert {name: set(case.outputs) for name, case in TOOLS.items()} == declared


def answer(tool, done):
    case = TOOLS[tool]
    frame = done.frame(case.output)
    if case.joined:
        frame = frame.set_index(frame["key"].astype(int)).sort_index()
    return frame[case.column].astype(float)


@pytest.fixture(scope="module")
def clean(given):
    return {tool: answer(tool, run_tool(tool, **given(tool))) for tool in READERS}


def assert_same(found, expected, within):
    np.testing.assert_allclose(found, expected, rtol=0, atol=within * expected.abs().max())


def assert_intact(tool, done, layer):
    """Each feature of `layer` is in the output, in its order and place, with its attributes."""
    if TOOLS[tool].joined:
        before, output = frame_of(layer), done.layer(TOOLS[tool].output)
        pd.testing.assert_frame_equal(frame_of(output).iloc[:, : before.shape[1]], before)
        assert output.crs() == layer.crs()
        shapes = [[feature.geometry().asWkt() for feature in source.getFeatures()] for source in (output, layer)]
        assert shapes[0] == shapes[1]


def main_rows(tool):
    return (SALES, PLACES) if TOOLS[tool].main == "INPUT" else (STATIONS, STATION_PLACES)


def pairs(names):
    return [
        (tool, name)
        for at, name in enumerate(names)
        for tool in READERS
        if tool not in SLOW or at % 4 == SLOW.index(tool)
    ]


@pytest.mark.parametrize(("tool", "kind"), pairs(kinds.SAME))
def test_an_untidy_layer_gives_the_clean_answer(run, given, clean, tool, kind, tmp_path):
    layer = kinds.SAME[kind](*main_rows(tool), tmp_path)
    done = run(tool, **given(tool, **{TOOLS[tool].main: layer}))
    assert_same(answer(tool, done), clean[tool], ROUNDING)
    assert_intact(tool, done, layer)


@pytest.mark.parametrize("tool", READERS)
def test_selected_features_give_the_clean_answer(run, given, clean, tool):
    layer = make_layer(*kinds.with_strangers(*main_rows(tool)))
    QgsProject.instance().addMapLayer(layer)
    layer.selectByExpression('"key" >= 0')
    selection = QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)
    done = run(tool, **given(tool, **{TOOLS[tool].main: selection}))
    assert_same(answer(tool, done), clean[tool], ROUNDING)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("tool", READERS)
def test_row_order_crs_units_and_format_change_nothing(run, given, clean, tool, seed, tmp_path):
    random = np.random.default_rng([seed, *tool.encode()])
    town = {"INPUT": (SALES, PLACES), "STATIONS": (STATIONS, STATION_PLACES), "LINES": (CITY.line_fields, LINES)}
    layers, within = {}, OTHER_PLANE if seed else ROUNDING
    for name in TOOLS[tool].layers:
        frame, shapes = town[name]
        order = random.permutation(len(frame))
        crs = random.choice(kinds.OTHER_PLANES if seed else kinds.SAME_PLANE)
        layer = make_layer(frame.iloc[order], [shapes[at] for at in order], to=str(crs))
        layers[name] = kinds.reopened(layer, tmp_path / f"{name}{random.choice(['.gpkg', '.sqlite', '.fgb'])}")
    done = run(tool, **given(tool, **layers))
    assert_same(answer(tool, done), clean[tool], within)


@pytest.mark.parametrize("tool", [tool for tool in MAPPERS if not TOOLS[tool].models])
def test_a_town_across_the_180th_meridian_gives_the_clean_answer(run, given, clean, tool):
    there = {"crs": kinds.ON_THE_DATE_LINE, "to": "EPSG:4326"}
    layers = {
        "INPUT": make_layer(SALES, PLACES, **there),
        "STATIONS": make_layer(STATIONS, STATION_PLACES, **there),
        "LINES": make_layer(CITY.line_fields, LINES, **there),
    }
    assert np.ptp(points_of(layers["INPUT"])[:, 0]) > 359
    assert_same(answer(tool, run(tool, **given(tool, **layers))), clean[tool], OTHER_PLANE)


@pytest.mark.parametrize("tool", MAPPERS)
def test_features_with_no_place_come_out_and_change_nothing(run, given, clean, tool):
    frame, places = kinds.with_strangers(*main_rows(tool))
    layer = make_layer(frame, [None, "Point EMPTY", (0, 0), *places[3:]], kind="Point")
    done = run(tool, **given(tool, **{TOOLS[tool].main: layer}))
    assert any("(0, 0)" in warning for warning in done.warnings)
    found = answer(tool, done)
    assert_same(found[found.index >= 0], clean[tool], ROUNDING)
    assert_intact(tool, done, layer)
    if TOOLS[tool].joined:
        assert found[found.index < 0].isna().all()
        assert done.frame("OUTPUT")["left_out"][:3].tolist() == ["no location"] * 3


@pytest.mark.parametrize("tool", PRICED)
def test_rows_without_a_usable_price_come_out_and_change_nothing(run, given, clean, tool):
    bad = [None, "", "_", "NA", "NaN", "inf", "ask", *([] if tool == "moran" else ["0", "-5"])]
    frame, places = kinds.with_strangers(SALES, PLACES, len(bad))
    layer = make_layer(frame.assign(price=[*bad, *map(repr, SALES["price"].tolist())]), places)
    done = run(tool, **given(tool, INPUT=layer))
    found = answer(tool, done)
    assert_same(found[found.index >= 0], clean[tool], ROUNDING)
    assert_intact(tool, done, layer)
    if TOOLS[tool].joined:
        assert done.frame("OUTPUT")["left_out"][: len(bad)].str.startswith("price is").all()


@pytest.mark.parametrize("kind", kinds.REFUSED)
@pytest.mark.parametrize("tool", READERS)
def test_an_ambiguous_layer_gets_one_clear_message(run, given, tool, kind, tmp_path):
    make, message, concerns_places = kinds.REFUSED[kind]
    done = run(tool, **given(tool, **{TOOLS[tool].main: make(*main_rows(tool), tmp_path)}))
    if concerns_places and tool not in MAPPERS:
        assert done.ok
    else:
        assert message in done.error


@pytest.mark.parametrize("shape", ["spot", "line"])
@pytest.mark.parametrize("tool", [tool for tool in MAPPERS if TOOLS[tool].main == "INPUT"])
def test_points_on_one_spot_or_line_get_an_answer_or_a_message(run, given, tool, shape):
    places = PLACES.mean(axis=0) + np.outer(PLACES[:, 0] - PLACES[:, 0].mean(), (1, 1)) * (shape == "line")
    done = run(tool, **given(tool, INPUT=make_layer(SALES, places)))
    if done.ok:
        assert np.isfinite(answer(tool, done)).all()
    else:
        assert shape == "spot"
        assert any(word in done.error for word in ("place", "location", "neighbour of every other"))


@pytest.mark.parametrize("tool", READERS)
def test_row_order_changes_no_field_not_even_a_simulated_one(run, given, tool):
    frame, places = main_rows(tool)
    case, order = TOOLS[tool], np.random.default_rng(3).permutation(len(frame))
    layers = make_layer(frame, places), make_layer(frame.iloc[order], places[order])
    first, second = (run(tool, **given(tool, **{case.main: layer})).frame(case.output) for layer in layers)
    expected = first.iloc[order].reset_index(drop=True) if case.joined else first
    pd.testing.assert_frame_equal(second, expected, rtol=ROUNDING, atol=ROUNDING / 2)
