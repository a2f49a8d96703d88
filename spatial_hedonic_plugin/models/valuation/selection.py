"""Rules that choose the terms of a valuation model: logarithms, curves and candidates for varying coefficients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from ...arrays import Vector
from ...data.rank import independent_columns
from ...data.sample import Sample
from ...data.terms import Term
from ...solvers.least_squares import LeastSquares

MIN_SKEWNESS = 1.0  # a predictor is logged only above this
MIN_VALUES_TO_LOG = 11  # with fewer different values, a predictor is usually a count or a grade
MIN_ROWS_FOR_CURVES = 60
DF_PER_CURVE = 12  # residual degrees of freedom
MIN_VALUES_FOR_CURVE = 4
# A curve needs that many different values among these quantiles too, so that a few outliers cannot supply them.
CENTRAL_QUANTILES = np.linspace(0.03, 0.97, 30)
QUANTILE_DECIMALS = 12  # so that rounding errors do not make equal quantiles differ
ROWS_PER_VARYING = 150
MAX_VARYING = 4


def with_logarithms(sample: Sample) -> Sample:
    """The sample with each right-skewed predictor logged, if that makes it less skewed.

    A predictor is not logged if the design would lose rank. For example, log(width × depth) is the sum of log(width)
    and log(depth).
    """
    terms = list(sample.terms)
    design = sample.design.copy(order="F")
    for position, (term, column) in enumerate(zip(sample.terms, sample.design.T)):
        if term.kind != "number" or column.min() < 0 or len(np.unique(column)) < MIN_VALUES_TO_LOG:
            continue
        log_term = Term("log" if column.min() > 0 else "log1p", term.field)
        log_column = log_term.column(column)
        if stats.skew(column) > max(MIN_SKEWNESS, abs(stats.skew(log_column))):
            design[:, position] = log_column
            if len(independent_columns(design)) == len(terms):
                terms[position] = log_term
            else:
                design[:, position] = column
    return replace(sample, terms=tuple(terms), design=design)


def candidate_fields(sample: Sample) -> tuple[list[str], list[str]]:
    """The fields that get a smooth curve, and those whose coefficients may vary over space.

    Both are the strongest numeric predictors. The number of rows limits how many there are.
    """
    n = len(sample)
    columns = _numeric_columns_by_strength(sample)
    max_curves = (n - len(sample.terms)) // DF_PER_CURVE if n >= MIN_ROWS_FOR_CURVES else 0
    max_varying = min(n // ROWS_PER_VARYING, MAX_VARYING)
    smooth = [field for field, column in columns.items() if _has_values_for_curve(column)]
    return smooth[:max_curves], list(columns)[:max_varying]


def _numeric_columns_by_strength(sample: Sample) -> dict[str, Vector]:
    """The numeric predictors by field, from the largest least-squares |t| to the smallest."""
    ols = LeastSquares(sample.design, sample.response)
    t_values = np.abs(ols.coefficients) / np.sqrt(ols.covariance.diagonal())
    return {
        sample.terms[position].field: sample.design[:, position]
        for position in np.argsort(-t_values)
        if sample.terms[position].kind not in ("intercept", "level")
    }


def _has_values_for_curve(column: Vector) -> bool:
    quantiles = np.quantile(np.sort(column), CENTRAL_QUANTILES).round(QUANTILE_DECIMALS)
    return min(len(np.unique(quantiles)), len(np.unique(column))) >= MIN_VALUES_FOR_CURVE
