"""What a change in a predictor does to prices: on the property itself, on its neighbours, and in money.

Raising a predictor by one at place j moves the prices by column j of (I - rho W)⁻¹ (b I + t W). The direct effect is
the mean diagonal of that matrix, and the total effect its mean column sum (LeSage & Pace 2009).
"""

from __future__ import annotations

import numpy as np

from ...arrays import Matrix, Vector
from ...data.sample import Sample
from ...solvers.multifrontal import LuFactors
from ..result import CONFIDENCE
from .form import Solution, SpatialProblem
from .traces import regime_diagonals

DRAWS = 10_000
KINDS = ("direct", "indirect", "total")


def impacts(
    problem: SpatialProblem, solution: Solution, factors: LuFactors | None, seed: int
) -> dict[str, dict[str, float]]:
    """For each predictor: each kind of effect, its standard error by the delta method, and a simulated interval.

    `factors` are those at rho, in a model with a lag.
    """
    regimes, form, count = problem.regimes, solution.form, len(solution.beta)
    means, slopes = _multipliers(problem, solution.rho, factors, seed)
    is_plain = not (form.lag or form.lagged_predictors)  # the coefficient's interval serves
    normal = np.random.default_rng(seed).normal(size=(1 if is_plain else DRAWS // 2, 3))
    normal = np.vstack([normal, -normal])
    rows = {}
    for column, (term, regime) in enumerate(regimes.columns):
        if term == 0:
            continue
        lagged = solution.regressors.lagged
        pick = np.zeros((3, len(solution.covariance)))  # b, t and rho
        pick[0, column] = 1
        if column in lagged:
            pick[1, len(regimes.columns) + lagged.index(column)] = 1
        if form.lag:
            pick[2, count] = 1
        centre, covariance = pick @ solution.estimates, pick @ solution.covariance @ pick.T
        row = _summary(centre, covariance, means[:, regime], slopes[:, regime], normal, problem.determinant.limit)
        if is_plain:
            row = {key: value for key, value in row.items() if key in KINDS}
        rows[solution.names[column]] = row
    return rows


def _multipliers(problem: SpatialProblem, rho: float, factors: LuFactors | None, seed: int) -> tuple[Matrix, Matrix]:
    """The mean diagonal and the mean column sum of G = W (I - rho W)⁻¹ in each regime, and their slopes in rho."""
    regimes, transposed = problem.regimes, problem.weights.matrix.T
    sums, none = transposed @ np.ones(len(problem.sample)), np.zeros(len(regimes))
    if factors is None:
        return np.array([none, np.bincount(regimes.of_row, sums) / regimes.counts]), np.array([none, none])
    sums = factors.solve(sums, transposed=True)
    again = factors.solve(transposed @ sums, transposed=True)
    diagonal, slope = regime_diagonals(problem, factors, rho, seed)
    total, total_slope = (np.bincount(regimes.of_row, values) / regimes.counts for values in (sums, again))
    return np.array([diagonal, total]), np.array([slope, total_slope])


def _summary(
    centre: Vector, covariance: Matrix, means: Vector, slopes: Vector, normal: Matrix, limit: float
) -> dict[str, float]:
    def effects(draws: Matrix) -> Matrix:
        """Away from the estimate, each multiplier follows the hyperbola that has its value and slope there, and its
        pole at rho's limit. For row-standardised weights that is the total multiplier exactly."""
        own, lagged, rho = draws.T
        multipliers = means[:, None] + slopes[:, None] * (rho - centre[2]) * (limit - centre[2]) / (limit - rho)
        direct, total = own + (own * rho + lagged) * multipliers
        return np.array([direct, total - direct, total])

    values, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(values, 0)) @ axes.T
    nudges = (effects(centre + 1e-5 * root) - effects(centre - 1e-5 * root)) / 2e-5
    draws = centre + normal @ root
    lows, highs = np.quantile(effects(draws[np.abs(draws[:, 2]) < limit]), 0.5 + CONFIDENCE * np.array([-0.5, 0.5]), 1)
    columns = zip(KINDS, effects(centre[None])[:, 0], np.linalg.norm(nudges, axis=1), lows, highs)
    return {
        kind + suffix: float(value)
        for kind, *own in columns
        for suffix, value in zip(("", "_std_error", "_low", "_high"), own)
    }


def implicit_prices(sample: Sample, term: int, rows: Vector, row: dict[str, float]) -> dict[str, float]:
    """The price of one more unit of a field, at the means of the masked `rows`, in money and in per cent.

    It is from the coefficient alone, and then (`_total`) with the spatial multiplier. A dummy's is the whole step.
    """
    kind, column = sample.terms[term].kind, sample.design[rows, term]
    price = float(np.mean(np.exp(sample.response[rows]) if sample.log_target else sample.response[rows]))
    unit = 1 / float(np.mean(np.exp(column))) if kind in ("log", "log1p") else 1.0
    dummy = kind in ("level", "number") and bool(np.isin(sample.design[:, term], (0, 1)).all())
    effects = {"": (row["estimate"], row["std_error"])}
    if "total" in row:
        effects["_total"] = row["total"], row.get("total_std_error", row["std_error"])
    prices = {}
    for suffix, (effect, error) in effects.items():
        change = float(np.expm1(min(effect - error**2 / 2, 700))) if dummy and sample.log_target else effect * unit
        money = change * price if sample.log_target else change
        prices.update({f"money{suffix}": money, f"percent{suffix}": 100 * money / price if price > 0 else np.nan})
    return prices
