"""Warnings about the bandwidth found, and the places at which the local estimates are missing or rough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...arrays import Points, Vector
from ...language import tr
from .bandwidth import BandwidthSearch
from .local_regression import GwrProblem
from .surface import DROPPED, ON_BOUND, THIN


def search_warnings(search: BandwidthSearch, beats_global: bool) -> Iterator[str]:
    """Even the widest kernel is local, and can do far better than the global model."""
    widest = search.best >= 0.99 * search.widest
    if widest and beats_global:
        yield tr("The widest bandwidth scores best, so coefficients vary only broadly, across the whole area.")
    elif widest:
        yield tr(
            "The widest bandwidth scores best, so coefficients show little sign of varying. A global model will do."
        )
    elif search.best <= 1.01 * search.narrowest:
        yield tr("The narrowest bandwidth scores best. That often means repeated rows, or a missing predictor.")


def location_warnings(setting: GwrProblem, table: pd.DataFrame, points: Points, widest: float) -> Iterator[str]:
    estimated, total = table["b_intercept"].notna().to_numpy(), len(table)
    if count := np.count_nonzero(~estimated):
        yield tr(
            "{count:,} of the {total:,} other places have no estimates, and are left out of the means.",
            count=count,
            total=total,
        )
    if count := np.count_nonzero(setting.surroundings.tree.query(points[estimated])[0] > widest):
        yield tr(
            "{count:,} of the {total:,} other places are farther from every row than any row's bandwidth, so "
            "estimates there are extrapolated.",
            count=count,
            total=total,
        )


def flag_warnings(flags: Vector, setting: GwrProblem) -> Iterator[str]:
    meanings = {
        DROPPED: tr("a term does not vary nearby or too few rows are in reach, so a coefficient or its error is empty"),
        THIN: tr("few rows carry the weight, so the estimates are rough, and rho tends to be too low")
        if setting.lag
        else tr("few rows carry the weight, so the estimates are rough"),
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
