"""What every plot shares: its axes and colours, safe labels from users' text, and its embedding in the page.

Only matplotlib's Figure API is used and rcParams is never written, so plots can be drawn in any thread.
matplotlib is imported by the first plot.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..arrays import Indices, Vector
from ..language import tr
from .fonts import font_for
from .formats import paragraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DPI = 160
MAX_DOTS = 50_000  # more would only cover each other
CURVE_POINTS = 200  # enough for a curve to look smooth
FONT_SIZE = 8
DIGIT_WIDTH = 0.08  # inches, at that size
MAX_TICKS = 7  # on a logarithmic axis
EVEN_TICKS_BELOW = 6  # a logarithmic axis whose ends differ by a smaller factor gets evenly spaced numbers
SEPARATORS_FROM = 10_000  # an axis that reaches this number gets thousands separators
INK = "#1c2530"
GREY = "#8b939c"
PALE = "#dfe3e7"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, colour-blind-safe
BLUE = COLOURS[0]
HALF = (3.5, 2.3)  # width and height in inches, for two plots across the page
THIRD = (2.4, 1.6)  # for three


@dataclass(frozen=True)
class Picture:
    """A finished plot, as a template shows it."""

    title: str
    source: str  # the PNG image, as a data URL
    note: str = ""


def canvas(size: tuple[float, float] = HALF, *, x: str = "", y: str = "") -> Axes:
    """The axes of a new figure. The axis labels `x` and `y` are the user's own names, or come from `plot_label`."""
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
    if len(values) <= MAX_DOTS:
        return np.arange(len(values)), ""
    rows = np.argsort(values)[np.linspace(0, len(values) - 1, MAX_DOTS).round().astype(int)]
    note = tr("It shows {shown:,} of the {count:,} rows.", shown=MAX_DOTS, count=len(values))
    return np.random.default_rng(0).permutation(rows), note  # shuffled, or the highest would cover the others


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)


def vertical_line(axes: Axes, x: float, *, zorder: float = 2) -> None:
    """Marks a value on the x axis, such as the one that a search chose."""
    axes.axvline(x, color=GREY, linewidth=0.7, zorder=zorder)


def logarithmic(axes: Axes, name: str) -> None:
    """Makes the axis "x" or "y" logarithmic, with a few plain numbers at its ticks. Call it after all is drawn."""
    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    low, high = getattr(axes, f"get_{name}lim")()
    width = cast(Any, axes.figure).get_figwidth() - 0.8  # inches, without the labels of the y axis
    for candidates in _logarithmic_ticks(low, high):
        ticks = np.sort(candidates[(low <= candidates) & (candidates <= high)])
        labels = [f"{tick:,.12g}" for tick in ticks]
        if len(ticks) <= MAX_TICKS and (name == "y" or have_room(labels, width)):
            break
    axis.set_ticks(ticks)
    axis.set_ticklabels(labels)
    axis.set_ticks([], minor=True)


def _logarithmic_ticks(low: float, high: float) -> Iterator[Vector]:
    """Sets of round numbers for a logarithmic axis, from the densest to the sparsest."""
    from matplotlib.ticker import MaxNLocator

    if high < EVEN_TICKS_BELOW * low:
        for bins in (5, 3):
            yield np.asarray(MaxNLocator(bins).tick_values(low, high))
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    for multiples in ((1, 2, 5), (1, 3)):
        yield np.outer(powers, multiples).ravel()
    for stride in range(1, len(powers) + 1):
        yield powers[::-stride]


def have_room(labels: list[str], inches: float) -> bool:
    """Whether the labels fit side by side in that width."""
    return len(labels) * (max(map(len, labels), default=0) + 1) * DIGIT_WIDTH <= inches


def legend(axes: Axes, *, above: bool = False) -> None:
    """Draws the legend in the emptiest corner, or `above` the plot."""
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.45, 1)} if above else {"loc": "best"}
    axes.legend(fontsize=FONT_SIZE, facecolor="white", edgecolor=PALE, handlelength=1.6, labelspacing=0.2, **place)


def literal(text: str, max_length: int = 40) -> str:
    """Users' text as a label: one short line, no mathematics, and no leading "_", which hides it in a legend."""
    text = " ".join(text.split())
    if len(text) > max_length:
        text = f"{text[: max_length // 2]}…{text[1 - max_length // 2 :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def picture(axes: Axes, title: str, *notes: str) -> Picture:
    """The finished figure. Its title and notes are set in the page, where they stay text."""
    figure: Any = axes.figure
    _separate_thousands(axes)
    key = _set_fonts(axes)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI, facecolor="white", metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode("ascii")
    font_note = tr("{key}. To draw such text, install the font Noto Sans CJK JP.", key="; ".join(key)) if key else ""
    return Picture(title, source, paragraph(*notes, font_note))


def font_warnings() -> list[str]:
    """A warning if no installed font can draw the page's language."""
    warning = tr(
        "The plots are labelled in English, since no Japanese font was found. Install Noto Sans CJK JP or IPAexGothic "
        "(on Debian and Ubuntu, the package fonts-noto-cjk), and start QGIS again."
    )
    return [] if font_for(warning) else [warning]


def _separate_thousands(axes: Any) -> None:
    """Gives large numbers thousands separators, and few enough ticks not to overlap. Ticks set by hand are kept."""
    from matplotlib.ticker import AutoLocator

    for axis in (axes.xaxis, axes.yaxis):
        largest = np.abs(axis.get_view_interval()).max()
        if isinstance(axis.get_major_locator(), AutoLocator) and largest >= SEPARATORS_FROM:
            axis.set_major_formatter(lambda value, _: f"{value + 0.0:,.12g}".replace("-", "−"))
            if axis is axes.xaxis:
                max_labels = (axes.figure.get_figwidth() - 1) / (DIGIT_WIDTH * len(f"{-largest:,.0f}"))
                axis.get_major_locator().set_params(nbins=max(int(max_labels), 2))


def _set_fonts(axes: Any) -> list[str]:
    """Gives every label a font. One that no font can draw becomes a number, such as [1]. Returns the key to those."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.text import Text

    numbers: dict[str, str] = {}

    def drawable(text: str) -> str:
        return text if font_for(text) else numbers.setdefault(text, f"[{len(numbers) + 1}]")

    ticks = [label.get_text() for label in axes.xaxis.get_majorticklabels()]
    if not all(map(font_for, ticks)):  # tick labels are made again at each drawing, so fix their text
        axes.set_xticklabels([drawable(tick) for tick in ticks])
    for label in axes.figure.findobj(Text):
        text = drawable(label.get_text())
        label.set(text=text, fontproperties=FontProperties(fname=font_for(text), size=FONT_SIZE), usetex=False)
    return [f"{number} {text}".replace(r"\$", "$") for text, number in numbers.items()]
