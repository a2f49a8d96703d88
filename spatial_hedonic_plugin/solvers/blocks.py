"""Blocks of random coefficients, and the one or two parameters that set their variances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Vector

# A block's level is log(1 + mean variance / unit). That is linear near zero, where the slope in a logarithm would
# vanish, so the search can reach a variance of zero and leave it again.
ZERO_LEVEL = 1e-8
HIGHEST_LEVEL = 22.0
HIGHEST_ALPHA = 20.0


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients with the variances tau² lambda^alpha (Murakami & Seya 2022, eq. 6)."""

    eigenvalues: Vector  # positive; all the same for independent coefficients
    unit: float  # about the variance at which the data begin to tell one coefficient from zero

    @classmethod
    def independent(cls, size: int, unit: float) -> Block:
        return cls(np.ones(size), unit)

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @property
    def shaped(self) -> bool:
        """Whether alpha can be estimated. Otherwise it is 1."""
        return len(self) > 2 and bool(self.eigenvalues.min() < 0.999 * self.eigenvalues.max())

    def variances(self, own: Vector) -> Vector:
        """At the block's `own` parameters: its level and, if it is shaped, alpha."""
        shares = (self.eigenvalues / self.eigenvalues.max()) ** (own[1] if self.shaped else 1.0)
        return self.unit * np.expm1(own[0]) * shares / shares.mean()

    def gradient(self, own: Vector, slopes: Vector) -> list[float]:
        """The slopes in the block's parameters, from those in the logarithm of each variance."""
        level = slopes.sum() / -np.expm1(-own[0])
        if not self.shaped:
            return [level]
        logs = np.log(self.eigenvalues)
        return [level, slopes @ (logs - np.average(logs, weights=self.variances(own)))]


def pieces(blocks: Sequence[Block]) -> Iterator[tuple[Block, slice, slice]]:
    """Each block with the places of its parameters and of its coefficients."""
    parameter = column = 0
    for block in blocks:
        count = 1 + block.shaped
        yield block, slice(parameter, parameter + count), slice(column, column + len(block))
        parameter, column = parameter + count, column + len(block)


def is_zero(own: Vector) -> bool:
    """Whether a block's parameters stand for a variance of zero."""
    return bool(own[0] < 100 * ZERO_LEVEL)
