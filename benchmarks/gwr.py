"""Bandwidth search and fit on 5,000 Lucas County sales, against mgwr; the local lag; and 100,000 points."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spatial_hedonic_plugin import Neighbours, Sample, fit_gwr

from .data import for_peer, lucas
from .gwr_recovery import lag_city
from .measure import run_peer, run_python, show, timed


def some_of_lucas() -> Sample:
    whole = lucas()
    rows = np.sort(np.random.default_rng(0).choice(len(whole), 5000, replace=False))
    return replace(
        whole, response=whole.response[rows], design=whole.design[rows], coordinates=whole.coordinates[rows], rows=rows
    )


def search_and_fit(rows: int, lag: bool) -> dict[str, Any]:
    sample = lag_city(rows, 0, swing=0.3)[0] if rows else some_of_lucas()
    neighbours = Neighbours.nearest(8) if lag else None
    return timed(lambda: fit_gwr(sample, spatial_lag=neighbours).statistics, repeats=1 if rows else 3)


def main() -> None:
    ours, peer = run_python(search_and_fit, 0, False), run_peer("mgwr_search.py", for_peer(some_of_lucas()))
    show("5,000 sales, search and fit", ours, "mgwr", peer)
    for name, run in (("here", ours), ("mgwr", peer)):
        print(f"  {name}: {run.answer['bandwidth']:.0f} rows, AICc {run.answer['aicc']:.2f}")
    lagged = run_python(search_and_fit, 0, True)
    show(f"With a local lag ({lagged.seconds / ours.seconds:.1f} times as long)", lagged)
    for lag in (False, True):
        show(f"100,000 points{', with a local lag' * lag}", run_python(search_and_fit, 100_000, lag))
