"""Finds wrong parameters before a run, by the core's own rules.

The core checks its options before it looks at any data. So a tool rehearses, which is a dry run: it calls the core with
the real options, and with stand-ins for the data. A stand-in ends the call as soon as it is read. An error that was
raised before then does not depend on the data.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Callable, NoReturn

if TYPE_CHECKING:
    from .run import Run


class _DataNeeded(Exception):
    """The end of a rehearsal."""


def _stop(*_: Any, **__: Any) -> NoReturn:
    raise _DataNeeded


class _Unread:
    __array__ = __getitem__ = __iter__ = __len__ = _stop

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # how numpy and pandas ask what kind of thing this is
            raise AttributeError(name)
        _stop()


class _UnreadRows(_Unread):
    """A stand-in that claims to have a row. Only the run can tell whether the real data have any."""

    def __len__(self) -> int:  # type: ignore[override]
        return 1


def unread(*, has_rows: bool = False, **known: Any) -> Any:
    """A stand-in for any data, of which only the attributes in `known` may be looked at."""
    stand_in = _UnreadRows() if has_rows else _Unread()
    vars(stand_in).update(known)
    return stand_in


def rehearse(function: Callable[..., Any], *data: Any, **options: Any) -> None:
    """Calls `function` until it reads a stand-in, so that it raises only the errors of its options."""
    with suppress(_DataNeeded):
        function(*data, **options)


def unread_table(run: Run, name: str, fields: Iterable[str | None] = ()) -> Any:
    """A stand-in for the data frame of a layer, which must open and have `fields`."""
    names = run.read.field_names(name)
    missing = [field for field in fields if field and field not in names]
    if missing:
        run.read.table(name, missing)  # raises at once, with the reader's message on what is wrong with the file
    return unread(has_rows=True, columns=names)
