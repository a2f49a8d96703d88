"""Numbers and names as a reader wants them. A missing number is a dash."""

from __future__ import annotations

import math

from ..language import tr

MISSING = "–"
AMOUNT_DIGITS = 3  # significant digits of an estimated sum of money
PLAIN_POWERS = range(-6, 12)  # the powers of ten that are written without an exponent
SMALLEST_P = 0.001  # a p-value below this is not written out


def _nan_if_none(value: float | None) -> float:
    return math.nan if value is None else value


def fixed(value: float | None, decimals: int = 0) -> str:
    """With thousands separators and a true minus sign, which a rounded zero does not get."""
    value = _nan_if_none(value)
    if not math.isfinite(value):
        return MISSING
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")  # adding 0.0 turns -0.0 into 0.0


def number(value: float | None, digits: int = 3) -> str:
    """To `digits` significant digits, or to the unit if that is finer."""
    value = _nan_if_none(value)
    if value == 0 or not math.isfinite(value):
        return fixed(value)
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    if power not in PLAIN_POWERS:
        return scientific.replace("-", "−")
    return fixed(value, max(digits - 1 - power, 0))


def rounded(value: float, digits: int) -> float:
    """To `digits` significant digits."""
    return float(f"{value:.{digits}g}")


def amount(value: float) -> str:
    """An estimated sum of money, such as "12,300"."""
    return number(rounded(value, AMOUNT_DIGITS), AMOUNT_DIGITS)


def percent(value: float | None) -> str:
    """A number that is already in per cent. A fall of nearly everything is not rounded to all of it."""
    value = _nan_if_none(value)
    if not math.isfinite(value):
        return MISSING
    return number(value, 4 if -100 < value <= -99.5 else 2) + "%"


def signed(text: str) -> str:
    """A formatted number, with a plus sign if it is above zero."""
    return text if text[0] in ("−", MISSING) or not text.strip("0.%") else "+" + text


def distance(metres: float | None) -> str:
    """Such as "680 m" or "1.5 km"."""
    metres = _nan_if_none(metres)
    if not math.isfinite(metres):
        return MISSING
    if metres < 995:  # more would round to 1,000 m
        return f"{number(rounded(metres, 2), 2)} m"
    return f"{number(metres / 1000, 2)} km"


def p_value(value: float | None) -> str:
    return f"< {SMALLEST_P}" if _nan_if_none(value) < SMALLEST_P else fixed(value, 3)


def p_equals(value: float) -> str:
    """For a sentence: "p = 0.012" or "p < 0.001"."""
    return f"p {p_value(value)}" if value < SMALLEST_P else f"p = {p_value(value)}"


def span(low: str, high: str) -> str:
    """From one formatted number to another."""
    return tr("{low} to {high}", low=low, high=high)


def paragraph(*sentences: str) -> str:
    """Joins the sentences that are not empty. Japanese has no space after a full stop."""
    return "".join(text if text.endswith("。") else f"{text} " for text in sentences if text).rstrip()


def setting(value: object) -> str:
    """The value of a parameter as text. It can be of any of JSON's types."""
    if isinstance(value, bool):
        return tr("yes") if value else tr("no")
    if isinstance(value, dict):
        value = [f"{key}: {setting(item)}" for key, item in value.items()]
    if isinstance(value, list):
        return "; ".join(map(setting, value)) or MISSING
    if isinstance(value, float):
        return f"{value:.15g}"
    return MISSING if value is None or value == "" else str(value)
