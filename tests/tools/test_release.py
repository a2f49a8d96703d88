"""Every tool of release 0.1.0 takes what it took, and writes what it wrote. tests/release has the Python side."""

import pytest
from release import toolbox
from release.record import changed_values, lost_or_moved, released

RECORD = released("tools")
ENUMS = [(tool, name) for tool in RECORD for name in RECORD[tool]["answers"]]


@pytest.mark.parametrize("tool", RECORD)
def test_a_tool_keeps_its_parameters_and_outputs(provider, tool):
    assert toolbox.algorithm(tool) is not None
    recorded, found = RECORD[tool]["parameters"], toolbox.parameters(tool)
    assert not lost_or_moved(recorded, found)
    for name, was in recorded.items():
        assert found[name]["optional"] or not was["optional"], name
        for key in was.keys() - {"optional", "choices"}:
            assert found[name].get(key) == was[key], (name, key)
    assert not [name for name in found if name not in recorded and not found[name]["optional"]]
    assert RECORD[tool]["outputs"].items() <= toolbox.outputs(tool).items()


@pytest.mark.parametrize("tool", RECORD)
def test_a_run_writes_the_released_fields_bands_and_keys(run, tmp_path, tool):
    recorded = RECORD[tool]["written"]
    found = toolbox.written(tool, recorded, tmp_path)
    for output, contents in recorded.items():
        for kind, names in contents.items():
            assert not lost_or_moved(names, found[output][kind]), (output, kind)


@pytest.mark.parametrize(("tool", "name"), ENUMS)
def test_each_choice_keeps_its_position(run, tmp_path, tool, name):
    """A label may be reworded, so a choice is known by what it does. A label that stays must also stay in place."""
    labels = toolbox.parameters(tool)[name]["choices"]
    recorded = RECORD[tool]["parameters"][name]["choices"]
    assert len(labels) >= len(recorded)
    for position, (label, was) in enumerate(zip(recorded, RECORD[tool]["answers"][name])):
        assert label not in labels or labels.index(label) == position, label
        assert not changed_values(was, toolbox.answer(tool, name, position, tmp_path), toolbox.TOLERANCE), label
