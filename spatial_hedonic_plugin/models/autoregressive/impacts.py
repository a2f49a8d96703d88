"""Impacts: the direct, indirect (spillover) and total effects of a predictor (LeSage & Pace 2009).

Raising a predictor by one at place j changes the prices by column j of

    S = (I - rho W)⁻¹ (beta I + theta W) = beta I + (beta rho + theta) G,     G = W (I - rho W)⁻¹.

The direct effect is the mean diagonal of S, the total effect is its mean column sum, and the indirect effect is their
difference. The same two means of G are called the multipliers here. With regimes, the means are over a regime's places.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Matrix, Vector
from ...solvers.multifrontal import LuFactors
from ..result import CONFIDENCE
from .problem import INTERCEPT, SpatialProblem
from .solution import Solution
from .traces import mean_diagonals

KINDS = ("direct", "indirect", "total")
DRAWS = 10_000  # of the parameters, for the simulated intervals
DIFFERENCE_STEP = 1e-5  # of the delta method's central differences, in standard errors

# Positions among the three parameters on which an impact depends.
BETA, THETA, RHO = range(3)


def impacts(
    problem: SpatialProblem, solution: Solution, factors: LuFactors | None, seed: int
) -> dict[str, dict[str, float]]:
    """For each predictor: each kind of effect, its standard error by the delta method, and a simulated interval.

    `factors` are those of I - rho W, in a model with a lag.
    """
    multipliers, derivatives = _multipliers(problem, solution.rho, factors, seed)
    # Without rho and theta the effect is the coefficient, whose standard error and interval apply.
    has_spillover = solution.specification.lag or solution.specification.lagged_predictors
    normal = np.random.default_rng(seed).normal(size=(DRAWS // 2 if has_spillover else 1, 3))
    normal = np.vstack([normal, -normal])  # antithetic pairs
    rows = {}
    for column, (term, regime) in enumerate(problem.regimes.columns):
        if term == INTERCEPT:
            continue
        selection = _selection_matrix(solution, column)
        estimates = selection @ solution.estimates
        covariance = selection @ solution.covariance @ selection.T
        row = _summarise(
            estimates, covariance, multipliers[:, regime], derivatives[:, regime], normal, problem.determinant.limit
        )
        rows[solution.names[column]] = row if has_spillover else {kind: row[kind] for kind in KINDS}
    return rows


def _selection_matrix(solution: Solution, column: int) -> Matrix:
    """(3, parameters): picks the beta, theta and rho of one column of X. Any that the model lacks is 0."""
    lagged = solution.regressors.lagged
    k = len(solution.beta)
    selection = np.zeros((3, len(solution.covariance)))
    selection[BETA, column] = 1
    if column in lagged:
        selection[THETA, k - len(lagged) + lagged.index(column)] = 1
    if solution.specification.lag:
        selection[RHO, k] = 1
    return selection


def _multipliers(problem: SpatialProblem, rho: float, factors: LuFactors | None, seed: int) -> tuple[Matrix, Matrix]:
    """The direct and total multipliers, (2, R); and their derivatives in rho, which are the same means of G²."""
    regimes = problem.regimes
    transposed_w = problem.weights.matrix.T

    def regime_means(values: Vector) -> Vector:
        return np.bincount(regimes.of_row, values) / regimes.counts

    column_sums = transposed_w @ np.ones(len(problem.sample))
    if factors is None:  # G = W, whose diagonal is 0
        return np.array([np.zeros(len(regimes)), regime_means(column_sums)]), np.zeros((2, len(regimes)))
    column_sums = factors.solve(column_sums, transposed=True)  # G'1
    square_column_sums = factors.solve(transposed_w @ column_sums, transposed=True)  # G'G'1
    diagonal, square_diagonal = mean_diagonals(problem, factors, rho, seed)
    multipliers = np.array([diagonal, regime_means(column_sums)])
    derivatives = np.array([square_diagonal, regime_means(square_column_sums)])
    return multipliers, derivatives


def _summarise(
    estimates: Vector, covariance: Matrix, multipliers: Vector, derivatives: Vector, normal: Matrix, limit: float
) -> dict[str, float]:
    """The effects of one predictor, from its three parameters and the standard `normal` draws, (draws, 3)."""

    def effects(parameters: Matrix) -> Matrix:
        """(draws, 3) -> (kinds, draws).

        A draw needs no new factors: each multiplier follows the hyperbola that has its value and derivative at the
        estimate, and its pole at rho's limit. For row-standardised weights that is the total multiplier exactly.
        """
        beta, theta, rho = parameters.T
        change = derivatives[:, None] * (rho - estimates[RHO]) * (limit - estimates[RHO]) / (limit - rho)
        direct, total = beta + (beta * rho + theta) * (multipliers[:, None] + change)
        return np.array([direct, total - direct, total])

    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)) @ eigenvectors.T  # the symmetric square root
    # Delta method: the standard error is the length of the gradient along the rows of the root.
    step = DIFFERENCE_STEP * root
    gradients = (effects(estimates + step) - effects(estimates - step)) / (2 * DIFFERENCE_STEP)
    std_errors = np.linalg.norm(gradients, axis=1)

    draws = estimates + normal @ root
    stationary = draws[np.abs(draws[:, RHO]) < limit]
    lows, highs = np.quantile(effects(stationary), 0.5 + CONFIDENCE * np.array([-0.5, 0.5]), axis=1)

    row = {}
    for kind, effect, std_error, low, high in zip(KINDS, effects(estimates[None])[:, 0], std_errors, lows, highs):
        row[kind] = float(effect)
        row[f"{kind}_std_error"] = float(std_error)
        row[f"{kind}_low"] = float(low)
        row[f"{kind}_high"] = float(high)
    return row
