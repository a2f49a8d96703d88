"""What correlated residuals cost: the national models, Tokyo's 40 years, and a million simulated sales.

BENCH_ROWS sets the number of simulated sales.
"""

from __future__ import annotations

import os
import time
from typing import Any

import numpy as np
import pandas as pd

from spatial_hedonic_plugin import build_networks, fit_network_model, fit_network_models, make_samples, simulate_city
from spatial_hedonic_plugin.progress import stoppable

from .data import read_japanese
from .measure import run_python, show, timed
from .network import five_models
from .network_recovery import sample_and_networks

MAX_TIMES_PUBLISHED = 10
MAX_NATIONAL_MEGABYTES = 1024
MAX_MEGABYTES = 4096
YEARS = range(1983, 2023)


def large_city(rows: int) -> dict[str, Any]:
    sample, networks = sample_and_networks(simulate_city(sales=rows, correlated_residuals=True))

    def work() -> dict[str, Any]:
        calls = [time.perf_counter()]

        def check_cancelled(*_: float) -> None:
            calls.append(time.perf_counter())

        with stoppable(check_cancelled):  # as a tool does
            result = fit_network_model(sample, networks, progress=check_cancelled)
        return {"residuals": result.details["residuals"], "chosen": result.chosen.name, "wait": np.diff(calls).max()}

    return timed(work, repeats=1)


def tokyo_years() -> dict[str, Any]:
    """Each year's mean effect and range, with correlated residuals and as published."""
    sites, points = read_japanese("tokyo.gpkg", "landprice_2022")
    stations, station_points = read_japanese("tokyo.gpkg", "stations")
    line_fields, lines = read_japanese("tokyo.gpkg", "lines")
    networks = build_networks(stations, np.vstack(station_points), lines=lines, line_fields=line_fields)
    first, *others = (f"price_{year}" for year in YEARS)
    fields = {"log_predictors": ["area_m2"], "categories": ["use"]}
    samples = make_samples(sites, np.vstack(points), target=first, other_targets=others, **fields)

    def work() -> dict[str, Any]:
        rows = []
        for result in fit_network_models(samples, networks, placebos=0).results:
            row = {"target": result.sample.target, "sites": len(result.sample)}
            for name, fit in (("", vars(result.fits[-1])), ("published ", result.details["published"]["fits"][-1])):
                row[f"{name}effect"] = fit["coefficients"]["network[all]"]["estimate"]
                row[f"{name}range"] = fit["statistics"]["range[all]"]
            rows.append(row)
        return {"rows": rows}

    return timed(work, repeats=1)


def _verdict(value: float, most: float) -> str:
    return f"at most {most:,}: {'met' if value <= most else 'missed'}"


def national() -> None:
    published = run_python(five_models, "independent")
    default = run_python(five_models, "automatic")
    times = default.seconds / published.seconds
    show("The national models as published", published)
    show("By default, with 99 placebos for each network", default)
    print(f"  {times:.1f} times as long ({_verdict(times, MAX_TIMES_PUBLISHED)})")
    print(f"  memory ({_verdict(default.megabytes, MAX_NATIONAL_MEGABYTES)})")


def growth() -> None:
    rows = int(os.environ.get("BENCH_ROWS", 1_000_000))
    small = run_python(large_city, rows // 10)
    large = run_python(large_city, rows)
    show(f"{rows // 10:,} sales, {small.answer['residuals']}, {small.answer['chosen']}", small)
    show(f"{rows:,} sales, {large.answer['residuals']}, {large.answer['chosen']}", large)
    print(f"  {large.seconds / small.seconds:.1f} times as long; memory ({_verdict(large.megabytes, MAX_MEGABYTES)})")
    print(f"  cancelling waits up to {large.answer['wait']:.1f} s")


def tokyo() -> None:
    run = run_python(tokyo_years)
    show(f"Tokyo's railways, {len(YEARS)} years", run)
    print(pd.DataFrame(run.answer["rows"]).to_string(index=False, float_format="{:.2f}".format))


def main() -> None:
    national()
    tokyo()
    growth()
