"""All that the package exports has a complete numpydoc docstring, and every example in a docstring runs."""

import dataclasses
import doctest
import inspect
from importlib import import_module

import pytest

from scripts.api_reference import ROOT, exports

EXPORTS = exports()
FUNCTIONS = [entry for export in EXPORTS for entry in (export, *export.members()) if entry.is_function]
CLASSES = [entry for entry in EXPORTS if inspect.isclass(entry.value)]


def examples():
    for path in sorted((ROOT / "spatial_hedonic_plugin").rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            # With no globals, an example must import all that it uses, as a reader would have to.
            yield from (test for test in doctest.DocTestFinder().find(import_module(module), globs={}) if test.examples)


def named(entry, heading):
    """The names that a section describes. One item may describe several, as in "low, high : float"."""
    described = [name for name, kind, description in entry.items(heading) if kind and description]
    return [name.strip(" *") for names in described for name in names.split(",")]


def by_name(entry):
    return entry.name


@pytest.mark.parametrize("entry", EXPORTS, ids=by_name)
def test_an_export_has_a_summary_and_an_example(entry):
    assert entry.summary.endswith(".")
    assert ">>>" in entry.sections.get("Examples", "")


@pytest.mark.parametrize("entry", FUNCTIONS, ids=by_name)
def test_a_function_describes_every_argument_and_its_result(entry):
    assert entry.summary.endswith(".")
    assert sorted(named(entry, "Parameters")) == sorted(argument.name for argument in entry.arguments)
    if inspect.signature(entry.value).return_annotation not in (None, "None"):
        assert entry.items("Returns") or entry.items("Yields")


@pytest.mark.parametrize("entry", CLASSES, ids=by_name)
def test_a_class_describes_every_public_attribute(entry):
    fields = dataclasses.fields(entry.value) if dataclasses.is_dataclass(entry.value) else ()
    attributes = {field.name for field in fields if not field.name.startswith("_")}
    attributes |= {member.name.partition(".")[2] for member in entry.members() if not member.summary}
    assert attributes - {*named(entry, "Attributes"), *named(entry, "Parameters")} == set()


@pytest.mark.parametrize("example", list(examples()), ids=by_name)
def test_an_example_prints_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example, out=report.append).failed == 0, "".join(report)
