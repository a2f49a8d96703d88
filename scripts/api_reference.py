"""Writes docs/api.md from the numpydoc docstrings of all that spatial_hedonic_plugin exports."""

from __future__ import annotations

import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "api.md"
INTRODUCTION = """\
# API reference

<!-- Written by scripts/api_reference.py. Change the docstrings, and run `make docs`. -->

This page describes all that `spatial_hedonic_plugin` exports, as `help()` does. For an introduction, see the
[Python API](python.md)."""
# The sections of numpydoc that list items, each with an indented description.
LIST_SECTIONS = ("Parameters", "Attributes", "Returns", "Yields", "Raises")
MEMBER_TYPES = (FunctionType, classmethod, staticmethod, property, cached_property)
WIDTH = 120


@dataclass(frozen=True)
class Entry:
    """An exported function or class, or a public method or property of such a class."""

    name: str  # such as "fit_esf" or "Result.at"
    value: Any

    @cached_property
    def sections(self) -> dict[str, str]:
        """The docstring's text by heading. The text before the first heading has the key ""."""
        docstring = inspect.cleandoc(self.value.__doc__ or "")
        opening, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
        return {"": opening.strip(), **{heading: text.strip("\n") for heading, text in zip(rest[::2], rest[1::2])}}

    @property
    def summary(self) -> str:
        return " ".join(self.sections[""].partition("\n\n")[0].split())

    @property
    def is_function(self) -> bool:
        return inspect.isfunction(self.value) or inspect.ismethod(self.value)

    @property
    def arguments(self) -> list[inspect.Parameter]:
        """Those of a function or a method, without `self`."""
        if not self.is_function:
            return []
        return [argument for argument in inspect.signature(self.value).parameters.values() if argument.name != "self"]

    def items(self, heading: str) -> list[tuple[str, str, str]]:
        """The name, the type and the description of each item of a section. An item may lack any of them."""
        found = []
        for item in re.split(r"^(?=\S)", self.sections.get(heading, ""), flags=re.MULTILINE)[1:]:
            head, _, description = item.partition("\n")
            name, _, kind = head.partition(" : ")
            found.append((name, kind, textwrap.dedent(description).strip()))
        return found

    def members(self) -> list[Entry]:
        """The public methods and properties that a class defines."""
        if not inspect.isclass(self.value):
            return []
        return [
            Entry(f"{self.name}.{name}", getattr(self.value, name))
            for name, member in vars(self.value).items()
            if not name.startswith("_") and isinstance(member, MEMBER_TYPES)
        ]


def exports() -> list[Entry]:
    import spatial_hedonic_plugin as package

    return [Entry(name, getattr(package, name)) for name in sorted(package.__all__, key=str.lower)]


def reference() -> str:
    entries = exports()
    index = ["| Name | Summary |", "|---|---|"]
    index += [f"| [`{entry.name}`](#{entry.name.lower()}) | {_escaped(entry.summary)} |" for entry in entries]
    blocks = [INTRODUCTION, "\n".join(index)]
    for entry in entries:
        blocks += [f"## {entry.name}", *_blocks(entry)]
        for member in entry.members():
            if member.summary:  # a property may be described under its class's Attributes instead
                blocks += [f"### {member.name}", *_blocks(member)]
    return "\n\n".join(blocks) + "\n"


def _blocks(entry: Entry) -> Iterator[str]:
    if entry.is_function:
        yield f"```text\n{_signature(entry)}\n```"
    for heading, text in entry.sections.items():
        if heading:
            yield f"**{heading}**"
        if heading in LIST_SECTIONS:
            yield "\n".join(_list_item(*item) for item in entry.items(heading))
        else:
            yield from map(_paragraph, re.split(r"\n{2,}", text))


def _signature(entry: Entry) -> str:
    """Without annotations, since the docstring gives the types."""
    words = []
    keyword_only = False
    for argument in entry.arguments:
        if argument.kind == argument.KEYWORD_ONLY and not keyword_only:
            words.append("*")
        keyword_only = argument.kind in (argument.KEYWORD_ONLY, argument.VAR_POSITIONAL)
        word = str(argument.replace(annotation=argument.empty, default=argument.empty))
        if argument.default is not argument.empty:
            # A function's own repr holds its address, which differs in every run.
            word += "=" + getattr(argument.default, "__name__", repr(argument.default)).replace("'", '"')
        words.append(word)
    call = f"{entry.name}({', '.join(words)})"
    return textwrap.fill(call, WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def _list_item(name: str, kind: str, description: str) -> str:
    head = f"- `{name}` ({_escaped(kind)})" if kind else f"- `{name}`"
    if not description:
        return head
    body = "\n\n".join(map(_paragraph, re.split(r"\n{2,}", description)))
    return f"{head}:\n{textwrap.indent(body, '  ')}"


def _paragraph(text: str) -> str:
    """A paragraph keeps its lines. An example, or an indented formula, becomes a block of code."""
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if text.startswith(" "):
        return f"```text\n{textwrap.dedent(text)}\n```"
    return _escaped(text)


def _escaped(text: str) -> str:
    """Protects the signs that Markdown would read as markup, except inside `code`."""
    return re.sub(r"(`[^`]*`)|([*<|])", lambda match: match[1] or f"\\{match[2]}", text)


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    PAGE.write_text(reference(), encoding="utf-8")
