"""A bad parameter gives one message, and never a traceback."""

import pytest
from tools.support import contents, make_layer, save
from untidy.table import CITY, LINES, PLACES, SALES, STATION_PLACES, STATIONS, TOOLS, files

LAYERS = {"INPUT": (SALES, PLACES), "STATIONS": (STATIONS, STATION_PLACES), "LINES": (CITY.line_fields, LINES)}
WITH_LAYER = [tool for tool, case in TOOLS.items() if case.main]
WITHOUT_SEED = ("predict", "spillover", "stationnetwork", "surfaces", "weights")


def bad_layers(name, folder):
    frame, shapes = LAYERS[name]
    kind = "LineString" if name == "LINES" else "Point"
    yield str(folder / "missing.gpkg")
    yield make_layer(frame[:0], [], kind=kind)
    if name == "LINES":
        yield make_layer(frame, [line[0] for line in shapes])


def bad_values(definition, parameters, folder):
    """Values to refuse, for a parameter that the run reads."""
    name, kind = definition.name(), definition.type()
    if kind in ("file", "multilayer") and name in parameters:
        (folder / "empty").touch()
        return [None, "~nobody-at-all/model", str(folder / "empty"), str(folder)]
    if kind == "source" and name in parameters:
        return bad_layers(name, folder)
    if kind == "field" and name in parameters:
        return ["no such field"]
    return [-1, "many"] if kind in ("number", "enum") and name in parameters.keys() - {"CELL_SIZE"} else []


@pytest.mark.parametrize("tool", TOOLS)
def test_a_bad_value_is_refused_with_one_message(run, given, provider, tmp_path, tool):
    parameters = given(tool)
    for definition in provider.algorithm(tool).parameterDefinitions():
        for value in bad_values(definition, parameters, tmp_path):
            done = run(tool, **{**parameters, definition.name(): value})
            assert not done.ok, (definition.name(), value)
            assert done.error.isprintable()


@pytest.mark.parametrize("tool", [tool for tool in TOOLS if tool not in WITHOUT_SEED])
def test_a_count_out_of_range_is_refused_by_name(run, given, tool):
    for name in ["SEED", "PERMUTATIONS"] if tool == "moran" else ["SEED"]:
        for value in (-1, 1e300):
            assert name in run(tool, **{**given(tool), name: value}).error


@pytest.mark.parametrize("tool", WITH_LAYER)
def test_a_table_without_geometry_is_refused_where_places_matter(run, given, tool):
    main = TOOLS[tool].main
    done = run(tool, **given(tool, **{main: make_layer(LAYERS[main][0])}))
    if tool == "ratiostudy":
        assert done.frame("OUTPUT")["cod"].notna().all()
    else:
        assert main in done.error


@pytest.mark.parametrize("tool", WITH_LAYER)
def test_one_row_is_refused_unless_rows_are_treated_one_by_one(run, given, tool):
    main = TOOLS[tool].main
    frame, places = LAYERS[main]
    done = run(tool, **given(tool, **{main: make_layer(frame[:1], places[:1])}))
    if tool in ("predict", "scenario", "spillover", "stationnetwork"):
        assert len(done.frame("OUTPUT")) == 1
    else:
        assert done.error.isprintable()


@pytest.mark.parametrize(
    ("tool", "change", "message"),
    [
        ("ratiostudy", {"SEED": -1}, "SEED"),
        ("diagnose", {"WEIGHTS": "~nobody-at-all/w.gal"}, "w.gal"),
    ],
)
def test_qgis_process_exits_with_a_message(qgis_process, given, tmp_path, tool, change, message):
    parameters = given(tool)
    parameters["INPUT"] = save(parameters["INPUT"], tmp_path / "in.geojson")
    before = contents(tmp_path)
    done = qgis_process(tool, **{**parameters, **files(tool, tmp_path), **change})
    assert message in done.error
    assert "Traceback" not in done.log[0]
    assert contents(tmp_path) == before
