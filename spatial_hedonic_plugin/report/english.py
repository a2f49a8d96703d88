"""The way back from a translated label, for a plot that has no font for it."""

from __future__ import annotations

import re
from functools import cache
from string import Formatter

from ..language import catalogue, language


def in_english(text: str) -> str:
    """What `tr` made `text` from, with the same values. A text that it did not make stays as it is."""
    fits = [
        (match, english) for english, pattern in _patterns(language()).items() if (match := pattern.fullmatch(text))
    ]
    if not fits:
        return text
    match, english = min(fits, key=lambda fit: len("".join(fit[0].groups())))  # the one that leaves least to its places
    places = [name for _, name, _, _ in Formatter().parse(catalogue(language())[english]) if name is not None]
    values: dict[str | None, str] = dict(zip(places, match.groups()))
    return "".join(words + values.get(name, "") for words, name, _, _ in Formatter().parse(english))


@cache
def _patterns(code: str) -> dict[str, re.Pattern[str]]:
    return {
        english: re.compile(
            "".join(re.escape(words) + "(.+)" * (name is not None) for words, name, _, _ in Formatter().parse(own))
        )
        for english, own in catalogue(code).items()
    }
