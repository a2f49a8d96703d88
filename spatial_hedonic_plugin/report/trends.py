"""Plots over repeated fits: on a time axis when the groups are years, and side by side when they are not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Union

import numpy as np

from ..arrays import Vector
from ..data.periods import periods
from ..language import tr
from ..progress import Progress, silent
from . import drawing
from .drawing import Picture
from .summary import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIRST_YEAR = 1800  # a label outside these years is taken as some other number
LAST_YEAR = 2100
YEAR_STEPS = (1, 2, 5, 10, 20, 50, 100)  # between the ticks of a time axis
YEAR_TICKS_PER_INCH = 1.8
MAX_TICKS = 10  # on an axis that shows the groups' labels
MAX_LABEL_LENGTH = 16
MAX_PANELS = 24

Numbers = Union[Sequence[Any], Vector]  # None where a group has no value


def years_of(labels: Sequence[str]) -> list[float] | None:
    """Each label's time in years. Other numbers, as in "zone 9", are not times."""
    times = periods(labels)
    return times if times and min(times) >= FIRST_YEAR and max(times) <= LAST_YEAR else None


class GroupAxis:
    """An x axis with a position for each group of a summary."""

    def __init__(self, summary: Json) -> None:
        self.labels = [str(group["group"]) for group in summary["groups"]]
        years = years_of(self.labels)
        self.is_time = years is not None
        self.x = np.array(years or range(len(self.labels)))
        self._order = np.argsort(self.x)

    def canvas(self, size: tuple[float, float] = drawing.HALF, y: str = "") -> Axes:
        """The axes of a new figure. Its ticks are whole years where possible, and otherwise the groups' labels."""
        width, height = size
        first = self.x.min()
        last = self.x.max()
        whole_years = not (self.x % 1).any()
        if self.is_time and (whole_years or last - first >= 2):  # in two years or more, two ticks are sure to fall
            axes = drawing.canvas(size, y=y)
            step = next(step for step in YEAR_STEPS if (last - first) / step <= YEAR_TICKS_PER_INCH * width)
            axes.set_xticks(np.arange(math.ceil(first / step) * step, last + 1e-9, step))
            return axes
        axes = drawing.canvas((width, height + 0.5), y=y)  # room for slanted labels
        shown = self._order[:: math.ceil(len(self.x) / MAX_TICKS)]
        margin = (last - first) / len(self.x) / 2
        axes.set(xticks=self.x[shown], xlim=(first - margin, last + margin))
        labels = [drawing.literal(self.labels[index], MAX_LABEL_LENGTH) for index in shown]
        axes.set_xticklabels(labels, rotation=40, ha="right")
        return axes

    def line(self, axes: Axes, values: Numbers, colour: str, label: str = "", marker: str = "o") -> None:
        """Plots a value for each group. Groups that are not times have no order, so no line joins them."""
        axes.plot(
            *self._in_axis_order(self.x, values),
            color=colour,
            label=drawing.literal(label),
            linestyle="-" if self.is_time else "none",
            linewidth=1.1,
            marker=marker,
            markersize=2.0 if self.is_time and len(self.x) > 15 else 3.5,
        )

    def band(self, axes: Axes, low: Numbers, high: Numbers, colour: str) -> None:
        """Plots an interval for each group: as a band over time, and otherwise as separate lines."""
        x, lows, highs = self._in_axis_order(self.x, low, high)
        if self.is_time:
            axes.fill_between(x, lows, highs, color=colour, alpha=0.2, linewidth=0)
        else:
            known = np.isfinite(lows) & np.isfinite(highs)  # vlines would mask the others, and then warn of that
            axes.vlines(x[known], lows[known], highs[known], color=colour, alpha=0.5)

    def _in_axis_order(self, *series: Numbers) -> list[Vector]:
        return [np.array(values, dtype=float)[self._order] for values in series]


def coefficient_trends(axis: GroupAxis, fits: Sequence[Json], progress: Progress = silent) -> list[Picture]:
    """Each coefficient of `fits`, one for each group, with its interval (Murakami & Seya 2022, fig. 6).

    Of very many terms, the first and the last are shown: the terms that a model adds, such as networks, come last.
    """
    terms = list(dict.fromkeys(term for fit in fits for term in fit["coefficients"]))
    note = ""
    if len(terms) > MAX_PANELS:
        note = tr("Terms that are not plotted: {count:,}.", count=len(terms) - MAX_PANELS)
        terms = terms[: MAX_PANELS // 2] + terms[-MAX_PANELS // 2 :]
    pictures = []
    for position, term in enumerate(terms):
        progress(position / len(terms))
        rows = [fit["coefficients"].get(term, {}) for fit in fits]
        axes = axis.canvas(drawing.THIRD)
        if term != "intercept":
            drawing.zero_line(axes)
        axis.band(axes, [row.get("low") for row in rows], [row.get("high") for row in rows], drawing.BLUE)
        axis.line(axes, [row.get("estimate") for row in rows], drawing.BLUE)
        pictures.append(drawing.picture(axes, term, note if term == terms[-1] else ""))
    return pictures
