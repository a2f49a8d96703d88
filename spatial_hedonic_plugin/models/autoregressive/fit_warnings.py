"""Warnings about weights, standard errors and estimates that can mislead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...language import tr
from ...solvers import dense
from ...solvers.least_squares import LeastSquares
from ...space.weights import Weights
from .diagnostics import SIGNIFICANCE
from .moment_conditions import BOUND
from .problem import INTERCEPT
from .solution import Solution

HIGH_LEVERAGE = 0.99  # a row with more decides a coefficient alone
ROW_SUM_TOLERANCE = 1e-6  # relative: row sums of W that differ by less are equal


def leverage_warnings(ols: LeastSquares) -> list[str]:
    """White's standard errors take a row's variance from its residual, which is 0 if its leverage is 1."""
    leverages = dense.row_dots(ols.basis, ols.basis)  # the diagonal of QQ'
    count = np.count_nonzero(leverages > HIGH_LEVERAGE)
    if not count:
        return []
    return [
        tr(
            "Rows that alone decide a coefficient, such as the only one of a level: {lone:,}. The robust standard "
            "errors of those coefficients are far too small. Merge rare levels.",
            lone=count,
        )
    ]


def row_sum_warnings(weights: Weights) -> list[str]:
    """If the rows of W have unequal sums, Wy is mostly those sums times the general level of prices."""
    row_sums = weights.matrix @ np.ones(len(weights.counts))
    if np.ptp(row_sums) <= ROW_SUM_TOLERANCE * row_sums.max():
        return []
    if weights.standardised:
        return [
            tr(
                "A lag model and its LM test treat a row with no neighbour as if its neighbours' prices were 0. That "
                "biases rho towards 0, and can hide a lag. Choose a rule that gives every row a neighbour."
            )
        ]
    return [
        tr(
            "A lag model and its LM test treat a row with more or nearer neighbours as if its neighbours' prices were "
            "higher. That biases rho towards 0, and can hide a lag. Choose standardised weights."
        )
    ]


def limit_warnings(solution: Solution, limit: float) -> Iterator[str]:
    """For rho or lambda at or beyond the limit of the stationary range."""
    for name, value in solution.spatial_parameters.items():
        if abs(value) >= limit:
            yield tr(
                "In the {model} model, {name} is {value:.4g}, beyond its limit of ±{limit:.4g}. That is "
                "explosive, so it has no effects or trend.",
                model=solution.specification.name,
                name=name,
                value=value,
                limit=limit,
            )
        elif abs(value) >= BOUND * limit:
            yield tr(
                "In the {model} model, {name} is {value:.4g}, at its limit. Its standard errors and effects are "
                "unreliable: try other neighbours.",
                model=solution.specification.name,
                name=name,
                value=value,
            )


def chosen_model_warnings(solution: Solution, weights: Weights) -> Iterator[str]:
    yield from solution.regressors.warnings
    if solution.specification.lag and INTERCEPT not in solution.regressors.lagged:  # its lag would absorb the row sums
        yield from row_sum_warnings(weights)
    if solution.statistics.get("lm_error_p", 1) < SIGNIFICANCE:
        yield tr("The residuals of this model are still spatially correlated (LM test). Compare the lag+error model.")
