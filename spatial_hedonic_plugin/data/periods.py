"""Reads times from the labels of repeated fits."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

_DATE = re.compile(r"(?<!\d)(\d{4})[-/](\d{1,2})(?:[-/](\d{1,2}))?(?!\d)")
_QUARTER = re.compile(r"(?<!\d)(\d{4})\W?[Qq]([1-4])(?!\d)")


def periods(labels: Sequence[str]) -> list[float] | None:
    """A different time for each label, such as "2013", "price_1983", "2013Q2" or "2013-04"; otherwise None.

    Labels must be alike but for the time, so "north 2013" and "south 2014" have none.
    """
    for pattern, time in ((_DATE, _date), (_QUARTER, _quarter)):
        matches = [pattern.search(label) for label in labels]
        if all(matches) and len({pattern.sub("", label) for label in labels}) == 1:
            try:
                return _distinct([time(match) for match in matches if match])
            except ValueError:
                return None
    pieces = [re.split(r"(\d+)", label) for label in labels]
    if len({tuple(piece[::2]) for piece in pieces}) != 1:
        return None
    varying = [numbers for numbers in zip(*(piece[1::2] for piece in pieces)) if len(set(numbers)) > 1]
    if len(varying) != 1:
        return None
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", number) for number in varying[0]):
        return _distinct([int(number[:4]) + (int(number[4:]) - 1) / 12 for number in varying[0]])
    times = [float(number) for number in varying[0]]
    if all(len(number) == 2 for number in varying[0]) and max(np.diff(sorted(times))) > 50:  # 98, 99, 00, 01
        times = [time + (1900 if time >= 50 else 2000) for time in times]
    return _distinct(times)


def _date(match: re.Match[str]) -> float:
    day = datetime.date(int(match[1]), int(match[2]), int(match[3] or 1))
    return day.year + (day.timetuple().tm_yday - 1) / 366


def _quarter(match: re.Match[str]) -> float:
    return int(match[1]) + (int(match[2]) - 1) / 4


def _distinct(times: list[float]) -> list[float] | None:
    return times if len(set(times)) == len(times) else None
