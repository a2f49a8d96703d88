"""The network model on real prices: it must not keep made-up stations, and a planted premium must come back.

Takes about half an hour on two cores. Other arguments: python -m benchmarks.network_markets SYSTEMS [MARKET...]
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from spatial_hedonic_plugin import Result, Sample, build_networks, fit_network_model

from .markets import MARKETS, PREMIUM, made_up_stations, with_premium

SYSTEMS = 40  # for each market
MAIN_MARKETS = ("Kanto", "Tokyo wards", "Lucas", "Seattle", "São Paulo")
MAJOR_STATIONS = 15  # of the 30, in a system with two tiers
TWO_TIER_SHARE = 4  # one system in so many is also tried with two tiers


@cache
def _sample(market: str) -> Sample:
    return MARKETS[market].sample()


def _fit(sample: Sample, stations: np.ndarray, tiers: Sequence[str] = (), **options: Any) -> Result:
    table = pd.DataFrame({"major": np.arange(len(stations)) < MAJOR_STATIONS})
    return fit_network_model(sample, build_networks(table, stations, networks=tiers), **options)


def _kept(result: Result) -> list[str]:
    return list(result.chosen.details["networks"])


def _published_fits(result: Result) -> list[dict[str, Any]]:
    published = result.details.get("published")
    return published["fits"] if published else [vars(fit) for fit in result.fits]


def _covers(effect: dict[str, float]) -> bool:
    return effect["low"] <= PREMIUM <= effect["high"]


def trial(market: str, seed: int) -> dict[str, Any]:
    """One made-up system: with no effect, with a premium, and perhaps with a premium at only one of two tiers."""
    sample = _sample(market)
    planted_range = MARKETS[market].planted_range
    rng = np.random.default_rng(seed)
    stations = made_up_stations(sample.coordinates, rng)
    with_effect = with_premium(sample, stations, planted_range, rng)
    null = _fit(sample, stations, placebos=19)
    planted = _fit(with_effect, stations, placebos=0)
    effect = planted.fits[-1].coefficients["network[all]"]
    published_effect = _published_fits(planted)[-1]["coefficients"]["network[all]"]
    outcome = {
        "market": market,
        "correlated": null.details["residuals"] == "correlated",
        "no effect: kept": bool(_kept(null)),
        "placebo p ≤ 0.05": null.statistics["placebo_p[all]"] <= 0.05,
        "planted: kept": bool(_kept(planted)),
        "estimate": effect["estimate"],
        "covered": _covers(effect),
        "published, no effect: kept": _published_fits(null)[-1]["chosen"],
        "published estimate": published_effect["estimate"],
        "published covered": _covers(published_effect),
    }
    if seed % TWO_TIER_SHARE == 0:
        at_major = with_premium(sample, stations[:MAJOR_STATIONS], planted_range, rng)
        for tier, prices in (("all", with_effect), ("major", at_major)):
            kept = _kept(_fit(prices, stations, ["major"], placebos=0))
            outcome[f"premium at {tier}: that tier kept"] = tier in kept
            outcome[f"premium at {tier}: the other kept"] = bool(set(kept) - {tier})
    return outcome


def main(systems: int = SYSTEMS, markets: Sequence[str] = MAIN_MARKETS) -> None:
    _sample(markets[0])  # stops here if there are no data
    cases = [(market, seed) for market in markets for seed in range(systems)]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(trial, *zip(*cases))).set_index("market").astype(float)
    summary = table.groupby("market", sort=False).mean()
    summary.loc["All"] = table.mean()
    print(summary.T.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:] or MAIN_MARKETS)
