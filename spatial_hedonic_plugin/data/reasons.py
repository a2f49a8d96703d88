"""The reasons for leaving rows out, which outputs hold in English, in the user's language."""

from __future__ import annotations

from ..language import tr


def shown_reason(reason: str) -> str:
    """One that a sample gives."""
    for ending, wording in _ENDINGS.items():
        if reason.endswith(ending):
            return wording.format(field=reason.removesuffix(ending))
    return tr("no location") if reason == "no location" else reason


_ENDINGS = {
    " is empty": tr("{field} is empty"),
    " is not a number": tr("{field} is not a number"),
    " is zero or negative": tr("{field} is zero or negative"),
    " is negative, so it has no logarithm": tr("{field} is negative, so it has no logarithm"),
}
