"""The lag and error models by maximum likelihood, against spatialreg's sparse LU; and 250,000 points."""

from __future__ import annotations

from typing import Any

import numpy as np

from spatial_hedonic_plugin import Neighbours, Sample, fit_spatial_regression, make_sample, simulate_city

from .data import for_peer, lucas
from .measure import run_python, run_r, show, timed


def _fit(sample: Sample, model: str) -> dict[str, Any]:
    table = fit_spatial_regression(sample, Neighbours.nearest(8), model=model).coefficients
    return {column: table[column].tolist() for column in ("estimate", "std_error")}


def on_lucas(model: str) -> dict[str, Any]:
    sample = lucas()
    return timed(lambda: _fit(sample, model))


def on_many(rows: int, model: str) -> dict[str, Any]:
    city = simulate_city(sales=rows)
    fields = {"predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
    sample = make_sample(city.sales, city.coordinates, target="price", **fields)
    return timed(lambda: _fit(sample, model), repeats=1)


def main() -> None:
    for model in ("lag", "error"):
        ours, peer = run_python(on_lucas, model), run_r("spatialreg", "autoregressive.R", for_peer(lucas()), model)
        show(f"Lucas County, {model}, with neighbours, tests and effects", ours, "spatialreg", peer)
        for key, values in ours.answer.items():
            print(f"  {key}: differs by up to {np.abs(np.divide(values, peer.answer[key]) - 1).max():.1e}")
    show("250,000 points, five models and the choice", run_python(on_many, 250_000, "auto"))
