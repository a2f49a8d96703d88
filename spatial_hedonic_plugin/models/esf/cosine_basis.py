"""The basis of a smooth term: a curve's departure from a straight line, as in a generalised additive model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...arrays import Matrix, Vector
from ...errors import InputError
from ...language import tr
from ...stored import stored

# The knots are these quantiles of the predictor: every sixteenth, and two more in each tail.
KNOT_QUANTILES = np.sort([*np.linspace(0, 1, 17), 0.005, 0.025, 0.975, 0.995])
MIN_KNOTS = 3  # two knots allow only a straight line
MAX_COSINES = 16
TREND_ROWS = 20_000  # larger samples are thinned to about this many rows to fit the linear trends


@stored("waves", "knots", lines="linear_trends")
@dataclass(frozen=True, eq=False)
class CosineBasis:
    """The functions cos(jπ F(x)) - a_j - b_j t(x), for j = 1, 2, ...

    F is the rank of x among the knots, from 0 to 1, with monotone interpolation. So the basis is finest where most
    rows are. t is x rescaled to run from 0 to 1. The line a_j + b_j t is the least-squares fit to the j-th cosine.
    Subtracting it leaves the mean slope to the predictor's own coefficient. Beyond the knots the functions are flat.
    """

    knots: Vector
    linear_trends: Matrix  # (2, cosines): a, then b

    @classmethod
    def of(cls, values: Vector, name: str, max_cosines: int = MAX_COSINES) -> CosineBasis:
        """The basis for a predictor with these values. `name` is for the error message."""
        ordered = np.sort(values)
        knots = np.unique(ordered[(KNOT_QUANTILES * (len(values) - 1)).round().astype(int)])
        if len(knots) < MIN_KNOTS:
            raise InputError(
                tr(
                    '"{name}" has too few different values for a smooth curve. Remove it from the smooth terms.',
                    name=name,
                )
            )
        count = min(len(knots) - 1, max_cosines, MAX_COSINES)
        plain_cosines = cls(knots, np.zeros((2, count)))
        thinned = ordered[:: max(len(values) // TREND_ROWS, 1)]
        line_design = np.column_stack([np.ones(len(thinned)), plain_cosines._rescaled(thinned)])
        trends = np.linalg.lstsq(line_design, plain_cosines.at(thinned), rcond=None)[0]
        return replace(plain_cosines, linear_trends=trends)

    def __len__(self) -> int:
        return self.linear_trends.shape[1]

    @property
    def eigenvalues(self) -> Vector:
        """λ_j = 1 / j². The j-th coefficient has a variance in proportion to λ_j^α.

        With α = 1 the curve is a random walk, and with α = 2 it is like a cubic smoothing spline.
        """
        return np.arange(1.0, len(self) + 1) ** -2

    def at(self, values: Vector) -> Matrix:
        """The basis functions at these values, with shape (n, cosines)."""
        clipped = np.clip(values, self.knots[0], self.knots[-1])
        angles = PchipInterpolator(self.knots, np.linspace(0, np.pi, len(self.knots)))(clipped)  # π F(x)
        intercepts, slopes = self.linear_trends
        trends = intercepts + np.outer(self._rescaled(clipped), slopes)
        return np.cos(np.outer(angles, np.arange(1, len(self) + 1))) - trends

    def _rescaled(self, values: Vector) -> Vector:
        """t(x)."""
        return (values - self.knots[0]) / np.ptp(self.knots)
