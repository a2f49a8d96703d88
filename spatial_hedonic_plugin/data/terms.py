"""The terms of a regression: what each column of the design matrix is made from."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Vector
from ..stored import stored


@stored("term", "field", "level", "base", form="kind")
@dataclass(frozen=True)
class Term:
    """One column: the intercept, a field as it is or logged, or one level of a category against its `base`."""

    kind: Literal["intercept", "number", "log", "log1p", "level"]
    field: str = ""
    level: str = ""
    base: str = ""

    @property
    def name(self) -> str:
        if self.kind == "intercept":
            return "intercept"
        if self.kind == "level":
            return f"{self.field}={self.level}"
        return self.field if self.kind == "number" else f"{self.kind}({self.field})"

    def column(self, values: Vector) -> Vector:
        """The term's values, from its field's."""
        if self.kind == "level":
            return (values == self.level).astype(float)
        if self.kind == "log":
            return np.log(values)
        return np.log1p(values) if self.kind == "log1p" else values


INTERCEPT = Term("intercept")


def field_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct, valid field name for each of `names`. For example, "log(size)" gives "log_size"."""
    chosen: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        stem = candidate = re.sub(r"\W+", "_", name).strip("_") or "x"
        number = 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{stem}_{number}"
        taken.add(candidate.casefold())
        chosen[name] = candidate
    return chosen
