"""What QGIS does not say about a text file: the rows that it dropped, and why it could not open it."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable
from urllib.parse import parse_qsl

from qgis.core import QgsVectorLayer
from qgis.PyQt.QtCore import QUrl

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .plane import Warn

Watched = Callable[[Iterable[Any]], Iterable[Any]]

DELIMITED = "delimitedtext"
HEADER_CHARACTERS = 100_000  # the header is sought within this many
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".geojson")
UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


@dataclass(frozen=True)
class Rows:
    """A file's rows, counted without QGIS."""

    count: int
    too_long: list[int]  # lines with more values than the header
    open_quote: int | None  # the line from which a quotation runs to the end of the file


def cannot_open(name: str, address: str) -> InputError:
    path, _ = _file(address)
    try:
        with path.open("rb") as file:
            head = file.read(200)
    except (OSError, ValueError):
        return InputError(tr("The layer for {name} cannot be opened. Check its path.", name=name))
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return InputError(
            tr(
                "The layer for {name} cannot be opened, though {file} exists. "
                "Check its format and the name of the layer.",
                name=name,
                file=path.name,
            )
        )
    if _is_utf16(head):
        return InputError(
            tr(
                "The layer for {name} cannot be opened: {file} seems to be in UTF-16. Save it as UTF-8.",
                name=name,
                file=path.name,
            )
        )
    return InputError(
        tr(
            "The layer for {name} cannot be opened, though {file} exists. "
            "Check its header, delimiter and coordinate fields.",
            name=name,
            file=path.name,
        )
    )


def check_rows(layer: QgsVectorLayer, label: str, warn: Warn, watched: Watched) -> None:
    """Stops, or warns, if `layer` is delimited text and lacks rows of its file, or has values in the wrong fields."""
    if layer.providerType() != DELIMITED and layer.storageType() != "CSV":
        return
    path, settings = _file(layer.source())
    try:
        content = path.read_bytes()
    except OSError:  # inside an archive, or on a server
        return
    text = _decoded(content, settings.get("encoding", "utf-8"))
    if layer.providerType() != DELIMITED:
        header = re.split("[\r\n]", _without_quoted(text[:HEADER_CHARACTERS]), maxsplit=1)[0]
        settings = {"delimiter": max(",;\t|", key=header.count)}
    rows = _rows(text, settings, watched)
    read = _unfiltered_count(layer, path)
    if _is_utf16(content) and (read < rows.count or layer.providerType() != DELIMITED):
        raise InputError(
            tr(
                "QGIS cannot read {layer}: {file} seems to be in UTF-16. Save it as UTF-8.",
                layer=label,
                file=path.name,
            )
        )
    if rows.open_quote:
        raise InputError(
            tr(
                "A quotation mark on line {line:,} of {file} is never closed. Remove it.",
                line=rows.open_quote,
                file=path.name,
            )
        )
    if read < rows.count:
        line_ends = set(re.findall("\r\n|\r|\n", _without_quoted(text)))
        if len(line_ends) > 1 and layer.providerType() == DELIMITED:
            raise InputError(
                tr(
                    "QGIS read only {read:,} of the {count:,} rows of {file} into {layer}, and the file mixes kinds "
                    "of line ends. Save it again from a spreadsheet.",
                    read=read,
                    count=rows.count,
                    layer=label,
                    file=path.name,
                )
            )
        lost = tr(
            "QGIS read only {read:,} of the {count:,} rows of {file} into {layer}. It drops rows with a stray "
            "quotation mark, or with coordinates that are not plain numbers. Remove "
            "thousands separators from the coordinates, and check the layer's decimal separator.",
            read=read,
            count=rows.count,
            layer=label,
            file=path.name,
        )
        if read == 0:
            raise InputError(lost)
        warn(lost)
    if rows.too_long:
        warn(
            tr(
                "Rows of {file} have more values than its header, so these may be in the wrong fields: "
                "{count:,}, as on line {line:,}. Put quotes round text that holds the delimiter.",
                file=path.name,
                count=len(rows.too_long),
                line=rows.too_long[0],
            )
        )


def _file(address: str) -> tuple[Path, dict[str, str]]:
    """The file behind a layer's address, and the settings of delimited text."""
    address = address.removeprefix(f"{DELIMITED}://")
    if not address.startswith("file:"):
        return Path(address.partition("|")[0]), {}
    location, _, query = address.partition("?")
    return Path(QUrl(location).toLocalFile()), dict(parse_qsl(query.replace("+", "%2B"), keep_blank_values=True))


def _without_quoted(text: str) -> str:
    return re.sub('"[^"]*"', "", text)


def _is_utf16(content: bytes) -> bool:
    return content.startswith(UTF16_MARKS) or b"\0" in content[:20]


def _decoded(content: bytes, encoding: str) -> str:
    try:
        return content.decode("utf-16" if content.startswith(UTF16_MARKS) else encoding).lstrip("\ufeff")
    except (LookupError, UnicodeError):
        return content.decode("latin-1")  # keeps delimiters, quotes and line ends


def _rows(text: str, settings: dict[str, str], watched: Watched) -> Rows:
    skipped = int(settings["skipLines"]) if settings.get("skipLines", "").isdecimal() else 0
    lines = io.StringIO(text.replace("\0", ""), newline=None).readlines()[skipped:]
    headers = int(settings.get("useHeader", "yes").lower()[:1] != "n")
    delimiter = settings.get("delimiter", ",").replace("\\t", "\t")
    quote = settings.get("quote", '"')
    if (
        settings.get("type", "csv") != "csv"
        or len(delimiter) != 1
        or quote != '"'
        or settings.get("escape", quote) != quote
    ):
        # Python cannot split these as QGIS does. Only a line without quotes is surely a row.
        if any(mark in text for mark in quote):
            return Rows(0, [], None)
        return Rows(sum(bool(re.search(r"\w", line)) for line in watched(lines)) - headers, [], None)
    # The added row comes out on its own unless a quotation is still open.
    reader = csv.reader([*lines, "end"], delimiter=delimiter, skipinitialspace=delimiter != " ")
    widths: dict[int, int] = {}  # by the line on which a row starts
    line = skipped + 1
    last: list[str] = []
    try:
        for last in watched(reader):
            filled = len(last)
            while filled and not last[filled - 1].strip():
                filled -= 1
            if filled:
                widths[line] = filled if widths else len(last)
            line = skipped + reader.line_num + 1
    except csv.Error:  # a value too long for Python, such as a detailed polygon
        return Rows(len(widths) - headers, [], None)
    start, _ = widths.popitem()
    header_width = next(iter(widths.values()), 0)
    too_long = [line for line, width in widths.items() if width > header_width] if headers and delimiter != " " else []
    return Rows(len(widths) - headers, too_long, None if last == ["end"] else start)


def _unfiltered_count(layer: QgsVectorLayer, path: Path) -> int:
    if layer.subsetString():
        address = (
            re.sub("(?<=[?&])subset=[^&]*", "", layer.source()) if layer.providerType() == DELIMITED else str(path)
        )
        layer = QgsVectorLayer(address, "", layer.providerType())
    provider: Any = layer.dataProvider()
    return int(provider.featureCount())
