"""Tests of restrictions on a fitted model: the spatial Chow test, and the common-factor test."""

from __future__ import annotations

import numpy as np

from ...data.regimes import Regimes
from .diagnostics import chi_squared
from .problem import INTERCEPT
from .solution import Solution


def chow_test(solution: Solution, regimes: Regimes) -> dict[str, float]:
    """The spatial Chow test (Anselin 1990): a Wald test that all regimes have the same coefficients.

    The statistic is (Cb)'(C V C')⁻¹ Cb. A row of C compares a term in one regime with the first regime that has it.
    The lags of the regimes' intercepts are not compared. With one regime there is no test.
    """
    terms = [term for term, _ in regimes.columns]
    keys = [("X", term) for term in terms] + [("WX", terms[column]) for column in solution.regressors.lagged]
    identity = np.eye(len(solution.covariance))
    contrasts = [
        identity[keys.index(key)] - identity[column]
        for column, key in enumerate(keys)
        if keys.index(key) < column and key != ("WX", INTERCEPT)
    ]
    if not contrasts:
        return {}
    c = np.array(contrasts)  # (restrictions, parameters)
    differences = c @ solution.estimates
    wald = differences @ np.linalg.solve(c @ solution.covariance @ c.T, differences)
    return {**chi_squared("chow", wald, len(c)), "chow_df": len(c)}


def common_factor_test(error: Solution, durbin: Solution) -> dict[str, float]:
    """The likelihood-ratio test of theta = -rho beta, which makes the Durbin model the error model.

    Both must be fitted by maximum likelihood (Karato 2007, eq. 13).
    """
    ratio = 2 * (durbin.statistics["log_likelihood"] - error.statistics["log_likelihood"])
    df = len(durbin.regressors.lagged)
    return {**chi_squared("common_factor_lr", max(ratio, 0.0), df), "common_factor_lr_df": df}
