"""Reads a field as numbers, flags or labels, however the file stored it."""

from __future__ import annotations

import datetime
import difflib
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..arrays import Vector
from ..errors import InputError

MISSING_NUMBERS = frozenset({"", "_", "-", "na", "n/a", "#n/a", "nan", "null", "none"})
MISSING_LABELS = frozenset({"", "_"})
FLAGS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "false", "f", "no", "n", *MISSING_NUMBERS], False),
}

_CURRENCY = re.compile(r"^([+-]?)[$€£¥₩₹]\s*|\s*[$€£¥₩₹円]$")
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_DECIMAL_POINT = re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d+|(?=\.\d))(\.\d*)?(e[+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d+|(?=,\d))(,\d+)?(e[+-]?\d+)?")


def require_fields(frame: pd.DataFrame, fields: Iterable[str], layer: str = "the input") -> None:
    """Stops unless `frame` has each of `fields` once."""
    names = [str(name) for name in frame.columns]
    for field in fields:
        if names.count(field) > 1:
            raise InputError(f'There are {names.count(field)} fields named "{field}" in {layer}. Rename all but one.')
        if field not in names:
            raise InputError(missing_field_message(field, names, layer))


def missing_field_message(field: str, names: list[str], layer: str) -> str:
    """Says that `field` is not among `names`, and what may have been meant."""
    message = f'There is no field "{field}" in {layer}.'
    if "," in field:
        return f'{message} To name several fields, separate them with ";".'
    close = difflib.get_close_matches(field, names, n=1)
    return f'{message} Did you mean "{close[0]}"?' if close else f"{message} Its fields are: {', '.join(names[:30])}."


def read_numbers(column: pd.Series) -> tuple[Vector, Vector]:
    """The field as floats, and a mask of the rows that hold something that is no finite number.

    Those rows and empty ones are NaN.
    """
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        unreadable = np.isinf(numbers)
    else:
        codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        parsed = np.append(_parse_numbers(list(distinct), str(column.name)), np.nan)
        numbers = parsed[codes]
        unreadable = np.isinf(numbers)
    numbers[unreadable] = np.nan
    return numbers, unreadable


def _parse_numbers(values: list[object], field: str) -> list[float]:
    """NaN stands for an empty value and infinity for an unreadable one."""
    texts = {value: _tidy_number(value) for value in values if isinstance(value, str)}
    pattern, thousands = _number_style(texts.values(), field)

    def parse(value: object) -> float:
        if not isinstance(value, str):
            return float(value) if hasattr(value, "__float__") else np.inf
        text = texts[value]
        if text in MISSING_NUMBERS:
            return np.nan
        return float(text.replace(thousands, "").replace(",", ".")) if pattern.fullmatch(text) else np.inf

    return [parse(value) for value in values]


def _tidy_number(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("−", "-")
    text = _CURRENCY.sub(lambda match: match.group(1) or "", text)
    return re.sub("[ '’]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def _number_style(texts: Iterable[str], field: str) -> tuple[re.Pattern[str], str]:
    """The one way in which a field writes its numbers, and its thousands separator. It is never guessed."""
    examples: dict[tuple[bool, bool], str] = {}
    for text in texts:
        if "," in text or "." in text:
            examples.setdefault((bool(_DECIMAL_POINT.fullmatch(text)), bool(_DECIMAL_COMMA.fullmatch(text))), text)
    point, comma, either = examples.get((True, False)), examples.get((False, True)), examples.get((True, True))
    mend = "Convert the field to numbers first, for example with the field calculator."
    if point and comma:
        raise InputError(f'"{field}" mixes two ways of writing numbers, as in "{point}" and "{comma}". {mend}')
    if either and not point and not comma:
        mark = "comma" if "," in either else "point"
        raise InputError(
            f'"{field}" is text, and the {mark} in "{either}" could mark either thousands or decimals. {mend}'
        )
    return (_DECIMAL_COMMA, ".") if comma else (_DECIMAL_POINT, ",")


def read_labels(column: pd.Series, missing: frozenset[str] = MISSING_LABELS) -> Vector:
    """The field as text without surrounding spaces, with "" where it is empty. 2013.0 reads as "2013"."""
    codes, distinct = pd.factorize(column.to_numpy(dtype=object))
    labels = ["" if label in missing else label for label in map(_label, distinct)]
    garbled = next((label for label in labels if "\N{REPLACEMENT CHARACTER}" in label), None)
    if garbled:  # different names may have become the same
        raise InputError(
            f'"{column.name}" has letters that could not be read, as in "{garbled}". '
            "Open the layer with the encoding that it was saved in, or correct that text."
        )
    return np.array([*labels, ""], dtype=object)[codes]


def _label(value: object) -> str:
    if isinstance(value, (bool, np.bool_)):
        return "true" if value else "false"
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return unicodedata.normalize("NFC", str(value)).replace("\0", "").strip()


def read_flags(column: pd.Series) -> Vector:
    """The field as booleans. Empty is false."""
    labels = pd.Series(read_labels(column), dtype=object)
    meaning = {label: FLAGS.get(unicodedata.normalize("NFKC", label).lower()) for label in labels.unique()}
    for label, flag in meaning.items():
        if flag is None:
            raise InputError(f'"{column.name}" must hold true/false, 1/0 or yes/no, but it holds "{label}".')
    return labels.map(meaning).to_numpy(dtype=bool)


def natural_order(label: str) -> list[tuple[str, int]]:
    """A sort key by which "zone 9" comes before "zone 10"."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", label)]
