"""Smooth departures from a straight line."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...arrays import Matrix, Vector
from ...errors import InputError
from ...language import tr
from ...stored import stored

SHARES = np.sort([*np.linspace(0, 1, 17), 0.005, 0.025, 0.975, 0.995])  # of the rows, below each knot
MAX_WAVES = 16


@stored("waves", "knots", "lines")
@dataclass(frozen=True, eq=False)
class CosineBasis:
    """Cosines in a predictor's rank, each less its best straight line, so that the predictor's own coefficient stays
    the mean slope. Ranks give detail where the rows are. Beyond the knots the waves stay level."""

    knots: Vector
    lines: Matrix  # each wave's intercept and slope

    @classmethod
    def of(cls, values: Vector, name: str, most: int = MAX_WAVES) -> CosineBasis:
        knots = np.unique(np.sort(values)[(SHARES * (len(values) - 1)).round().astype(int)])
        if len(knots) < 3:
            raise InputError(
                tr('"{name}" has too few different values for a smooth curve. Remove it from those.', name=name)
            )
        raw = cls(knots, np.zeros((2, min(len(knots) - 1, most, MAX_WAVES))))
        some = np.sort(values)[:: max(len(values) // 20_000, 1)]
        line = np.column_stack([np.ones(len(some)), (some - knots[0]) / np.ptp(knots)])
        return replace(raw, lines=np.linalg.lstsq(line, raw.at(some), rcond=None)[0])

    def __len__(self) -> int:
        return self.lines.shape[1]

    @property
    def eigenvalues(self) -> Vector:
        """With alpha = 1 the curve is a random walk, and with 2 like a cubic smoothing spline."""
        return np.arange(1.0, len(self) + 1) ** -2

    def at(self, values: Vector) -> Matrix:
        within = np.clip(values, self.knots[0], self.knots[-1])
        ranks = PchipInterpolator(self.knots, np.linspace(0, np.pi, len(self.knots)))(within)
        straight = self.lines[0] + np.outer((within - self.knots[0]) / np.ptp(self.knots), self.lines[1])
        return np.cos(np.outer(ranks, np.arange(1, len(self) + 1))) - straight
