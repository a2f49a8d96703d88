"""How well the network model recovers the truth over many simulated cities. Takes a few minutes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spatial_hedonic_plugin import (
    Result,
    Sample,
    build_networks,
    fit_network_model,
    make_sample,
    simulate_city,
)
from spatial_hedonic_plugin.network.city import City
from spatial_hedonic_plugin.network.networks import Networks

CITIES = 200


def sample_and_networks(city: City) -> tuple[Sample, Networks]:
    sample = make_sample(
        city.sales, city.coordinates, target="price", predictors="age", log_predictors="floor_area", categories="use"
    )
    networks = build_networks(
        city.stations,
        city.station_coordinates,
        station_id="name",
        station_size="passengers",
        networks=["major"],
        lines=city.lines,
        line_fields=city.line_fields,
        speed_field="speed_kmh",
    )
    return sample, networks


def fit_city(city: City, choose: str) -> Result:
    return fit_network_model(*sample_and_networks(city), choose=choose)


def comparisons(city: City, result: Result) -> Iterator[tuple[str, float, float, float]]:
    """Each quantity's truth, its estimate, and whether the 95% interval holds the truth."""
    for term, truth in city.truth["coefficients"].items():
        row = result.chosen.coefficients[term]
        yield term, truth, row["estimate"], row["low"] <= truth <= row["high"]
    for name in ("major", "all"):
        truth = city.truth[f"range[{name}]"]
        statistics = result.statistics
        missed = statistics[f"range_low[{name}]"] > truth or statistics[f"range_high[{name}]"] < truth
        yield f"range[{name}]", truth, statistics[f"range[{name}]"], not missed
        stations = result.tables["stations"].query("network == @name")
        true = city.stations.set_index("name").loc[stations["station"], f"true_effect_{name}"].to_numpy()
        covered = np.mean(np.abs(stations["effect"] - true) <= 1.96 * stations["se_effect"])
        yield f"each station's effect, {name}", true.mean(), stations["effect"].mean(), covered


def main(cities: int = CITIES) -> None:
    rows = []
    best = []
    without = []
    for seed in range(cities):
        city = simulate_city(seed=seed)
        result = fit_city(city, "full")
        rows += comparisons(city, result)
        best.append(min(result.fits, key=lambda fit: fit.statistics["bic"]).name)
        without.append(fit_city(simulate_city(seed=seed, network_effects=False), "bic").chosen.name)
    table = pd.DataFrame(rows, columns=["quantity", "truth", "estimate", "covered"]).astype({"covered": float})
    summary = table.groupby("quantity", sort=False).agg(
        truth=("truth", "mean"), mean=("estimate", "mean"), sd=("estimate", "std"), covered=("covered", "mean")
    )
    print(summary.to_string(float_format="{:.4g}".format))
    print("Chosen with network effects:", pd.Series(best).value_counts().to_dict())
    print("Chosen without any:", pd.Series(without).value_counts().to_dict())
