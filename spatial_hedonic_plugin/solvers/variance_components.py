"""Blocks of random coefficients, and the one or two parameters that set their variances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Matrix, Vector

# A block's level is log(1 + mean variance / unit). That is linear near zero, where the slope in a logarithm would
# vanish, so the search can reach a variance of zero and leave it again.
ZERO_LEVEL = 1e-8
HIGHEST_LEVEL = 22.0
HIGHEST_ALPHA = 20.0


@dataclass(frozen=True, eq=False)
class VarianceComponent:
    """Coefficients with the variances tau² lambda^alpha (Murakami & Seya 2022, eq. 6)."""

    eigenvalues: Vector  # positive; all the same for independent coefficients
    unit: float  # about the variance at which the data begin to tell one coefficient from zero

    @classmethod
    def independent(cls, size: int, unit: float) -> VarianceComponent:
        return cls(np.ones(size), unit)

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @cached_property
    def shaped(self) -> bool:
        """Whether alpha can be estimated. Otherwise it is 1."""
        return len(self) > 2 and bool(self.eigenvalues.min() < 0.999 * self.eigenvalues.max())

    def variances(self, own: Vector) -> Vector:
        """At the block's `own` parameters: its level and, if it is shaped, alpha."""
        shares = (self.eigenvalues / self.eigenvalues.max()) ** (own[1] if self.shaped else 1.0)
        return self.unit * np.expm1(own[0]) * shares / shares.mean()

    def log_slopes(self, own: Vector) -> Matrix:
        """The slope of each variance's logarithm, with one column for each parameter."""
        logs = np.log(self.eigenvalues)
        in_alpha = [logs - np.average(logs, weights=self.variances(own))] if self.shaped else []
        return np.column_stack([np.full(len(self), -1 / np.expm1(-own[0])), *in_alpha])

    def strides(self, own: Vector) -> list[float]:
        """The longest sensible step in each parameter."""
        return [2.0, 0.5 + own[1]] if self.shaped else [2.0]


def pieces(blocks: Sequence[VarianceComponent]) -> Iterator[tuple[VarianceComponent, slice, slice]]:
    """Each block with the places of its parameters and of its coefficients."""
    parameter = column = 0
    for block in blocks:
        count = 1 + block.shaped
        yield block, slice(parameter, parameter + count), slice(column, column + len(block))
        parameter, column = parameter + count, column + len(block)


def is_zero(own: Vector) -> bool:
    """Whether a block's parameters stand for a variance of zero."""
    return bool(own[0] < 100 * ZERO_LEVEL)


def estimated_variances(block: VarianceComponent, own: Vector, error_variance: float) -> tuple[Vector, float]:
    """A block's variances in the response's units, and its alpha, which a variance of zero leaves unknown."""
    if is_zero(own):
        return np.zeros(len(block)), np.nan
    return error_variance * block.variances(own), float(own[1]) if block.shaped else 1.0
