"""Warnings about the bandwidth found, and the places at which the local estimates are missing or rough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...arrays import Points, Vector
from ...language import tr
from .bandwidth_search import BandwidthSearch
from .local_estimates import DROPPED, FEW_ROWS, ON_BOUND
from .local_regression import GwrProblem

NEAR_LIMIT = 0.01  # a bandwidth within this share of an end of the search is at that end


def search_warnings(search: BandwidthSearch, beats_global: bool) -> Iterator[str]:
    """For a best bandwidth at an end of the search. Even the widest is local, and can beat the global model."""
    widest = search.best >= (1 - NEAR_LIMIT) * search.widest
    if widest and beats_global:
        yield tr("The widest bandwidth scores best, so coefficients vary only broadly, across the whole area.")
    elif widest:
        yield tr(
            "The widest bandwidth scores best, so coefficients show little sign of varying. A global model is enough."
        )
    elif search.best <= (1 + NEAR_LIMIT) * search.narrowest:
        yield tr("The narrowest bandwidth scores best. That often means repeated rows, or a missing predictor.")


def location_warnings(problem: GwrProblem, table: pd.DataFrame, points: Points, widest: float) -> Iterator[str]:
    """For the user's other places. `widest` is the largest bandwidth of any row, in metres."""
    estimated = table["b_intercept"].notna().to_numpy()
    total = len(table)
    if count := np.count_nonzero(~estimated):
        yield tr(
            "{count:,} of the {total:,} other places have no estimates, and are left out of the means.",
            count=count,
            total=total,
        )
    if count := np.count_nonzero(problem.site_index.tree.query(points[estimated])[0] > widest):
        yield tr(
            "{count:,} of the {total:,} other places are farther from every row than any row's bandwidth, so "
            "estimates there are extrapolated.",
            count=count,
            total=total,
        )


def flag_warnings(flags: Vector, problem: GwrProblem) -> Iterator[str]:
    meanings = {
        DROPPED: tr(
            "a term does not vary nearby or too few rows are near, so a coefficient or standard error is empty"
        ),
        FEW_ROWS: tr("the local fit uses few rows, so the estimates are rough, and rho tends to be too low")
        if problem.lag
        else tr("the local fit uses few rows, so the estimates are rough"),
        ON_BOUND: tr("rho is on its bound"),
    }
    for bit, meaning in meanings.items():
        if count := np.count_nonzero(flags.astype(int) & bit):
            yield tr(
                "At {count:,} of {rows:,} rows {meaning} (the field flag includes {bit}).",
                count=count,
                rows=len(flags),
                meaning=meaning,
                bit=bit,
            )
