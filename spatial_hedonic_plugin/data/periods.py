"""Reads times from the labels of repeated fits and of periods."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

_DATE = re.compile(r"(?<!\d)(\d{4})[-/](\d{1,2})(?:[-/](\d{1,2}))?(?!\d)")
_QUARTER = re.compile(r"(?<!\d)(\d{4})\W?[Qq]([1-4])(?!\d)")
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_YEAR_AND_MONTH = re.compile(_YEAR + r"(?P<month>0[1-9]|1[0-2])")  # 201304
_MONTH_AND_YEAR = re.compile(r"(?P<month>0?[1-9]|1[0-2])[-/.]?" + _YEAR)  # 042013, 42013, 4.2013
_YEAR_AND_SHORT_MONTH = re.compile(_YEAR + r"\.?(?P<month>[1-9]|1[0-2])")  # 2013.4, 20134
# Dates whose order is not that of their numbers: 15042013, and April 2020 in a decimal field, 4.202.
_YEAR_LAST = re.compile(r"\d{3,4}(19|20)\d\d|\d\d?\.(19|20)\d\d?")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_OCTOBER = 10
_POSTCODE_DIGITS = 5
_CENTURY_PIVOT = 50  # two-digit years from 50 are 19xx, and those below are 20xx


def periods(labels: Sequence[str]) -> list[float] | None:
    """The time of each label, such as "2013", "price_1983", "2013Q2" or "2013-04". Dates and quarters give years.

    The labels must differ in nothing but the time, and no two may have the same time. Otherwise the result is None, as
    for "north 2013" and "south 2014".
    """
    times = _times(labels)
    return times if times is not None and len(set(times)) == len(times) else None


def time_order(labels: Sequence[str]) -> list[float] | None:
    """Numbers that put distinct labels in the order of time, or None. Unlike `periods`, it takes any plain numbers."""
    if len(labels) == 1:
        return [0.0]
    if _months(labels) or not all(map(_NUMBER.fullmatch, labels)):
        return periods(labels)
    if all(map(_YEAR_LAST.fullmatch, labels)):
        return None
    zero_padded = any(label.startswith("0") and label != "0" for label in labels)  # years such as 99, 00
    if zero_padded and all(map(str.isdecimal, labels)):
        return periods(labels)
    return [float(label) for label in labels]


def _months(labels: Sequence[str]) -> list[tuple[int, int]] | None:
    """The year and month of each label, if all are months that are written in one way."""
    for pattern in (_YEAR_AND_MONTH, _MONTH_AND_YEAR, _YEAR_AND_SHORT_MONTH):
        months = [(int(match["year"]), int(match["month"])) for match in map(pattern.fullmatch, labels) if match]
        all_match = 0 < len(months) == len(labels)
        if all_match and _are_clearly_months(pattern, labels, {month for _, month in months}):
            return months
    return None


def _are_clearly_months(pattern: re.Pattern[str], labels: Sequence[str], months: set[int]) -> bool:
    """Where this is false, the labels have the same order as months and as numbers."""
    if pattern is _YEAR_AND_SHORT_MONTH:  # 2013.4 may be a quarter or a decimal year
        return max(months) >= _OCTOBER
    if pattern is _MONTH_AND_YEAR:  # 12019 and 12020 may be postcodes
        return len(months) > 1 or any(len(label) > _POSTCODE_DIGITS for label in labels)
    return True


def _october_is_unclear(labels: Sequence[str], months: list[tuple[int, int]]) -> bool:
    """Whether the order depends on a label such as 2013.1, which a decimal field also makes of 2013.10."""
    if any(month == _OCTOBER for _, month in months):
        return False
    unclear_years = {year for label, (year, _) in zip(labels, months) if label.endswith(".1")}
    return any(year in unclear_years and 1 < month < _OCTOBER for year, month in months)


def _months_in_years(months: list[tuple[int, int]]) -> list[float]:
    return [year + (month - 1) / 12 for year, month in months]


def _times(labels: Sequence[str]) -> list[float] | None:
    if months := _months(labels):
        return None if _october_is_unclear(labels, months) else _months_in_years(months)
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
    if months := _months(numbers):
        return _months_in_years(months)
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
