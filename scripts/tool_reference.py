"""Writes docs/tools.md from the provider's tools and chains.

No word of it comes from QGIS's own texts, so every version of QGIS gives the same page.
"""

from __future__ import annotations

import html
import os
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.analysis import QgsNativeAlgorithms
from qgis.core import QgsApplication, QgsProcessingAlgorithm, QgsProcessingProvider

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "tools.md"
KINDS = {
    "source": "layer",
    "vector": "layer",
    "sink": "layer",
    "vectorDestination": "layer",
    "rasterDestination": "raster",
    "fileDestination": "file",
    "multilayer": "files",
    "boolean": "true or false",
    "enum": "choice",
    "string": "text",
    "crs": "CRS",
}
INTRODUCTION = """\
# Tool reference

<!-- Written by scripts/tool_reference.py. Change the code or resources/help, and run `make docs`. -->

On [the command line](command-line.md), a tool is `spatialhedonic:` and its id. Parameters in **bold** are required, and
those marked † are under Advanced in the dialog.
"""


def reference(provider: QgsProcessingProvider) -> str:
    tools = sorted(provider.algorithms(), key=lambda tool: (tool.group(), tool.name()))
    index = [(tool.group(), _link(tool.name()), tool.displayName()) for tool in tools]
    blocks = [INTRODUCTION.strip(), _table(("Group", "Id", "Name"), index)]
    for tool in tools:
        blocks += [f"## {tool.name()}", f"**{tool.displayName()}**", *_paragraphs(tool.shortHelpString())]
        blocks.append(_table(("Parameter", "Label", "Takes", "Meaning"), _rows(tool, destinations=False)))
        blocks.append(_table(("Output", "Label", "Is a", "Holds"), _rows(tool, destinations=True)))
        blocks += _returned(tool)
    return "\n\n".join(blocks) + "\n"


def _rows(tool: QgsProcessingAlgorithm, *, destinations: bool) -> list[tuple[str, ...]]:
    return [
        (_name(parameter), parameter.description(), _kind(parameter), _help(parameter))
        for parameter in tool.parameterDefinitions()
        if parameter.isDestination() == destinations and not parameter.flags() & parameter.Flag.FlagHidden
    ]


def _returned(tool: QgsProcessingAlgorithm) -> Iterator[str]:
    """A sentence on the numbers and words that a tool returns, if it has any."""
    parameters = {parameter.name() for parameter in tool.parameterDefinitions()}
    outputs = [output for output in tool.outputDefinitions() if output.name() not in parameters]
    if outputs and not hasattr(tool, "childAlgorithms"):  # for a chain, they differ between versions of QGIS
        names = ", ".join(f"`{output.name()}` ({output.description()})" for output in outputs)
        yield _wrapped(f"It also returns {names}.")


def _is_required(parameter: Any) -> bool:
    return not parameter.flags() & parameter.Flag.FlagOptional and _default(parameter) is None


def _name(parameter: Any) -> str:
    name = f"**`{parameter.name()}`**" if _is_required(parameter) else f"`{parameter.name()}`"
    return name + ("†" if parameter.flags() & parameter.Flag.FlagAdvanced else "")


def _default(parameter: Any) -> str | None:
    value = parameter.defaultValue()
    if parameter.isDestination() or not isinstance(value, (bool, int, float, str)) or value == "":
        return None
    return f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)


def _kind(parameter: Any) -> str:
    kind = KINDS.get(parameter.type(), parameter.type())
    if kind == "field":
        kind = f"field{'s' if parameter.allowMultiple() else ''} of `{parameter.parentLayerParameterName()}`"
    default = _default(parameter)
    return kind if default is None else f"{kind}; default `{default}`"


def _help(parameter: Any) -> str:
    options = enumerate(parameter.options()) if parameter.type() == "enum" else ()
    lines = [" ".join(_markdown(parameter.help()).split()), *(f"`{number}` {option}" for number, option in options)]
    return "<br>".join(filter(None, lines))


def _paragraphs(page: str) -> list[str]:
    """A help panel's HTML."""
    page = re.sub(r"<h\d>(.*?)</h\d>\s*<p>", r"<p><b>\1.</b> ", page)
    pieces = re.split(r"</?(?:p|ul|ol|li|h\d)>", page.replace("<li>", "<li>- "))
    return [_wrapped(_markdown(piece)) for piece in pieces if piece.strip()]


def _markdown(text: str) -> str:
    text = text.replace("*", r"\*")
    for tag, mark in {"b": "**", "i": "*", "code": "`"}.items():
        text = re.sub(f"</?{tag}>", mark, text)
    return html.unescape(text)


def _wrapped(text: str) -> str:
    indent = "  " if text.startswith("- ") else ""
    text = re.sub(r" (?=(\d+\.|[-+>]) )", "\0", " ".join(text.split()))  # such a word would start a list on a new line
    return textwrap.fill(text, 120, subsequent_indent=indent, break_on_hyphens=False).replace("\0", " ")


def _link(name: str) -> str:
    return f"[`{name}`](#{name})"


def _table(head: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def main() -> None:
    os.environ.update(SPATIAL_HEDONIC_LANGUAGE="en", QT_QPA_PLATFORM="offscreen")
    sys.path.insert(0, str(ROOT))
    application = QgsApplication([], False)
    application.initQgis()
    from algorithms.plugin import Plugin

    registry = application.processingRegistry()
    plugin = Plugin()
    registry.addProvider(QgsNativeAlgorithms())  # the chains use them
    plugin.initProcessing()
    PAGE.write_text(reference(plugin.provider), encoding="utf-8")
    plugin.unload()
    application.exitQgis()


if __name__ == "__main__":
    main()
