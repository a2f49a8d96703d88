"""The columns `left_out` and `caution` are English in every language. This words them for messages and reports."""

from __future__ import annotations

import re

from ..data import reasons
from ..language import tr

_WORDINGS = {
    "far from every sale": tr("far from every sale"),
    "(.+) is beyond the sample's range": tr("{field} is beyond the sample's range"),
    "(.+) is ignored, since this fit's sales all had the same": tr(
        "{field} is ignored, since this fit's sales all had the same"
    ),
    "a new (.+), taken as average": tr("a new {field}, taken as average"),
    "its regime has no sale of this category": tr("its regime has no sale of this category"),
    "the model has no fit for this (.+)": tr("the model has no fit for this {field}"),
    "(.+) has a value that the model has not seen": tr("{field} has a value that the model has not seen"),
    "(.+) is too low to have a logarithm": tr("{field} is too low to have a logarithm"),
    "(.+) is not above zero": tr("{field} is not above zero"),
    "(.+) is negative": tr("{field} is negative"),
    "no value": tr("no value"),
    "no value above zero": tr("no value above zero"),
    "earlier period, used only to fit": tr("earlier period, used only to fit"),
}


def shown_reason(reason: str) -> str:
    """A value of either column, in the user's language. It may list several, or start with a model's name."""
    if "; " in reason:
        return "; ".join(map(shown_reason, reason.split("; ")))
    model, colon, own = reason.rpartition(": ")
    for pattern, wording in _WORDINGS.items():
        if match := re.fullmatch(pattern, own):
            return model + colon + wording.format(field=match[match.lastindex or 0])
    return model + colon + reasons.shown_reason(own)
