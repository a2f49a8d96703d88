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

# ColorBrewer's blue to red, and viridis, as in the reports: both can be read with any colour blindness.
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
BLUES = ("#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0")
REDS = ("#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f")
SEQUENTIAL = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725")
MUTED = "#b0b0b0"

TAIL = 0.005  # the share of values at each end that lie beyond a ramp
OUTER_SHARE = 0.08  # of the values, roughly, in the two outermost diverging classes
ONE_SIDED = 0.4  # values that all lie beyond this share of the way from the centre would be one colour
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
        """A diverging scale is as long on each side. Values far to one side take that side's hue alone."""
        samples = [sample.astype(float) for sample in samples if len(sample)] or [np.array([centre or 0.0])]
        values, ends = np.concatenate(samples), np.array([np.quantile(own, [TAIL, 1 - TAIL]) for own in samples])
        low, high = float(ends.min()), float(ends.max())
        if centre is None:
            return cls(values, low, high, SEQUENTIAL)
        near, far = sorted([low - centre, high - centre], key=abs)
        if far and near / far > ONE_SIDED and (np.sign(values - centre) == np.sign(far)).all():
            return cls(values, low, high, REDS if far > 0 else BLUES)
        half = float(f"{abs(far) or np.abs(values - centre).max():.2g}") or 1.0
        return cls(values, centre - half, centre + half, DIVERGING, centre)

    @property
    def ends(self) -> tuple[float, float]:
        """Of a continuous ramp, as round numbers."""
        if self.centre is not None:
            return self.low, self.high
        if self._is_flat:
            middle, half = _rounded(self.low, abs(self.low) / 100 or 1), abs(self.low) / 10 or 1
            return (
                (0.0, 1.0) if middle == 0 else (_rounded(middle - half, half / 10), _rounded(middle + half, half / 10))
            )
        step = (self.high - self.low) / 20
        return _rounded(self.low, step), _rounded(self.high, step)

    @property
    def breaks(self) -> list[float]:
        """Between classes: evenly about the centre, or else round numbers near the quantiles. None for a constant."""
        if self.centre is not None:
            sizes = np.abs(self.values - self.centre)
            if not sizes.any():
                return []
            half = _round_step(float(np.quantile(sizes[sizes > 0], 1 - OUTER_SHARE)) / 5)
            return [float(f"{self.centre + half * steps:.12g}") for steps in range(-5, 6, 2)]
        distinct = np.unique(self.values)
        if len(distinct) <= len(self.colours) and (distinct == distinct.round()).all():
            return distinct[:-1].tolist()
        if self._is_flat:
            return []
        marks = np.quantile(self.values, np.linspace(0, 1, len(self.colours) + 1))
        gaps = np.maximum(np.minimum(np.diff(marks)[:-1], np.diff(marks)[1:]), (self.high - self.low) / 100)
        found = {_rounded(mark, gap) for mark, gap in zip(marks[1:-1].tolist(), gaps.tolist())}
        return sorted(mark for mark in found if distinct[0] <= mark < distinct[-1])

    @property
    def ramp(self) -> QgsGradientColorRamp:
        colours = list(map(QColor, self.colours))
        stops = [QgsGradientStop(at / (len(colours) - 1), colour) for at, colour in enumerate(colours)]
        return QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])

    @property
    def _is_flat(self) -> bool:
        return self.high - self.low <= NOISE * abs(self.low)


def scales(legends: Mapping[str, Legend], samples: Mapping[str, Vector]) -> dict[str, Scale]:
    """For each of `samples`, which hold no NaN. Columns that ask for one scale get it."""
    groups: dict[tuple[str | None, str], list[str]] = {}
    for name in samples:
        groups.setdefault((legends[name].scale, "" if legends[name].scale else name), []).append(name)
    found = {}
    for names in groups.values():
        found.update(dict.fromkeys(names, Scale.of([samples[name] for name in names], legends[names[0]].centre)))
    return found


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
    """The fewest that show every one of some round numbers."""
    return max(len(np.format_float_positional(float(f"{number:.12g}")).partition(".")[2]) for number in numbers)


def _written(numbers: Sequence[float]) -> list[str]:
    decimals = decimals_of(numbers)
    return [(f"{number:,.{decimals}f}" if decimals <= 7 else f"{number:.12g}").replace("-", "−") for number in numbers]


def _rounded(number: float, step: float) -> float:
    """To the decimal place of `step`."""
    return round(number, -math.floor(math.log10(step))) + 0.0


def _round_step(step: float) -> float:
    decade = 10.0 ** math.floor(math.log10(step))
    return float(ROUND_STEPS[np.abs(np.log(ROUND_STEPS * decade / step)).argmin()] * decade)
