"""How a tool that fits no price model reports its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Callable, Generic, TypeVar

from .repeat import Repeat
from .summary import Json

T = TypeVar("T")


@dataclass(frozen=True)
class Reporter(Generic[T]):
    """The three functions that describe a result of type `T`."""

    summary: Callable[[T, Mapping[str, Any], Sequence[str]], Json]  # (result, settings, earlier warnings) -> SUMMARY
    findings: Callable[[T], list[str]]  # result -> sentences, for the log and the top of the page
    page: Callable[[T, Json, Repeat], str]  # (result, summary, the command that repeats the run) -> REPORT
