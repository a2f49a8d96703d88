"""The reasons for leaving rows out, which outputs hold in English, in the user's language."""

from __future__ import annotations

from ..language import tr


def shown_reason(reason: str) -> str:
    """One that a sample or a study gives."""
    for ending, wording in _ENDINGS.items():
        if reason.endswith(ending):
            return wording.format(field=reason.removesuffix(ending))
    return _WHOLE.get(reason, reason)


_WHOLE = {"no location": tr("no location"), "in another group": tr("in another group")}
_ENDINGS = {
    " could not be fitted": tr("{field} could not be fitted"),
    " is empty": tr("{field} is empty"),
    " is not a number": tr("{field} is not a number"),
    " is zero or negative": tr("{field} is zero or negative"),
    " is negative, so it has no logarithm": tr("{field} is negative, so it has no logarithm"),
}
