"""The ids by which a weights file names the rows of a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property
from typing import Any

import pandas as pd

from ..arrays import Vector
from ..data.values import read_labels
from ..errors import InputError
from ..language import tr

MAX_QUOTED = 60  # characters of a file that a message quotes
_UNDECODED = "\ufffd"  # stands for bytes that are not valid in the file's encoding
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]{1,3})?")


class Ids:
    """Ids are matched as text, or else as numbers: 7, "007" and "7.0" are one id unless the table has two of them."""

    def __init__(self, ids: Iterable[Any]) -> None:
        self.labels = read_labels(pd.Series(list(ids), dtype=object), frozenset())
        empty = int((self.labels == "").sum())
        if empty:
            raise InputError(
                tr(
                    "The id is empty in {empty:,} of the input's rows. Choose an id field with a different value for "
                    "each feature.",
                    empty=empty,
                )
            )
        self._rows = {label: row for row, label in enumerate(self.labels)}
        if len(self._rows) < len(self):
            label, count = Counter(self.labels).most_common(1)[0]
            raise InputError(
                tr(
                    '{count:,} rows of the input have the id "{label}". Choose an id field with a different value for '
                    "each feature.",
                    count=count,
                    label=label,
                )
            )

    def __len__(self) -> int:
        return len(self.labels)

    def row(self, word: str, file: str, line: int) -> int:
        """The row that a word on a line of a file names."""
        if word in self._rows:
            return self._rows[word]
        bare = word.strip('"')
        row = self._rows.get(bare)
        if row is None and _NUMBER.fullmatch(bare):
            row = self._by_number.get(Decimal(bare))
        if row is None:
            way_out = (
                tr("Save the file as UTF-8.")
                if _UNDECODED in word
                else tr(
                    "Check the id field, and use the layer that the file was made from, without a filter or a "
                    "selection."
                )
            )
            raise InputError(
                tr(
                    'Line {line:,} of {file} names the id "{id}", which no row of the input has. {way_out}',
                    line=line,
                    file=file,
                    id=word[:MAX_QUOTED],
                    way_out=way_out,
                )
            )
        self._rows[word] = row
        return row

    def writable(self) -> Vector:
        """The ids as text. Stops if a weights file cannot hold one of them."""
        for label in self.labels:
            if len(label.split()) > 1:
                raise InputError(
                    tr('A weights file cannot hold the id "{label}", which has a space. Choose other ids.', label=label)
                )
        return self.labels

    @cached_property
    def _by_number(self) -> dict[Decimal, int | None]:
        """The row of each id that is a number; None if several rows have that number."""
        rows: dict[Decimal, int | None] = {}
        for row, label in enumerate(self.labels):
            if _NUMBER.fullmatch(label):
                rows[Decimal(label)] = None if Decimal(label) in rows else row
        return rows
