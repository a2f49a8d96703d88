"""A call of qgis_process for each shell, written so that every value reaches the tool unchanged, and only as text."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

CMD_LINE_LENGTH = 8000  # cmd takes 8,191 characters, and a launcher adds its own to the arguments

# Within double quotes, cmd still acts on these. A backslash at the end would escape the closing quote.
_UNQUOTABLE_IN_CMD = re.compile(r'["%!]|\\$')
# In JSON, an escape pair, or a character that cmd or PowerShell could act on. Outside texts, JSON has none of these.
_SHELL_SYNTAX = re.compile(r"\\.|[%!^&|<>()?'\x7f]")
_POWERSHELL_QUOTES = re.compile("['\u2018-\u201b]")  # it takes typographic quotes for plain ones


@dataclass(frozen=True)
class Call:
    program: str
    tool: str
    values: Mapping[str, Any]  # in JSON's types

    def arguments(self) -> Iterator[str]:
        for name, value in self.values.items():
            yield from (f"{name}={text}" for text in _texts(value))


def posix(call: Call) -> str:
    """For sh, bash and zsh."""
    start = f"{_posix_word(call.program)} run {call.tool} --"
    return " \\\n  ".join([start, *map(_posix_word, call.arguments())])


def powershell(call: Call) -> str:
    """The launcher is a batch file, so cmd reads the arguments too: they keep double quotes within the single ones."""
    start = f"& {_powershell_text(call.program)} run {call.tool}"
    if needs_json(call):
        return f"'{_json(call, indent=2)}' | {start} -"
    words = [_powershell_text(f'"{argument}"') for argument in call.arguments()]
    return " `\n  ".join([f"{start} --", *words])


def cmd(call: Call) -> str | None:
    """For Windows's Command Prompt. None if the call is too long for it."""
    start = f'"{call.program}" run {call.tool}'
    if not needs_json(call):
        return " ^\n  ".join([f"{start} --", *(f'"{argument}"' for argument in call.arguments())])
    line = f"echo {_json(call)} | {start} -"
    return line if len(line) <= CMD_LINE_LENGTH else None


def needs_json(call: Call) -> bool:
    """Whether cmd cannot pass the values as arguments. From QGIS 3.24, they can go to standard input instead."""
    arguments = list(call.arguments())
    length = len(call.program) + len(call.tool) + sum(len(f'  "{argument}" ') for argument in arguments)
    unquotable = any(_UNQUOTABLE_IN_CMD.search(argument) or not argument.isprintable() for argument in arguments)
    return unquotable or length > CMD_LINE_LENGTH


def _texts(value: Any) -> list[str]:
    """The parameter is named once for each of these."""
    if isinstance(value, bool):
        return [str(value).lower()]
    if not isinstance(value, list):
        return [str(value)]
    if not any(";" in item for item in value):
        return [";".join(value)]
    return value if len(value) > 1 else [*value, ""]  # a parameter that is named only once is split at each ";"


def _posix_word(text: str) -> str:
    """Control characters are spelt out, since a web page or a terminal would change them. A line break is safe."""
    parts = []
    for is_plain, characters in groupby(text, key=lambda character: character.isprintable() or character == "\n"):
        part = "".join(characters)
        if is_plain:
            parts.append(shlex.quote(part))
        else:
            octal = "".join(f"\\{byte:03o}" for byte in part.encode(errors="surrogateescape"))
            parts.append(f"\"$(printf '{octal}')\"")
    return "".join(parts)


def _powershell_text(text: str) -> str:
    return "'" + _POWERSHELL_QUOTES.sub(r"\g<0>\g<0>", text) + "'"


def _json(call: Call, indent: int | None = None) -> str:
    """Only ASCII, which every code page keeps, and nothing that a shell acts on."""
    return _SHELL_SYNTAX.sub(_escaped, json.dumps({"inputs": call.values}, indent=indent))


def _escaped(match: re.Match[str]) -> str:
    found = match.group()
    is_harmless_pair = len(found) == 2 and found != '\\"'
    return found if is_harmless_pair else f"\\u{ord(found[-1]):04x}"
