"""Progress callbacks. A callback takes the fraction done, from 0 to 1. It can cancel the run by raising `Cancelled`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from typing import Callable

Progress = Callable[[float], None]

_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


def silent(fraction: float) -> None:
    """The callback of work that reports nothing. Within `stoppable`, that work can still be cancelled."""
    _check.get()()


@contextmanager
def stoppable(check: Callable[[], None]) -> Iterator[None]:
    """Inside this context, every call of `silent` in this thread calls `check`, which may raise `Cancelled`."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def part(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a step that takes `progress` from `start` to `end`."""
    return lambda fraction: progress(start + (end - start) * fraction)


def step(progress: Progress, index: int, count: int) -> Progress:
    """The callback for one of `count` equal steps."""
    return part(progress, index / count, (index + 1) / count)


def open_ended_progress(progress: Progress, halfway: int = 8) -> Callable[[], None]:
    """For an unknown number of steps: a function to call at each. After n calls, it reports 1 - 0.5^(n / halfway)."""
    calls = count()
    return lambda: progress(1 - 0.5 ** (next(calls) / halfway))


def monotone_progress(progress: Progress) -> Progress:
    """A callback whose fraction never falls, for work that may repeat earlier steps."""
    furthest = 0.0

    def report(fraction: float) -> None:
        nonlocal furthest
        furthest = max(furthest, fraction)
        progress(furthest)

    return report
