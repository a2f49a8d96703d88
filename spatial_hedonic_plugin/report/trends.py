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

FIRST_YEAR, LAST_YEAR = 1800, 2100
MAX_TICKS = 10
MAX_PANELS = 24

Numbers = Union[Sequence[Any], Vector]  # None where a group has no value


def years_of(labels: Sequence[str]) -> list[float] | None:
    """Each label's time in years. Other numbers, as in "zone 9", are not times."""
    times = periods(labels)
    return times if times and min(times) >= FIRST_YEAR and max(times) <= LAST_YEAR else None


class GroupAxis:
    """The groups of a summary along x."""

    def __init__(self, summary: Json) -> None:
        self.labels = [str(group["group"]) for group in summary["groups"]]
        years = years_of(self.labels)
        self.in_time = years is not None
        self.x = np.array(years or range(len(self.labels)))
        self._order = np.argsort(self.x)

    def canvas(self, size: tuple[float, float] = drawing.HALF, y: str = "") -> Axes:
        first, last = self.x.min(), self.x.max()
        if self.in_time and (last - first >= 2 or not (self.x % 1).any()):
            axes = drawing.canvas(size, y=y)
            step = next(step for step in (1, 2, 5, 10, 20, 50, 100) if (last - first) / step <= 1.8 * size[0])
            axes.set_xticks(np.arange(math.ceil(first / step) * step, last + 1e-9, step))
            return axes
        axes = drawing.canvas((size[0], size[1] + 0.5), y=y)
        shown = self._order[:: math.ceil(len(self.x) / MAX_TICKS)]
        margin = (last - first) / len(self.x) / 2
        axes.set(xticks=self.x[shown], xlim=(first - margin, last + margin))
        axes.set_xticklabels([drawing.literal(self.labels[at], 16) for at in shown], rotation=40, ha="right")
        return axes

    def line(self, axes: Axes, values: Numbers, colour: str, label: str = "", marker: str = "o") -> None:
        """Groups that are not times have no order, so no line joins them."""
        axes.plot(
            *self._along(self.x, values),
            color=colour,
            label=drawing.literal(label),
            linestyle="-" if self.in_time else "none",
            linewidth=1.1,
            marker=marker,
            markersize=2.0 if self.in_time and len(self.x) > 15 else 3.5,
        )

    def band(self, axes: Axes, low: Numbers, high: Numbers, colour: str) -> None:
        x, lows, highs = self._along(self.x, low, high)
        if self.in_time:
            axes.fill_between(x, lows, highs, color=colour, alpha=0.2, linewidth=0)
        else:
            known = np.isfinite(lows) & np.isfinite(highs)  # vlines would mask the others, and then warn of that
            axes.vlines(x[known], lows[known], highs[known], color=colour, alpha=0.5)

    def _along(self, *series: Numbers) -> list[Vector]:
        return [np.array(values, dtype=float)[self._order] for values in series]


def coefficient_trends(axis: GroupAxis, fits: Sequence[Json], progress: Progress = silent) -> list[Picture]:
    """Each coefficient of `fits`, one for each group, with its interval (Murakami & Seya 2022, fig. 6).

    Of very many terms, the first and the last are shown: a model's own come last.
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
