"""Every Python name and argument of release 0.1.0 still works."""

import pytest
from release import api
from release.record import lost_or_moved, released

import spatial_hedonic_plugin as sh

RECORD = released("api")


def assert_takes_released_calls(function, recorded):
    found = api.signature(function)
    assert not lost_or_moved(recorded, found)
    assert {name: found[name] for name in recorded} == recorded
    positional = [name for name, argument in recorded.items() if argument["kind"] != "KEYWORD_ONLY"]
    assert list(found)[: len(positional)] == positional
    added = {name: argument for name, argument in found.items() if name not in recorded}
    named = {name: argument for name, argument in added.items() if not argument["kind"].startswith("VAR_")}
    assert not [name for name, argument in named.items() if argument["default"] == "(required)"]


def assert_has_members(value, recorded):
    for name, signature in recorded.items():
        member = getattr(value, name)
        if signature is not None:
            assert_takes_released_calls(member, signature)


def test_every_name_is_still_exported():
    assert set(RECORD["names"]) <= set(sh.__all__)


@pytest.mark.parametrize("name", RECORD["functions"])
def test_a_function_takes_its_released_arguments(name):
    assert_takes_released_calls(getattr(sh, name), RECORD["functions"][name])


@pytest.mark.parametrize("name", RECORD["classes"])
def test_a_class_keeps_its_fields_properties_and_methods(name):
    assert isinstance(api.instance(name), getattr(sh, name))
    assert_has_members(api.instance(name), RECORD["classes"][name])


@pytest.mark.parametrize("name", RECORD["returned"])
def test_a_returned_object_keeps_its_documented_attributes(name):
    make, _ = api.RETURNED[name]
    assert_has_members(make(), RECORD["returned"][name])


@pytest.mark.parametrize("name", RECORD["errors"])
def test_an_error_is_caught_by_the_same_clauses(name):
    assert set(RECORD["errors"][name]) <= {base.__name__ for base in getattr(sh, name).__mro__}
