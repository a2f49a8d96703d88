"""The way back from a translated label, for a plot that has no font for it."""

from __future__ import annotations

import re
from functools import cache
from string import Formatter

from ..language import catalogue, language


def in_english(text: str) -> str:
    """What `tr` made `text` from, with the same values. A text that it did not make stays as it is."""
    matches = ((pattern.fullmatch(text), english) for english, pattern in _patterns(language()).items())
    fits = [(match.groupdict(), english) for match, english in matches if match]
    if not fits:
        return text
    values, english = min(fits, key=lambda fit: sum(map(len, fit[0].values())))  # the most of it in its own words
    return "".join(words + values.get(name or "", "") for words, name, _, _ in Formatter().parse(english))


@cache
def _patterns(code: str) -> dict[str, re.Pattern[str]]:
    return {english: re.compile(_pattern(own)) for english, own in catalogue(code).items()}


def _pattern(form: str) -> str:
    pattern = ""
    for words, name, _, _ in Formatter().parse(form):
        place = f"(?P<{name}>.+)"
        pattern += re.escape(words) + ("" if not name else f"(?P={name})" if place in pattern else place)
    return pattern
