"""Variance components: blocks of random coefficients, and the one or two parameters that set their variances.

Coefficient j of a block has the variance τ² λ_j^α, relative to the residual variance (Murakami & Seya 2022, eq. 6).
The search does not work with τ, but with the parameters

    t = log(1 + mean variance / unit),    and α if it can be estimated.

t is linear in the variance near zero, where the gradient in a plain logarithm would vanish. So the search can reach a
variance of zero, and leave it again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Matrix, Vector

MIN_LOG1P_VARIANCE = 1e-8  # the lower bound of t, which stands for a variance of zero
MAX_LOG1P_VARIANCE = 22.0  # the upper bound of t: a mean variance of about 4e9 units
MAX_ALPHA = 20.0
START_LOG1P_VARIANCE = 3.0  # a mean variance of about 19 units
DEFAULT_ALPHA = 1.0  # where the search starts, and the value where α cannot be estimated
EQUAL_EIGENVALUES = 0.999  # the ratio of smallest to largest from which eigenvalues count as equal


@dataclass(frozen=True, eq=False)
class VarianceComponent:
    """One block of random coefficients. Its methods take the block's parameters: (t, α), or (t,) alone."""

    eigenvalues: Vector  # λ: positive; all the same for independent coefficients
    unit: float  # roughly the relative variance at which the data can distinguish one coefficient from zero

    @classmethod
    def independent(cls, size: int, unit: float) -> VarianceComponent:
        return cls(np.ones(size), unit)

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @cached_property
    def has_alpha(self) -> bool:
        """Whether α can be estimated, which needs at least three eigenvalues that are not all equal."""
        return len(self) > 2 and bool(self.eigenvalues.min() < EQUAL_EIGENVALUES * self.eigenvalues.max())

    @property
    def n_parameters(self) -> int:
        return 2 if self.has_alpha else 1

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(MIN_LOG1P_VARIANCE, MAX_LOG1P_VARIANCE), (0.0, MAX_ALPHA)][: self.n_parameters]

    @property
    def start(self) -> list[float]:
        return [START_LOG1P_VARIANCE, DEFAULT_ALPHA][: self.n_parameters]

    def alpha(self, parameters: Vector) -> float:
        return parameters[1] if self.has_alpha else DEFAULT_ALPHA

    def variances(self, parameters: Vector) -> Vector:
        """The relative variance of each coefficient: unit (e^t - 1) λ^α / mean(λ^α)."""
        shares = (self.eigenvalues / self.eigenvalues.max()) ** self.alpha(parameters)
        return self.unit * np.expm1(parameters[0]) * shares / shares.mean()

    def log_variance_jacobian(self, parameters: Vector) -> Matrix:
        """∂ log `variances` / ∂ parameters, (coefficients, parameters)."""
        columns = [np.full(len(self), -1 / np.expm1(-parameters[0]))]  # in t: 1 / (1 - e^-t)
        if self.has_alpha:
            logs = np.log(self.eigenvalues)
            columns.append(logs - np.average(logs, weights=self.variances(parameters)))
        return np.column_stack(columns)

    def max_steps(self, parameters: Vector) -> list[float]:
        """The longest step that the search may take in each parameter. That in α grows with α."""
        return [2.0, 0.5 + self.alpha(parameters)][: self.n_parameters]


class VagueComponent(VarianceComponent):
    """Independent coefficients whose relative variance is held at `unit`. With a large one they are fixed effects."""

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(self.start[0], self.start[0])]

    @property
    def start(self) -> list[float]:
        return [float(np.log(2))]  # e^t - 1 = 1


class PlacedComponent(NamedTuple):
    """A block, and its positions among those of all blocks."""

    block: VarianceComponent
    parameters: slice
    columns: slice


def place_components(blocks: Sequence[VarianceComponent]) -> Iterator[PlacedComponent]:
    """Puts the blocks' parameters one after another, and their coefficients likewise."""
    first_parameter = first_column = 0
    for block in blocks:
        parameters = slice(first_parameter, first_parameter + block.n_parameters)
        columns = slice(first_column, first_column + len(block))
        yield PlacedComponent(block, parameters, columns)
        first_parameter = parameters.stop
        first_column = columns.stop


def is_zero(parameters: Vector) -> bool:
    """Whether a block's parameters stand for a variance of zero: t is at its lower bound, or very near it."""
    return bool(parameters[0] < 100 * MIN_LOG1P_VARIANCE)


def estimated_variances(block: VarianceComponent, parameters: Vector, error_variance: float) -> tuple[Vector, float]:
    """A block's variances in the response's units, and its α, which is NaN if the variance is zero."""
    if is_zero(parameters):
        return np.zeros(len(block)), np.nan
    return error_variance * block.variances(parameters), float(block.alpha(parameters))
