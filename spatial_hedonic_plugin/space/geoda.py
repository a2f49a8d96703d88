"""GeoDa's weights files: .gal lists each row's neighbours, and .gwt has a line for each link with its weight."""

from __future__ import annotations

import codecs
import math
from array import array
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..language import tr
from ..progress import Progress, silent
from .ids import MAX_QUOTED, Ids

Lines = Generator[tuple[int, list[str]], None, None]  # the number and the words of each line that has any
Link = tuple[int, int, float]  # a row, its neighbour, and the weight

_END_OF_FILE = "\x1a"  # Ctrl-Z, with which DOS programs end a text file
_HEADER_WORDS = 4  # in the long form of the first line
_NO_FIELD = "unknown"  # what spdep and libpysal write where they know no id field
_NO_NAMES = "NA NA"  # what spdep writes for the layer and the field after it has read a short first line
_MAX_COUNT_DIGITS = 12  # a longer number is not taken as a count
_PROGRESS_ROWS = 1024  # rows written between two reports of progress


class Header(NamedTuple):
    rows: int
    id_field: str | None  # None in the short form, which has the count alone


def file_kind(path: Path) -> str:
    if path.suffix.lower() not in (".gal", ".gwt"):
        raise InputError(tr("The name of a weights file must end in .gal or .gwt, unlike {file}.", file=path.name))
    return path.suffix.lower()


def read_header(path: Path) -> Header:
    with closing(_lines(path)) as lines:
        return _header(path, lines)


def numbers_rows_from(path: Path) -> int | None:
    """The first row number, 0 or 1, of a file that names no id field. None if it would fit either."""
    id_words = 1 if file_kind(path) == ".gal" else 2  # how many words at the start of a line are always ids
    named = {word for _, words in _body(path) for word in words[:id_words]}
    if "0" in named:
        return 0
    return 1 if str(read_header(path).rows) in named else None


def read_weights(path: Path, ids: Iterable[Any]) -> sparse.csr_matrix:
    """The file's values between the rows that have these ids. A value of 0 stays in the matrix."""
    known = Ids(ids)
    count = read_header(path).rows
    read_links = _gal_links if file_kind(path) == ".gal" else _gwt_links
    first, second, values = array("q"), array("q"), array("d")
    for row, column, value in read_links(path, known):
        first.append(row)
        second.append(column)
        values.append(value)
    if count != len(known):
        raise InputError(
            tr(
                "The first line of {file} says {count:,} rows, but the input has {total:,}. Use the layer that the "
                "file was made from, without a filter or a selection.",
                file=path.name,
                count=count,
                total=len(known),
            )
        )
    pairs, times = np.unique(np.array(first) * count + np.array(second), return_counts=True)
    if (times > 1).any():
        start, end = (known.labels[row] for row in divmod(pairs[times.argmax()], count))
        raise InputError(
            tr(
                '{file} links "{start}" to "{end}" more than once. Keep one of those links.',
                file=path.name,
                start=start,
                end=end,
            )
        )
    return sparse.csr_matrix((np.array(values), (np.array(first), np.array(second))), shape=(count, count))


def _lines(path: Path) -> Lines:
    file_kind(path)
    try:
        with path.open("rb") as file:
            is_utf16 = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with path.open(encoding="utf-16" if is_utf16 else "utf-8-sig", errors="replace") as text:
            for number, line in enumerate(text, start=1):
                if words := line.replace(_END_OF_FILE, " ").split():
                    yield number, words
    except OSError as error:
        raise InputError(
            tr("The weights file {path} cannot be read: {cause}. Check its path.", path=path, cause=error.strerror)
        ) from error


def _body(path: Path) -> Lines:
    lines = _lines(path)
    _header(path, lines)
    return lines


