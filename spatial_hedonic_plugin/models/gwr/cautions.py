"""Warnings about the places at which the local estimates are missing or rough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...arrays import Points, Vector
from .local import Setting
from .surface import DROPPED, ON_BOUND, THIN


def location_warnings(setting: Setting, table: pd.DataFrame, points: Points, widest: float) -> Iterator[str]:
    distances = setting.surroundings.tree.query(points[np.isfinite(points).all(axis=1)])[0]
    counts = {
        "have no estimates, and are left out of the means": table["b_intercept"].isna().sum(),
        "are farther from every row than any row's bandwidth, so estimates there are extrapolated": np.sum(
            (distances > widest) & table["b_intercept"][np.isfinite(points).all(axis=1)].notna().to_numpy()
        ),
    }
    for meaning, count in counts.items():
        if count:
            yield f"{count:,} of the {len(table):,} other places {meaning}."


def flag_warnings(flags: Vector, setting: Setting) -> Iterator[str]:
    meanings = {
        DROPPED: "a term does not vary nearby or too few rows are in reach, so a coefficient or its error is empty",
        THIN: "few rows carry the weight, so the estimates are rough"
        + ", and rho tends to be too low" * bool(setting.lag),
        ON_BOUND: "rho is on its bound",
    }
    for bit, meaning in meanings.items():
        count = np.count_nonzero(flags.astype(int) & bit)
        if count:
            yield f"At {count:,} of {len(flags):,} rows {meaning} (the field flag includes {bit})."
