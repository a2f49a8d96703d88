"""What every plot shares: its frame, users' text kept literal, and its way into the page.

Only matplotlib's Figure API is used and rcParams is never written, so plots can be drawn in any thread.
matplotlib is imported by the first plot.
"""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Indices, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DPI = 160
MOST_DOTS = 50_000  # more would only cover each other
FONT_SIZE = 8
INK, GREY, PALE = "#1c2530", "#8b939c", "#dfe3e7"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, colour-blind-safe
BLUE = COLOURS[0]
HALF, THIRD = (3.5, 2.3), (2.4, 1.6)  # inches, for two or three plots across the page

LATIN_FONT = "DejaVu Sans"  # comes with matplotlib
CJK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans JP", "Source Han Sans JP", "IPAexGothic", "IPAGothic", "TakaoGothic"),
    *("Yu Gothic", "Meiryo", "MS Gothic", "Microsoft YaHei", "Malgun Gothic"),
    *("Hiragino Sans", "Hiragino Kaku Gothic ProN", "PingFang SC", "Apple SD Gothic Neo", "Arial Unicode MS"),
    *("Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
)


@dataclass(frozen=True)
class Picture:
    title: str
    source: str  # a data: address
    note: str = ""


def canvas(size: tuple[float, float] = HALF, *, x: str = "", y: str = "") -> Axes:
    """The axes of a new figure, with their labels."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=DPI, facecolor="white", constrained_layout=True)
    FigureCanvasAgg(figure)
    axes = figure.add_subplot(facecolor="white")
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=FONT_SIZE, length=2.5)
    axes.ticklabel_format(useOffset=False, scilimits=(-5, 10))
    axes.set_xlabel(literal(x), color=INK)
    axes.set_ylabel(literal(y), color=INK)
    return axes


def dots_of(values: Vector) -> tuple[Indices, str]:
    """The rows to draw as dots, and a note if they are not all: evenly spaced in rank, with both extremes."""
    if len(values) <= MOST_DOTS:
        return np.arange(len(values)), ""
    rows = np.argsort(values)[np.linspace(0, len(values) - 1, MOST_DOTS).round().astype(int)]
    # Shuffled, or the highest would be drawn over the others.
    return np.random.default_rng(0).permutation(rows), f"It shows {MOST_DOTS:,} of the {len(values):,} rows."


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)


def legend(axes: Axes) -> None:
    """In the emptiest corner."""
    axes.legend(loc="best", fontsize=FONT_SIZE, facecolor="white", edgecolor=PALE, handlelength=1.6, labelspacing=0.2)


def literal(text: str, most: int = 40) -> str:
    """Users' text as a label: one short line, no mathematics, and no leading "_", which hides it in a legend.

    What no installed font can draw becomes "?" here, since tick labels get their text anew at each drawing.
    """
    text = " ".join(text.split())
    text = text.translate(dict.fromkeys(map(ord, font_for(text)[1]), "?"))
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[1 - most // 2 :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def picture(axes: Axes, title: str, note: str = "") -> Picture:
    """The finished figure. Its title and note are set in the page, where they stay text."""
    figure: Any = axes.figure
    _set_fonts(figure)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI, facecolor="white", metadata={"Software": None})
    return Picture(title, "data:image/png;base64," + base64.b64encode(png.getvalue()).decode("ascii"), note)


def _set_fonts(figure: Any) -> None:
    from matplotlib.text import Text

    for label in figure.findobj(Text):
        label.set(fontfamily=font_for(label.get_text())[0], fontsize=FONT_SIZE, usetex=False)


def font_for(text: str) -> tuple[str, set[str]]:
    """The installed font that can draw most of `text`, and the characters that even it lacks."""
    if text.isascii():
        return LATIN_FONT, set()
    from matplotlib import font_manager

    installed = {font.name: font.fname for font in font_manager.fontManager.ttflist if font.style == "normal"}
    lacking = {}
    for family in (family for family in (LATIN_FONT, *CJK_FONTS) if family in installed):
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        lacking[family] = {character for character in text if not font.get_char_index(ord(character))}
        if not lacking[family]:
            break
    return min(lacking.items(), key=lambda item: len(item[1]), default=(LATIN_FONT, set()))
