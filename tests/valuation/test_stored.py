from dataclasses import dataclass

import pytest

from spatial_hedonic_plugin import stored as registry
from spatial_hedonic_plugin.stored import stored


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(registry, "BY_KIND", {})
    monkeypatch.setattr(registry, "BY_CLASS", {})


def test_a_renamed_field_keeps_its_key():
    @stored("example", "size", old_name="new_name", transient=["cache"])
    @dataclass(frozen=True)
    class Example:
        size: int
        new_name: str
        cache: object = None

    declared = registry.BY_KIND["example"]
    assert declared.content(Example(3, "a", cache=[])) == {"size": 3, "old_name": "a"}
    assert declared.build({"size": 3, "old_name": "a"}) == Example(3, "a")
    with pytest.raises(KeyError):
        declared.build({"size": 3, "new_name": "a"})


def test_a_field_without_a_key_is_refused():
    with pytest.raises(TypeError, match="one key for each"):

        @stored("example", "size")
        @dataclass(frozen=True)
        class Example:
            size: int
            forgotten: int = 0
