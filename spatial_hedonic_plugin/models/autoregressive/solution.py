"""The estimates of one model, by either method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Matrix, Vector
from .problem import Regressors
from .specification import Specification

RANK_TOLERANCE = 1e-12  # of eigenvalues, in a matrix with a unit diagonal


@dataclass(frozen=True, eq=False)
class Solution:
    """`names`, `estimates` and `covariance` cover `beta`, and then rho and lambda if the model has them."""

    specification: Specification
    regressors: Regressors
    beta: Vector  # (k,): of X, and then theta, of WX
    rho: float  # 0 in a model without it
    lambda_: float
    covariance: Matrix
    statistics: Mapping[str, float] = field(default_factory=dict)
    df: float = np.inf  # of the t tests; infinite for z tests

    @property
    def spatial_parameters(self) -> dict[str, float]:
        return self.specification.spatial_parameters(self.rho, self.lambda_)

    @property
    def names(self) -> list[str]:
        return [*self.regressors.names, *self.spatial_parameters]

    @property
    def estimates(self) -> Vector:
        return np.array([*self.beta, *self.spatial_parameters.values()])


def scaled_inverse(matrix: Matrix) -> Matrix:
    """The pseudo-inverse of a covariance or information matrix. What it counts as zero does not depend on units."""
    deviations = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    scales = np.outer(deviations, deviations)
    return np.linalg.pinv(matrix / scales, RANK_TOLERANCE, hermitian=True) / scales