def _header(path: Path, lines: Lines) -> Header:
    """Reads the first line: "rows", or "0 rows layer id_field". The field's name may be in quotation marks.

    Some files have another number in place of the 0. Then all four parts are needed, to tell the line from a link.
    """
    number, words = next(lines, (1, []))
    if len(words) == 1 and _is_count(words[0]):
        return Header(int(words[0]), None)
    is_complete = len(words) >= _HEADER_WORDS
    if len(words) > 1 and _is_count(words[1]) and (words[0] == "0" or (is_complete and _is_count(words[0]))):
        name = " ".join(words[2:])
        field = name[:-1].rpartition('"')[2] if name.endswith('"') else words[-1]
        names_field = is_complete and field.lower() != _NO_FIELD and name != _NO_NAMES
        return Header(int(words[1]), field if names_field else None)
    raise _malformed(path, number, words, tr('the number of rows, or "0 rows layer id_field"'))


def _gal_links(path: Path, ids: Ids) -> Iterator[Link]:
    """Each row has a line "id count", and then a line with the ids of its neighbours, if it has any."""
    lines = _body(path)
    seen = np.zeros(len(ids), dtype=bool)
    for number, words in lines:
        if len(words) != 2 or not _is_count(words[1]):
            raise _malformed(path, number, words, tr("an id and its number of neighbours"))
        row = ids.row(words[0], path.name, number)
        count = int(words[1])
        if seen[row]:
            raise InputError(
                tr(
                    'Line {line:,} of {file} repeats the id "{id}". Keep one of its entries.',
                    line=number,
                    file=path.name,
                    id=words[0],
                )
            )
        seen[row] = True
        number, others = next(lines, (number + 1, [])) if count else (number, [])
        if len(others) != count:
            raise _malformed(path, number, others, tr('the {count:,} neighbours of "{id}"', count=count, id=words[0]))
        for other in others:
            yield row, ids.row(other, path.name, number), 1.0
    if not seen.all():
        raise InputError(
            tr(
                '{file} has no entry for {count:,} of the input\'s ids, such as "{id}". Make the weights again from '
                "this layer.",
                file=path.name,
                count=(~seen).sum(),
                id=ids.labels[seen.argmin()],
            )
        )


def _gwt_links(path: Path, ids: Ids) -> Iterator[Link]:
    """Each link has a line "id id weight"."""
    for number, words in _body(path):
        try:
            value = float(words[2]) if len(words) == 3 else math.nan
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise _malformed(path, number, words, tr("two ids and a weight of 0 or more, with a decimal point"))
        yield ids.row(words[0], path.name, number), ids.row(words[1], path.name, number), value


def _is_count(word: str) -> bool:
    return word.isdecimal() and len(word) <= _MAX_COUNT_DIGITS


def _malformed(path: Path, number: int, words: list[str], expected: str) -> InputError:
    if not words:
        return InputError(
            tr(
                "Line {line:,} of {file} should hold {expected}, but is missing. Correct it, or make the file again.",
                line=number,
                file=path.name,
                expected=expected,
            )
        )
    found = " ".join(words)[:MAX_QUOTED]
    return InputError(
        tr(
            'Line {line:,} of {file} should hold {expected}, but holds "{found}". Correct it, or make the file again.',
            line=number,
            file=path.name,
            expected=expected,
            found=found,
        )
    )


def write_weights(
    path: Path, matrix: sparse.csr_matrix, ids: Iterable[Any], id_field: str | None, progress: Progress = silent
) -> None:
    """Writes the weights between all rows, with every digit, so that reading gives them back."""
    gal = file_kind(path) == ".gal"
    labels = Ids(ids).writable()
    first_in_row = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
    if gal and (matrix.data != matrix.data[first_in_row]).any():
        raise InputError(tr("A .gal file cannot hold weights that differ between neighbours. End the name in .gwt."))
    field = "_".join((id_field or "").split())
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"0 {len(labels)} layer {field}\n" if field else f"{len(labels)}\n")
        for row, (label, start, end) in enumerate(zip(labels, matrix.indptr, matrix.indptr[1:])):
            if row % _PROGRESS_ROWS == 0:
                progress(row / len(labels))
            others = labels[matrix.indices[start:end]]
            if gal:
                file.write(f"{label} {len(others)}\n{' '.join(others)}\n")
            else:
                values = matrix.data[start:end].tolist()
                file.writelines(f"{label} {other} {value!r}\n" for other, value in zip(others, values))
