"""The user's language, and the phrases that differ with it.

A process has one language, chosen before the other modules are imported, so their constants may be translated.
What scripts depend on stays in English: ids, names of fields and terms, JSON keys, reasons for leaving rows out.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from functools import cache

from .paths import RESOURCES

LANGUAGES = ("en", "ja")
VARIABLE = "SPATIAL_HEDONIC_LANGUAGE"

_locale = "en"


def follow_locale(locale: str) -> None:
    """Takes the language of a locale such as "ja_JP", unless the environment names one."""
    global _locale
    _locale = locale


def language() -> str:
    code = (os.environ.get(VARIABLE) or _locale)[:2].lower()
    return code if code in LANGUAGES else "en"


@cache
def catalogue(code: str) -> dict[str, str]:
    """Each English text's translation."""
    file = RESOURCES / "translations" / f"{code}.json"
    return json.loads(file.read_text(encoding="utf-8")) if file.is_file() else {}


def translation(text: str) -> str:
    """The catalogue's entry for `text` in the user's language, or `text` itself. Its {places} are not yet filled."""
    return catalogue(language()).get(text, text)


def tr(text: str, /, **values: object) -> str:
    """`text`, which must be a literal, in the user's language, with `values` put in as by `str.format`."""
    translated = translation(text)
    return translated.format(**values) if values else translated


def counted(count: float, noun: str) -> str:
    """Such as "1 line" or "2,073 lines". The text to translate is "{count} lines"."""
    plural = f"{{count}} {noun}s"
    return catalogue(language()).get(plural, plural[:-1] if count == 1 else plural).format(count=f"{count:,}")


def quoted(name: object) -> str:
    return tr('"{name}"', name=name)


def joined(words: Iterable[str]) -> str:
    """As "a, b, c"."""
    return tr(", ").join(words)


def listed(words: Iterable[str], *, either: bool = False) -> str:
    """As "a, b and c", or with `either` as "a, b or c"."""
    *most, last = words
    if not most:
        return last
    if either:
        return tr("{most} or {last}", most=joined(most), last=last)
    return tr("{most} and {last}", most=joined(most), last=last)


def examples(names: Iterable[str], most: int = 5) -> str:
    """The first few of `names`, quoted."""
    every = [quoted(name) for name in names]
    first = joined(every[:most])
    return tr("{first} and {count:,} more", first=first, count=len(every) - most) if len(every) > most else first
