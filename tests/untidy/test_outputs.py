"""Every tool keeps the input's fields, and writes all of its files or none."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from tools.support import Feedback, contents, make_layer, save
from untidy.table import PLACES, SALES, STATION_PLACES, STATIONS, TOOLS, files

from spatial_hedonic_plugin.report.trends import GroupAxis, coefficient_trends

JOINING = [tool for tool, case in TOOLS.items() if case.joined or tool == "compare"]
LONG_NAMES = ["price_2013_a", "price_2013_b"]


@pytest.mark.parametrize("tool", JOINING)
def test_a_tool_runs_on_its_own_output_and_overwrites_no_field(run, given, tmp_path, tool):
    main = TOOLS[tool].main
    output, column = ("HELD_OUT", "held_out") if tool == "compare" else ("OUTPUT", TOOLS[tool].column)
    frame, places = (SALES, PLACES) if main == "INPUT" else (STATIONS, STATION_PLACES)
    fid = frame["key"] % 3 if JOINING.index(tool) % 2 else "n" + frame["key"].astype(str)
    frame = frame.assign(fid=fid, **{name: frame["key"] + at for at, name in enumerate(LONG_NAMES)})

    def written(source, name):
        return run(tool, **{**given(tool), main: source, output: tmp_path / name})

    first = written(make_layer(frame, places), "first.gpkg")
    before = first.frame(output)
    assert_frame_equal(before[list(frame)], frame, check_dtype=False, check_exact=True)
    second = written(first[output], "second.shp")
    after = second.frame(output)
    assert len({name.lower() for name in after}) == 2 * before.shape[1] - frame.shape[1] - 1
    assert after["fid"].tolist() == fid.tolist()
    for name in LONG_NAMES:
        assert after.iloc[:, list(before).index(name)].tolist() == frame[name].tolist()
    old = list(before).index(column)
    for position in (old, old + after.shape[1] - before.shape[1]):
        np.testing.assert_allclose(after.iloc[:, position].astype(float), before[column].astype(float), atol=1e-9)
    assert any(f'"{column}" is "' in warning for warning in second.warnings)


@pytest.mark.parametrize("tool", TOOLS)
def test_an_unwritable_path_is_found_before_the_work(run, given, tmp_path, tool):
    parameters, paths = given(tool), files(tool, tmp_path)
    for name, path in paths.items():
        feedback = Feedback()
        done = run(tool, feedback, **{**parameters, **paths, name: tmp_path / "nowhere" / path.name})
        assert done.error.startswith(f"{name} cannot be written")
        assert feedback.progress() == 0
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("tool", [tool for tool, case in TOOLS.items() if case.layers])
def test_no_output_replaces_a_layer_that_is_read(run, given, tmp_path, tool):
    parameters = given(tool)
    sources = {name: save(parameters[name], tmp_path / f"{name}.geojson") for name in TOOLS[tool].layers}
    before = contents(tmp_path)
    for name, source in sources.items():
        for output in files(tool, tmp_path).keys() - {"SURFACES"}:
            assert f"which {name} is read from" in run(tool, **{**parameters, name: source, output: source}).error
    assert contents(tmp_path) == before


@pytest.mark.parametrize("tool", TOOLS)
def test_no_output_replaces_a_model_or_weights_file(run, given, provider, models, tmp_path, tool):
    parameters, definitions = given(tool), provider.algorithm(tool).parameterDefinitions()
    for definition in (candidate for candidate in definitions if candidate.type() in ("file", "multilayer")):
        for output, path in files(tool, tmp_path).items():
            path.write_text("precious")
            value = str(path) if definition.type() == "file" else [models[1], str(path)]
            done = run(tool, **{**parameters, definition.name(): value, output: path})
            assert f"which {definition.name()} is read from" in done.error
            assert path.read_text() == "precious"


class CancelsOnceWriting(Feedback):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def isCanceled(self):
        return any(self.folder.glob(".*/new/*"))


def older_files(tool, folder):
    """A file at each output's path but the report's, which is slow to make."""
    paths = {name: path for name, path in files(tool, folder).items() if name != "REPORT"}
    for path in paths.values():
        path.write_text("older")
    return paths


@pytest.mark.parametrize("tool", TOOLS)
def test_cancelling_while_writing_leaves_the_older_files(run, given, tmp_path, tool):
    paths, before = older_files(tool, tmp_path), contents(tmp_path)
    done = run(tool, CancelsOnceWriting(tmp_path), **{**given(tool), **paths})
    assert (done.results, done.log[-1]) == ({}, "Cancelled. Nothing was written.")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("tool", TOOLS)
def test_failing_at_the_last_move_leaves_the_older_files(run, given, tmp_path, tool):
    paths, feedback = older_files(tool, tmp_path), Feedback()
    name = "SUMMARY" if "SUMMARY" in paths else list(paths)[-1]
    paths[name].unlink()
    before = contents(tmp_path)
    feedback.progressChanged.connect(lambda _: paths[name].mkdir(exist_ok=True))
    assert run(tool, feedback, **{**given(tool), **paths}).error.startswith(f"{name} cannot be written")
    assert contents(tmp_path) == {**before, paths[name]: False}


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_term_that_has_no_interval_is_plotted_without_a_warning():
    axis = GroupAxis({"groups": [{"group": "east"}, {"group": "west"}]})
    fits = [{"coefficients": {"age": {"estimate": estimate}}} for estimate in (1, 2)]
    assert [picture.title for picture in coefficient_trends(axis, fits)] == ["age"]
