"""The covariance function of the residuals: two exponential scales, a term for one spot, and a nugget."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...stored import stored

FARTHEST = 50.0  # ranges; the correlation stops falling there, before it underflows, which is slow


@stored("residual_covariance", "short_variance", "short_range", "long_variance", "long_range", "spot_variance")
@dataclass(frozen=True)
class ResidualCovariance:
    """cov(u_i, u_j) = short exp(-d / short range) + long exp(-d / long range) + spot [d = 0] + [i = j].

    Variances are relative to the nugget, which is the variance that a sale shares with no other. Ranges are metres.
    """

    short_variance: float
    short_range: float
    long_variance: float
    long_range: float
    spot_variance: float = 0.0

    @property
    def sill(self) -> float:
        """The variance of a place, without the nugget."""
        return self.short_variance + self.long_variance + self.spot_variance

    def scales(self, distances: Matrix) -> tuple[Matrix, Matrix]:
        """The covariance of the short scale and that of the long one."""
        return (
            _exponential(distances, self.short_variance, self.short_range),
            _exponential(distances, self.long_variance, self.long_range),
        )

    def continuous(self, distances: Matrix) -> Matrix:
        """The covariance of both scales together."""
        total, long = self.scales(distances)
        total += long
        return total

    def among_means(self, distances: Matrix, noise: Matrix) -> Matrix:
        """Covariance matrices (b, m, m) of places' mean residuals. `noise` (b, m) is the nugget's share in each."""
        return with_diagonal(self.continuous(distances), self.spot_variance + noise)


def with_diagonal(matrices: Matrix, diagonals: Matrix | Vector) -> Matrix:
    """Adds `diagonals` (b, m) to `matrices` (b, m, m), in place."""
    positions = np.arange(matrices.shape[-1])
    matrices[:, positions, positions] += diagonals
    return matrices


def pairwise_distances(points: Matrix) -> Matrix:
    """(b, m, m) distances within each of b sets of m points (b, m, 2)."""
    x = np.ascontiguousarray(points[:, :, 0])
    y = np.ascontiguousarray(points[:, :, 1])
    squares = np.square(x[:, :, None] - x[:, None, :])
    squares += np.square(y[:, :, None] - y[:, None, :])
    return np.sqrt(squares, out=squares)


def _exponential(distances: Matrix, variance: float, correlation_range: float) -> Matrix:
    values = distances * (-1 / correlation_range)
    np.maximum(values, -FARTHEST, out=values)
    np.exp(values, out=values)
    values *= variance
    return values
