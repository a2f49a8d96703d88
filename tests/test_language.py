"""The Japanese catalogue against the texts in the code and the templates."""

import ast
import re
from pathlib import Path
from string import Formatter

import pytest

from scripts.translations import SOURCES, texts
from spatial_hedonic_plugin import language
from spatial_hedonic_plugin.language import catalogue, counted, examples, listed, tr


def places(text):
    return {(name, form, conversion) for _, name, form, conversion in Formatter().parse(text) if name is not None}


def calls(name):
    """Each call of the function or method `name` in the code, and where it is."""
    for path in (path for source in SOURCES for path in source.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == name:
                yield f"{Path(*path.parts[-2:])}:{node.lineno}", node


def test_every_text_has_a_translation_and_no_other_has():
    assert set(texts()) == set(catalogue("ja"))


def test_a_translation_has_the_places_of_its_text():
    assert [
        text for text, japanese in catalogue("ja").items() if not japanese or places(japanese) != places(text)
    ] == []


def test_every_place_is_given_a_value():
    translated = [*calls("tr"), *calls("plot_label")]
    given = [(where, call.args[0].value, {word.arg for word in call.keywords}) for where, call in translated]
    wrong = [where for where, text, names in given if names and names != {name for name, _, _ in places(text)}]
    assert wrong == []


def test_axis_labels_can_fall_back_to_english():
    labels = [(where, ast.unparse(word.value)) for where, call in calls("canvas") for word in call.keywords]
    assert labels
    assert [where for where, code in labels if re.search(r"\btr\(", code)] == []


def test_no_error_is_worded_outside_the_catalogue():
    def worded(node):
        pieces = node.values if isinstance(node, ast.JoinedStr) else [node]
        return any(isinstance(piece, ast.Constant) and re.search("[a-z]{2} [a-z]", piece.value) for piece in pieces)

    assert [where for where, call in calls("InputError") if worded(call.args[0])] == []


@pytest.mark.parametrize(
    ("variable", "locale", "expected"),
    [
        ("", "ja_JP", ("2,000行", "1行", "a、bまたはc", "「a」ほか1件")),
        ("ja", "en_GB", ("2,000行", "1行", "a、bまたはc", "「a」ほか1件")),
        ("en", "ja", ("2,000 rows", "1 row", "a, b or c", '"a" and 1 more')),
        ("", "de", ("2,000 rows", "1 row", "a, b or c", '"a" and 1 more')),
    ],
)
def test_the_variable_goes_before_the_locale(monkeypatch, variable, locale, expected):
    monkeypatch.setenv(language.VARIABLE, variable)
    monkeypatch.setattr(language, "_locale", locale)
    assert (counted(2000, "row"), counted(1, "row"), listed("abc", either=True), examples("ab", 1)) == expected


def test_braces_in_a_value_stay_text():
    assert tr('"{name}"', name="{name.__class__}") == '"{name.__class__}"'
