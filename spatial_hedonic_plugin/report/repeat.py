"""What a report says on how to repeat its run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Repeat:
    commands: Mapping[str, str]  # by the name of the shell, which is "" if there is only one
    notes: Sequence[str] = ()  # apart from the commands, since not every shell takes comments
