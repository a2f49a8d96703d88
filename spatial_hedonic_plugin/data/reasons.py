"""Why a row is left out, or why its value is doubtful.

A reason is a code with its values, such as `Reason(Code.EMPTY, field="age")`. It has two texts. The English one is
fixed, because scripts read it in the columns `left_out` and `caution` and in the summary. The translated one is for
messages and reports. Nothing is ever parsed out of either.

The reasons of a table are an object array with one entry for each row: a `Reason`, or "" if there is none.
"""

from __future__ import annotations

from collections import Counter
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Points, Vector, is_located
from ..language import tr


class Code(Enum):
    """Each kind of reason: its fixed English text, and its text in the user's language."""

    # A row cannot be read.
    NO_LOCATION = "no location", tr("no location")
    EMPTY = "{field} is empty", tr("{field} is empty")
    NOT_A_NUMBER = "{field} is not a number", tr("{field} is not a number")
    NEGATIVE = "{field} is negative", tr("{field} is negative")
    NOT_ABOVE_ZERO = "{field} is not above zero", tr("{field} is not above zero")
    # A row cannot be fitted.
    ZERO_OR_NEGATIVE = "{field} is zero or negative", tr("{field} is zero or negative")
    NEGATIVE_LOGGED = "{field} is negative, so it has no logarithm", tr("{field} is negative, so it has no logarithm")
    GROUP_NOT_FITTED = "{field} could not be fitted", tr("{field} could not be fitted")  # `field` is the group's label
    IN_ANOTHER_GROUP = "in another group", tr("in another group")
    # A row cannot be valued.
    TOO_LOW_FOR_LOG = "{field} is too low to have a logarithm", tr("{field} is too low to have a logarithm")
    UNSEEN_LEVEL = (
        "{field} has a value that the model has not seen",
        tr("{field} has a value that the model has not seen"),
    )
    UNSEEN_IN_REGIME = "its regime has no sale of this category", tr("its regime has no sale of this category")
    NO_FIT = "the model has no fit for this {field}", tr("the model has no fit for this {field}")
    NO_VALUE = "no value", tr("no value")
    # A row does not count in a comparison of models.
    NO_POSITIVE_VALUE = "no value above zero", tr("no value above zero")
    EARLIER_PERIOD = "earlier period, used only to fit", tr("earlier period, used only to fit")
    # Cautions: the row has a value, but a doubtful one.
    FAR_FROM_SALES = "far from every sale", tr("far from every sale")
    BEYOND_RANGE = "{field} is beyond the sample's range", tr("{field} is beyond the sample's range")
    NEW_GROUP = "a new {field}, taken as average", tr("a new {field}, taken as average")
    IGNORED = (
        "{field} is ignored, since this fit's sales all had the same",
        tr("{field} is ignored, since this fit's sales all had the same"),
    )
    # Reasons that hold other reasons.
    OF_MODEL = "{model}: {reason}", "{model}: {reason}"
    BOTH = "{first}; {second}", "{first}; {second}"

    def __init__(self, english: str, translated: str) -> None:
        self.english = english
        self.translated = translated


class Reason(str):
    """A code and its values. As a string it is the fixed English text, so it compares, sorts and is written as that."""

    code: Code
    values: dict[str, Any]

    def __new__(cls, code: Code, **values: Any) -> Reason:
        reason = super().__new__(cls, code.english.format(**values))
        reason.code = code
        reason.values = values
        return reason

    def __reduce__(self) -> tuple[Any, ...]:
        # By the code's name, because the process that unpickles it may have another language.
        return _unpickle, (self.code.name, self.values)

    @property
    def translated(self) -> str:
        """The text in the user's language."""
        values = {name: item.translated if isinstance(item, Reason) else item for name, item in self.values.items()}
        return self.code.translated.format(**values)

    @property
    def parts(self) -> tuple[Reason, ...]:
        """The single reasons in it. A row can have several cautions."""
        if self.code is Code.BOTH:
            return (*self.values["first"].parts, *self.values["second"].parts)
        return (self,)


def _unpickle(code_name: str, values: dict[str, Any]) -> Reason:
    return Reason(Code[code_name], **values)


def shown_reason(reason: str) -> str:
    """The reason in the user's language. Text that has no code, as from a file, stays as it is."""
    return reason.translated if isinstance(reason, Reason) else reason


def no_reasons(rows: int) -> Vector:
    """The reasons of a table in which every row is still usable."""
    return np.full(rows, "", dtype=object)


def location_reasons(points: Points) -> Vector:
    """The reasons of a table in which only the rows without finite coordinates are left out."""
    reasons = no_reasons(len(points))
    leave_out(reasons, ~is_located(points), Reason(Code.NO_LOCATION))
    return reasons


def leave_out(reasons: Vector, mask: Vector, reason: Reason) -> None:
    """Records `reason` for the masked rows. A row that already has a reason keeps that one."""
    if mask.any():
        reasons[mask & (reasons == "")] = np.array([reason], dtype=object)


def add_caution(cautions: Vector, mask: Vector, caution: Reason) -> None:
    """Records `caution` for the masked rows, after any that they already have."""
    if mask.any():
        earlier = cautions[mask].tolist()
        # Rows with the same cautions share one object, so a million rows need only a few.
        extended = {old: Reason(Code.BOTH, first=old, second=caution) if old else caution for old in set(earlier)}
        cautions[mask] = np.array([extended[old] for old in earlier], dtype=object)


def count_reasons(reasons: Vector) -> dict[str, int]:
    """How many rows have each reason, commonest first."""
    return dict(Counter(reasons[reasons != ""].tolist()).most_common())


def reason_column(reasons: Vector, index: pd.Index | None = None) -> pd.Series:
    """The column `left_out` or `caution`, with None where there is no reason.

    Its type is stated, because pandas 3 would otherwise store the texts and drop the codes.
    """
    return pd.Series(np.where(reasons == "", np.array(None), reasons), index=index, dtype=object)


def reasons_of_column(column: pd.Series) -> Vector:
    """A new array of the reasons in a column that `reason_column` made."""
    return np.where(column.isna(), "", column.to_numpy(dtype=object))
