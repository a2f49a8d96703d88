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
REGULAR = 400  # a font's weight


def font_for(text: str) -> str | None:
    """The file of a font that has every character of `text`, if one is installed."""
    from matplotlib.font_manager import get_font

    for path in _files():
        if text.isascii() or all(get_font(path).get_char_index(ord(character)) for character in set(text)):
            return path
    return None


def plot_label(text: str, /, **values: object) -> str:
    """As `tr`, for text that is drawn inside a plot: it stays English if no installed font can draw the translation."""
    translated = translation(text)
    drawable = translated if font_for(translated) else text
    return drawable.format(**values) if values else drawable


def _files() -> Iterator[str]:
    yield from _listed()
    yield from _unlisted()


@cache
def _listed() -> list[str]:
    from matplotlib.font_manager import fontManager

    return _ranked(fontManager.ttflist)


@cache
def _unlisted() -> list[str]:
    """matplotlib lists the fonts once, and never learns of those installed later."""
    from matplotlib import font_manager

    entries, listed = [], {entry.fname for entry in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - listed):
        with suppress(OSError, RuntimeError, ValueError):  # not a font that it can draw
            entries.append(font_manager.ttfFontProperty(font_manager.get_font(path)))
    return _ranked(entries)


def _ranked(entries: Iterable[Any]) -> list[str]:
    """The plainest face of each family, in the families' order; but families with no regular weight come last."""
    from matplotlib.font_manager import weight_dict

    families, best = (LATIN_FONT, *CJK_FONTS), {}
    faces = [
        (abs(weight_dict.get(entry.weight, entry.weight) - REGULAR), entry.stretch != "normal", entry.name, entry.fname)
        for entry in entries
        if entry.name in families and entry.style == "normal" and Path(entry.fname).is_file()
    ]
    for oddness, _, family, path in sorted(faces, reverse=True):
        best[family] = (oddness > 100, families.index(family), path)
    return [path for _, _, path in sorted(best.values())]
