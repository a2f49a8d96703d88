"""The esf fit with seven varying coefficients, beside its limit: one BLAS pass over its cross-products.

BENCH_ROWS sets the size.
"""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from scipy.linalg import blas

from spatial_hedonic_plugin import fit_esf, make_sample

from .city import SEVEN_VARYING, VARYING, varied_sales
from .measure import run_python, timed

MAX_PASSES = 2.5
CHUNK = 10_000


def fit(rows: int) -> dict[str, Any]:
    sales, points = varied_sales(rows)
    sample = make_sample(sales, points, target=SEVEN_VARYING["TARGET"], predictors=VARYING)

    def work() -> dict[str, Any]:
        eigenvectors = fit_esf(sample, varying=VARYING).statistics["eigenvectors"]
        return {"columns": len(sample.terms) * (eigenvectors + 1) + 1}

    return timed(work, repeats=1)


def one_pass(rows: int, columns: int) -> dict[str, Any]:
    """The symmetric product alone, on numbers that are already in memory."""
    chunk = np.random.default_rng(0).normal(size=(CHUNK, columns)).T
    sums = np.zeros((columns, columns), order="F")

    def work() -> dict[str, Any]:
        for _ in range(rows // CHUNK):
            blas.dsyrk(1.0, chunk, beta=1.0, c=sums, lower=True, overwrite_c=True)
        return {}

    return timed(work, repeats=1)


def main() -> None:
    rows = int(os.environ.get("BENCH_ROWS", 1_000_000))
    ours = run_python(fit, rows)
    limit = run_python(one_pass, rows, ours.answer["columns"])
    passes = ours.seconds / limit.seconds
    print(
        f"{rows:,} rows by {ours.answer['columns']:,} columns: the fit {ours.seconds:.1f} s, {ours.megabytes:,.0f} MB; "
        f"one pass {limit.seconds:.1f} s; {passes:.2f} passes "
        f"(at most {MAX_PASSES}: {'met' if passes <= MAX_PASSES else 'missed'})"
    )
