"""Which colour a value gets: the ramp, its ends, and round class breaks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsGradientColorRamp, QgsGradientStop
from qgis.PyQt.QtGui import QColor

from spatial_hedonic_plugin.arrays import Vector
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend
from spatial_hedonic_plugin.report.colour_rules import TAIL, single_side

# ColorBrewer's blue to red, and viridis, as in the reports: both can be read with any colour blindness.
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
BLUES = ("#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0")
REDS = ("#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f")
SEQUENTIAL = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725")
MUTED = "#b0b0b0"

OUTER_SHARE = 0.08  # of the values, roughly, in the two outermost diverging classes
ROUND_STEPS = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
NOISE = 1e-7  # of the values' size: rasters and files keep no more digits


@dataclass(frozen=True, eq=False)
class Scale:
    """The colours of one or more columns. `values` are a sample of theirs."""

    values: Vector
    low: float
    high: float
    colours: Sequence[str]
    centre: float | None = None

    @classmethod
    def of(cls, samples: Sequence[Vector], centre: float | None) -> Scale:
        """Sequential without a `centre`; else diverging and symmetric, unless `single_side` asks for one hue."""
        samples = [sample.astype(float) for sample in samples if len(sample)] or [np.array([centre or 0.0])]
        values = np.concatenate(samples)
        ends = np.array([np.quantile(sample, [TAIL, 1 - TAIL]) for sample in samples])  # (samples, 2)
        low, high = float(ends.min()), float(ends.max())
        if centre is None:
            return cls(values, low, high, SEQUENTIAL)
        side = single_side(values, low=low, high=high, centre=centre)
        if side:
            return cls(values, low, high, REDS if side > 0 else BLUES)
        furthest = max(abs(low - centre), abs(high - centre)) or np.abs(values - centre).max()
        half_width = float(f"{furthest:.2g}") or 1.0
        return cls(values, centre - half_width, centre + half_width, DIVERGING, centre)

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of a continuous ramp, as round numbers. A constant gets 10% of its size on each side."""
        if self.centre is not None:
            return self.low, self.high
        if self._is_flat:
            middle = _rounded(self.low, abs(self.low) / 100 or 1)
            if middle == 0:
                return 0.0, 1.0
            margin = abs(self.low) / 10
            return _rounded(middle - margin, margin / 10), _rounded(middle + margin, margin / 10)
        step = (self.high - self.low) / 20
        return _rounded(self.low, step), _rounded(self.high, step)

    @property
    def breaks(self) -> list[float]:
        """Class breaks: evenly spaced about the centre, or round numbers near the quantiles. A constant has none."""
        if self.centre is not None:
            sizes = np.abs(self.values - self.centre)
            if not sizes.any():
                return []
            # Seven classes of equal width: the breaks are 1, 3 and 5 half-widths from the centre, on each side.
            half_width = _round_step(float(np.quantile(sizes[sizes > 0], 1 - OUTER_SHARE)) / 5)
            return [float(f"{self.centre + half_width * steps:.12g}") for steps in range(-5, 6, 2)]
        distinct = np.unique(self.values)
        if len(distinct) <= len(self.colours) and (distinct == distinct.round()).all():
            return distinct[:-1].tolist()
        if self._is_flat:
            return []
        quantiles = np.quantile(self.values, np.linspace(0, 1, len(self.colours) + 1))
        widths = np.diff(quantiles)
        # A break is rounded to the precision of the narrower class beside it, but no finer than 1% of the ramp.
        precisions = np.maximum(np.minimum(widths[:-1], widths[1:]), (self.high - self.low) / 100)
        rounded = set(map(_rounded, quantiles[1:-1].tolist(), precisions.tolist()))
        return sorted(value for value in rounded if distinct[0] <= value < distinct[-1])

    @property
    def ramp(self) -> QgsGradientColorRamp:
        colours = list(map(QColor, self.colours))
        stops = [QgsGradientStop(index / (len(colours) - 1), colour) for index, colour in enumerate(colours)]
        return QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])

    @property
    def _is_flat(self) -> bool:
        return self.high - self.low <= NOISE * abs(self.low)


def scales(legends: Mapping[str, Legend], samples: Mapping[str, Vector]) -> dict[str, Scale]:
    """A scale for each column of `samples`, which hold no NaN. Columns with the same `Legend.scale` share one."""
    groups: dict[tuple[str | None, str], list[str]] = {}
    for name in samples:
        shared = legends[name].scale
        groups.setdefault((shared, "" if shared else name), []).append(name)
    by_column = {}
    for names in groups.values():
        scale = Scale.of([samples[name] for name in names], legends[names[0]].centre)
        by_column.update(dict.fromkeys(names, scale))
    return by_column


def class_labels(breaks: Sequence[float], values: Vector) -> list[str]:
    """A value on a break is in the class below it. Classes that each hold one whole number are named after it."""
    distinct = np.unique(values).tolist()
    if not breaks:
        low, high = (f"{float(f'{end:.4g}'):,.12g}" for end in (distinct[0], distinct[-1]))
        return [low if low == high else tr("{low} to {high}", low=low, high=high)]
    if distinct[:-1] == list(breaks):
        return _written(distinct)
    words = _written(breaks)
    between = [tr("{low} to {high}", low=low, high=high) for low, high in zip(words, words[1:])]
    return [tr("up to {high}", high=words[0]), *between, tr("over {low}", low=words[-1])]


def decimals_of(numbers: Sequence[float]) -> int:
    """The fewest decimals that show all of these round numbers exactly."""
    return max(len(np.format_float_positional(float(f"{number:.12g}")).partition(".")[2]) for number in numbers)


def _written(numbers: Sequence[float]) -> list[str]:
    decimals = decimals_of(numbers)
    return [(f"{number:,.{decimals}f}" if decimals <= 7 else f"{number:.12g}").replace("-", "−") for number in numbers]


def _rounded(number: float, step: float) -> float:
    """To the decimal place of `step`."""
    return round(number, -math.floor(math.log10(step))) + 0.0


def _round_step(step: float) -> float:
    """The nearest of `ROUND_STEPS` times a power of ten, on a logarithmic scale."""
    decade = 10.0 ** math.floor(math.log10(step))
    return float(ROUND_STEPS[np.abs(np.log(ROUND_STEPS * decade / step)).argmin()] * decade)
