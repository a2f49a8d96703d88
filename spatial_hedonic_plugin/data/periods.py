"""Reads times from the labels of repeated fits."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

_DATE = re.compile(r"(?<!\d)(\d{4})[-/](\d{1,2})(?:[-/](\d{1,2}))?(?!\d)")
_QUARTER = re.compile(r"(?<!\d)(\d{4})\W?[Qq]([1-4])(?!\d)")
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])")  # such as 201304
_CENTURY_PIVOT = 50  # two-digit years from 50 are 19xx, and those below are 20xx


def periods(labels: Sequence[str]) -> list[float] | None:
    """The time of each label, such as "2013", "price_1983", "2013Q2" or "2013-04". Dates and quarters give years.

    The labels must differ in nothing but the time, and no two may have the same time. Otherwise the result is None, as
    for "north 2013" and "south 2014".
    """
    times = _times(labels)
    return times if times is not None and len(set(times)) == len(times) else None


def _times(labels: Sequence[str]) -> list[float] | None:
    for pattern, to_years in ((_DATE, _date_in_years), (_QUARTER, _quarter_in_years)):
        matches = [pattern.search(label) for label in labels]
        other_texts = {pattern.sub("", label) for label in labels}
        if all(matches) and len(other_texts) == 1:
            try:
                return [to_years(match) for match in matches if match]
            except ValueError:  # no such day
                return None
    numbers = _varying_numbers(labels)
    return None if numbers is None else _numbers_as_times(numbers)


def _varying_numbers(labels: Sequence[str]) -> tuple[str, ...] | None:
    """The digits in which the labels differ. None unless they differ in exactly one number, and in no other text."""
    split_labels = [re.split(r"(\d+)", label) for label in labels]  # text, digits, text, ...
    if len({tuple(pieces[::2]) for pieces in split_labels}) != 1:
        return None
    varying = [numbers for numbers in zip(*(pieces[1::2] for pieces in split_labels)) if len(set(numbers)) > 1]
    return varying[0] if len(varying) == 1 else None


def _numbers_as_times(numbers: Sequence[str]) -> list[float]:
    if all(_YEAR_AND_MONTH.fullmatch(number) for number in numbers):
        return [int(number[:4]) + (int(number[4:]) - 1) / 12 for number in numbers]
    times = [float(number) for number in numbers]
    two_digits = all(len(number) == 2 for number in numbers)
    if two_digits and max(np.diff(sorted(times))) > _CENTURY_PIVOT:  # years across a century: 98, 99, 00, 01
        return [time + (1900 if time >= _CENTURY_PIVOT else 2000) for time in times]
    return times


def _date_in_years(match: re.Match[str]) -> float:
    day = datetime.date(int(match[1]), int(match[2]), int(match[3] or 1))
    return day.year + (day.timetuple().tm_yday - 1) / 366  # so that 31 December of a leap year stays in its year


def _quarter_in_years(match: re.Match[str]) -> float:
    return int(match[1]) + (int(match[2]) - 1) / 4
