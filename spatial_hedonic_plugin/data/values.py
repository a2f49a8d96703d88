"""Reads a field as numbers, flags or labels, however the file stored it."""

from __future__ import annotations

import datetime
import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from ..arrays import Vector
from ..errors import InputError
from ..language import joined, tr

MISSING_NUMBERS = frozenset({"", "_", "-", "na", "n/a", "#n/a", "nan", "null", "none"})
MISSING_LABELS = frozenset({"", "_"})
FLAGS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "false", "f", "no", "n", *MISSING_NUMBERS], False),
}
ENCODING_HINT = tr("Open the layer with the encoding that it was saved in, such as UTF-8 or Shift_JIS.")
_THE_INPUT = tr("the input")
_MAX_NAME_LENGTH = 60  # of a field's name in a message
_MAX_NAMES = 30  # of the fields that a message lists

# A letter that was lost, a control character that no text holds, or UTF-8 that was read as Western European.
_GARBLED = re.compile("[\ufffd\x80-\x84\x86-\x9f]|[ÂÃ][\xa1-\xbf]|â€|ã[‚ƒ]")
_CURRENCY = re.compile(r"^([+-]?)[$€£¥₩₹]\s*|\s*[$€£¥₩₹円]$")
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_DECIMAL_POINT = re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d+|(?=\.\d))(\.\d*)?(e[+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d+|(?=,\d))(,\d+)?(e[+-]?\d+)?")


def require_fields(frame: pd.DataFrame, fields: Iterable[str], layer: str = _THE_INPUT) -> None:
    """Stops unless `frame` has each of `fields` once. `layer` is what the user calls it, in their language."""
    names = [str(name) for name in frame.columns]
    for field in fields:
        if names.count(field) > 1:
            raise InputError(
                tr(
                    'There are {count} fields named "{field}" in {layer}. Rename all but one.',
                    count=names.count(field),
                    field=field,
                    layer=layer,
                )
            )
        if field not in names:
            raise InputError(missing_field_message(field, names, layer))


def missing_field_message(field: str, names: list[str], layer: str) -> str:
    """Says that `field` is not among `names`, and what may have been meant."""
    return tr(
        'There is no field "{field}" in {layer}. {hint}', field=field, layer=layer, hint=_field_hint(field, names)
    )


def _field_hint(field: str, names: list[str]) -> str:
    if any(map(looks_garbled, names)):
        return tr("The names of its fields seem wrongly decoded. {hint}", hint=ENCODING_HINT)
    if len(names) == 1 and field in re.split("[;,|\t]", names[0]):
        return tr('Its only field is "{name}", so open it with another delimiter.', name=names[0][:_MAX_NAME_LENGTH])
    if "," in field:
        return tr('To name several fields, separate them with ";".')
    close = difflib.get_close_matches(field, names, n=1)
    if close:
        return tr('Did you mean "{name}"?', name=close[0])
    return tr("Its fields are: {names}.", names=joined(names[:_MAX_NAMES]))


def looks_garbled(text: str) -> bool:
    """Whether `text` seems to have been read in another encoding than it was saved in."""
    return _GARBLED.search(text) is not None


def _refuse_lost_letters(texts: Iterable[str], field: str) -> None:
    """Stops if decoding lost letters. Then different names can be equal, and full-width digits are lost."""
    garbled = next((text for text in texts if "\N{REPLACEMENT CHARACTER}" in text), None)
    if garbled:
        raise InputError(
            tr(
                '"{field}" has letters that could not be read, as in "{example}". {hint} Or correct that text.',
                field=field,
                example=garbled,
                hint=ENCODING_HINT,
            )
        )


def finite_number(text: str) -> float | None:
    """An option that is written as a plain number, such as "12.5". None for anything else, also "nan" and "inf"."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def check_seed(seed: object) -> None:
    """Stops unless `seed` can seed the random draws."""
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(tr("The seed must be a whole number of 0 or more, but is {seed}.", seed=seed))


def read_numbers(column: pd.Series) -> tuple[Vector, Vector]:
    """The field as floats, and a mask of the rows that hold something that is no finite number.

    Those rows and empty ones are NaN.
    """
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        parsed = np.append(_parse_numbers(list(distinct), str(column.name)), np.nan)  # NULL has the code -1
        numbers = parsed[codes]
    unreadable = np.isinf(numbers)
    numbers[unreadable] = np.nan
    return numbers, unreadable


def _parse_numbers(values: list[object], field: str) -> list[float]:
    """NaN stands for an empty value and infinity for an unreadable one."""
    texts = {value: _tidy_number(value) for value in values if isinstance(value, str)}
    _refuse_lost_letters(texts, field)
    pattern, thousands = _number_style(texts, field)

    def parse(value: object) -> float:
        if not isinstance(value, str):
            return float(value) if hasattr(value, "__float__") else np.inf
        text = texts[value]
        if text in MISSING_NUMBERS:
            return np.nan
        return float(text.replace(thousands, "").replace(",", ".")) if pattern.fullmatch(text) else np.inf

    return [parse(value) for value in values]


def _tidy_number(text: str) -> str:
    """The text with plain digits and signs, and without a currency sign or spaces between thousands."""
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("−", "-")
    text = _CURRENCY.sub(lambda match: match.group(1) or "", text)
    return re.sub("[ '’]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def _number_style(texts: Mapping[str, str], field: str) -> tuple[re.Pattern[str], str]:
    """The one way in which a field writes its numbers, and its thousands separator. It is never guessed."""
    examples: dict[tuple[bool, bool], str] = {}  # by whether it can be read with a decimal point, and with a comma
    for written, text in texts.items():
        if "," in text or "." in text:
            readable = (bool(_DECIMAL_POINT.fullmatch(text)), bool(_DECIMAL_COMMA.fullmatch(text)))
            examples.setdefault(readable, written)
    point = examples.get((True, False))
    comma = examples.get((False, True))
    either = examples.get((True, True))
    if point and comma:
        raise InputError(
            tr(
                '"{field}" mixes two ways of writing numbers, as in "{point}" and "{comma}". '
                "Write them all in one way.",
                field=field,
                point=point,
                comma=comma,
            )
        )
    if either and not point and not comma:
        mark = tr("the comma") if "," in texts[either] else tr("the point")
        raise InputError(
            tr(
                '"{field}" is text, and {mark} in "{example}" could mark either thousands or decimals. Make a decimal '
                "field with the field calculator, and use that. For thousands: {thousands}. For decimals: "
                "{decimals}.",
                field=field,
                mark=mark,
                example=either,
                thousands=_conversion_expression(field, either, ""),
                decimals=_conversion_expression(field, either, "."),
            )
        )
    return (_DECIMAL_COMMA, ".") if comma else (_DECIMAL_POINT, ",")


def _conversion_expression(field: str, example: str, mark: str) -> str:
    """A QGIS expression that reads numbers written like `example`, with `mark` for its comma or point."""
    plain = {sign: unicodedata.normalize("NFKC", sign) for sign in example if sign not in "0123456789+-−eE"}
    swaps = {sign: mark if normal in (",", ".") else "" for sign, normal in plain.items() if not normal.isdigit()}
    if not example.isascii() and any(normal.isdigit() for normal in plain.values()):
        swaps.update(zip("０１２３４５６７８９", "0123456789"))
    pairs = ", ".join(f"'{old}', '{new}'" for old, new in swaps.items())
    quoted = field.replace('"', '""')
    return f'try(to_real(replace("{quoted}", map({pairs}))))'


def read_labels(column: pd.Series, missing: frozenset[str] = MISSING_LABELS) -> Vector:
    """The field as text without surrounding spaces, with "" where it is empty. 2013.0 reads as "2013"."""
    codes, distinct = pd.factorize(column.to_numpy(dtype=object))
    labels = ["" if label in missing else label for label in map(_label, distinct)]
    _refuse_lost_letters(labels, str(column.name))
    return np.array([*labels, ""], dtype=object)[codes]


def _label(value: object) -> str:
    if isinstance(value, (bool, np.bool_)):
        return "true" if value else "false"
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return unicodedata.normalize("NFC", str(value)).replace("\0", "").strip()


def lookalike_warnings(field: str, labels: Iterable[str]) -> list[str]:
    """A warning if labels differ only in case, width or inner spaces. They are not merged, as that may be intended."""
    seen: dict[str, str] = {}
    for label in sorted(set(labels)):
        normal_form = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
        earlier = seen.setdefault(normal_form, label)
        if earlier != label:
            return [
                tr(
                    '"{field}" has values that differ only in case, width or spacing, such as "{twin}" and "{label}". '
                    "They count as different. If they are the same, spell them alike.",
                    field=field,
                    twin=earlier,
                    label=label,
                )
            ]
    return []


def read_flags(column: pd.Series) -> Vector:
    """The field as booleans. Empty is false."""
    labels = pd.Series(read_labels(column), dtype=object)
    meaning = {label: FLAGS.get(unicodedata.normalize("NFKC", label).lower()) for label in labels.unique()}
    for label, flag in meaning.items():
        if flag is None:
            raise InputError(
                tr(
                    '"{field}" must hold true/false, 1/0 or yes/no, but it holds "{label}".',
                    field=column.name,
                    label=label,
                )
            )
    return labels.map(meaning).to_numpy(dtype=bool)


def natural_order(label: str) -> list[tuple[str, int]]:
    """A sort key by which "zone 9" comes before "zone 10"."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", label)]
