"""Bandwidth search and fit on 5,000 Lucas County sales, against mgwr; the local lag; a grid; and 100,000 points."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spatial_hedonic_plugin import Neighbours, Sample, fit_gwr

from .data import for_peer, lucas
from .gwr_recovery import lag_city
from .measure import agree, run_peer, run_python, show, timed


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


def check(ours: dict[str, Any], peers: dict[str, Any]) -> None:
    """The two searches may end a few rows apart, so the fits are compared at mgwr's bandwidth."""
    for name, answer in (("here", ours), ("mgwr", peers)):
        print(f"  {name}: {answer['bandwidth']:.0f} rows, AICc {answer['aicc']:.2f}")
    result = fit_gwr(some_of_lucas(), bandwidth=peers["bandwidth"])
    agree("AICc at mgwr's bandwidth", result.statistics["aicc"], peers["aicc"], 1e-6)
    for key, name in (("b", "All local coefficients"), ("se", "Their standard errors")):
        agree(name, result.columns.filter(regex=f"^{key}_"), peers[key], 1e-6)
    if ours["aicc"] > result.statistics["aicc"] + 1e-6:
        raise SystemExit("The search found a worse bandwidth than mgwr's.")


def on_a_grid(side: int) -> dict[str, Any]:
    sample = some_of_lucas()
    result = fit_gwr(sample)
    axes = np.linspace(sample.coordinates.min(axis=0), sample.coordinates.max(axis=0), side).T
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return timed(lambda: {"cells": len(result.at(cells))}, repeats=1)


def main() -> None:
    ours = run_python(search_and_fit, 0, False)
    peer = run_peer("mgwr_search.py", for_peer(some_of_lucas()))
    show("5,000 sales, search and fit", ours, "mgwr", peer)
    check(ours.answer, peer.answer)
    lagged = run_python(search_and_fit, 0, True)
    show(f"With a local lag ({lagged.seconds / ours.seconds:.1f} times as long)", lagged)
    show("The plain fit at 250,000 other places", run_python(on_a_grid, 500))
    for lag in (False, True):
        small, large = (run_python(search_and_fit, rows, lag) for rows in (10_000, 100_000))
        show(f"100,000 points{', with a local lag' * lag}", large)
        print(
            f"  {large.seconds / small.seconds:.1f} times as long as 10,000, with a bandwidth of "
            f"{large.answer['bandwidth']:,.0f} rows against {small.answer['bandwidth']:,.0f}"
        )
