"""Student's t for the innovations, so that one odd price cannot pass for an effect."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...arrays import Vector

MAX_SCALE_STEPS = 100
SCALE_PRECISION = 1e-8  # relative
MIN_SCALE = 1e-15  # relative to the largest innovation; where most are 0, the scale would fall without end


@dataclass(frozen=True)
class StudentErrors:
    """e / scale has Student's t distribution. With infinite `df` it is normal."""

    df: float
    scale: float

    def weights(self, innovations: Vector) -> Vector:
        """w = (df + 1) / (df + z²), with z = e / scale. The score of e is w e / scale²."""
        return (1 + 1 / self.df) / (1 + np.square(innovations / self.scale) / self.df)

    def working_residuals(self, innovations: Vector) -> Vector:
        """psi(e) / mean psi'(e), with psi(e) = w e: Huber's (1981) pseudo-observations, less the fitted values.

        Least squares on them is a step of Fisher scoring. Their variance is that of the sandwich formula, so the
        usual standard errors hold whether or not the innovations follow Student's t.
        """
        weights = self.weights(innovations)
        derivatives = weights * (2 * weights / (1 + 1 / self.df) - 1)
        return weights * innovations / derivatives.mean()

    def deviances(self, innovations: Vector) -> Vector:
        """-2 times the log density of each innovation."""
        squares = np.square(innovations / self.scale)
        if np.isinf(self.df):
            return np.log(2 * np.pi * self.scale**2) + squares
        constant = np.log(self.df * self.scale**2) + 2 * special.betaln(self.df / 2, 0.5)
        return constant + (self.df + 1) * np.log1p(squares / self.df)

    def tail_probability(self, innovation: float) -> float:
        """That of an innovation at least as far from 0."""
        z = -abs(innovation) / self.scale
        return 2 * float(special.ndtr(z) if np.isinf(self.df) else special.stdtr(self.df, z))

    def rescaled(self, innovations: Vector, residual_df: float) -> StudentErrors:
        """With the scale that solves scale² = sum(w e²) / (mean(w) `residual_df`)."""
        least = MIN_SCALE * float(np.abs(innovations).max())
        errors = self
        for _ in range(MAX_SCALE_STEPS):
            # At the solution for df = n the weights add up to n, and dividing by their sum gets there sooner.
            weights = errors.weights(innovations)
            scale = float(np.sqrt(weights @ np.square(innovations) / (weights.mean() * residual_df)))
            scale = max(scale, least)
            if abs(scale - errors.scale) <= SCALE_PRECISION * scale:
                break
            errors = replace(errors, scale=scale)
        return errors
