"""Finds a font for each label of a plot, without changing what matplotlib knows or prefers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ..language import translation

LATIN_FONT = "DejaVu Sans"  # comes with matplotlib
CJK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans JP", "Source Han Sans JP", "Source Han Sans", "IPAexGothic", "IPAPGothic"),
    *("IPAGothic", "TakaoPGothic", "TakaoGothic", "VL PGothic", "VL Gothic", "Yu Gothic", "Meiryo", "BIZ UDGothic"),
    *("MS Gothic", "Hiragino Sans", "Hiragino Kaku Gothic ProN", "Noto Serif CJK JP", "IPAexMincho", "IPAMincho"),
    *("Microsoft YaHei", "Malgun Gothic", "PingFang SC", "Apple SD Gothic Neo", "Arial Unicode MS"),
    *("Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
)
REGULAR_WEIGHT = 400
WEIGHT_TOLERANCE = 100  # light (300) and medium (500) faces can stand in for a regular one


def font_for(text: str) -> str | None:
    """The file of a font that has every character of `text`, if one is installed."""
    from matplotlib.font_manager import get_font

    for path in _font_files():
        if text.isascii() or all(get_font(path).get_char_index(ord(character)) for character in set(text)):
            return path
    return None


def plot_label(text: str, /, **values: object) -> str:
    """As `tr`, for text that is drawn inside a plot: it stays English if no installed font can draw the translation."""
    translated = translation(text)
    drawable = translated if font_for(translated) else text
    return drawable.format(**values) if values else drawable


def _font_files() -> Iterator[str]:
    yield from _cached_fonts()
    yield from _uncached_fonts()


@cache
def _cached_fonts() -> list[str]:
    from matplotlib.font_manager import fontManager

    return _ranked(fontManager.ttflist)


@cache
def _uncached_fonts() -> list[str]:
    """The fonts that were installed after matplotlib made its cache, which it never renews."""
    from matplotlib import font_manager

    cached = {entry.fname for entry in font_manager.fontManager.ttflist}
    entries = []
    for path in sorted(set(font_manager.findSystemFonts()) - cached):
        with suppress(OSError, RuntimeError, ValueError):  # not a font that it can draw
            entries.append(font_manager.ttfFontProperty(font_manager.get_font(path)))
    return _ranked(entries)


def _ranked(entries: Iterable[Any]) -> list[str]:
    """The file of each family's most regular face, in the families' order. Those with no regular weight come last."""
    from matplotlib.font_manager import weight_dict

    def weight_gap(face: Any) -> int:
        return abs(weight_dict.get(face.weight, face.weight) - REGULAR_WEIGHT)

    families = (LATIN_FONT, *CJK_FONTS)
    faces = [
        face for face in entries if face.name in families and face.style == "normal" and Path(face.fname).is_file()
    ]
    faces.sort(key=lambda face: (weight_gap(face), face.stretch != "normal", face.fname))
    best_of_family: dict[str, Any] = {}
    for face in faces:
        best_of_family.setdefault(face.name, face)
    ranked = sorted(
        best_of_family.values(), key=lambda face: (weight_gap(face) > WEIGHT_TOLERANCE, families.index(face.name))
    )
    return [face.fname for face in ranked]
