"""Ordinary least squares (OLS) as a `Fit`. The spatial models are compared with it."""

from __future__ import annotations

import numpy as np

from ..data.sample import Sample
from ..solvers.least_squares import LeastSquares
from .result import Fit, accuracy, coefficient_row, information_criteria


def linear_fit(name: str, sample: Sample, solution: LeastSquares) -> Fit:
    """The usual coefficient table and statistics. The error variance counts as a parameter in AIC and BIC."""
    std_errors = np.sqrt(solution.covariance.diagonal())
    coefficients = {
        term: coefficient_row(estimate, std_error, solution.df)
        for term, estimate, std_error in zip(sample.names, solution.coefficients, std_errors)
    }
    statistics = {
        **information_criteria(solution.log_likelihood, len(sample.terms) + 1, len(sample)),
        "restricted_log_likelihood": solution.restricted_log_likelihood,
        **accuracy(sample, solution.squares),
        "sigma": float(np.sqrt(solution.error_variance)),
    }
    return Fit(name, coefficients, statistics)
