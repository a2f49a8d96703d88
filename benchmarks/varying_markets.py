"""Whether `esf` tells a constant coefficient from one that varies, with independent and with correlated residuals.

The made-up predictor is shared by neighbours, as the attributes of a block or a street are.
"""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from spatial_hedonic_plugin import Sample, fit_esf, make_sample
from spatial_hedonic_plugin.data.terms import Term

from .markets import MARKETS

TRIALS = {"Simulated blocks": 40, "São Paulo": 10, "Tokyo wards": 10, "Lucas": 10}
COEFFICIENT = 0.1
SALES_PER_CLUSTER = 5
EIGENVECTORS = 100


def _blocks(rng: np.random.Generator) -> Sample:
    """300 blocks of 5 flats, which share an error."""
    points = np.repeat(rng.uniform(0, 10_000, (300, 2)), 5, axis=0)
    errors = np.repeat(rng.normal(0, 0.2, 300), 5) + rng.normal(0, 0.1, 1500)
    return make_sample(
        pd.DataFrame({"price": np.exp(12 + np.sin(points[:, 0] / 2000) / 3 + errors)}), points, target="price"
    )


def trial(market: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    sample = MARKETS[market].sample() if market in MARKETS else _blocks(rng)
    points = sample.coordinates
    centres = points[rng.choice(len(points), len(points) // SALES_PER_CLUSTER, replace=False)]
    predictor = rng.normal(size=len(centres))[cKDTree(centres).query(points)[1]]
    term = Term("number", "made_up")
    sample = replace(sample, design=np.column_stack([sample.design, predictor]), terms=(*sample.terms, term))
    eastwards = 2 * pd.Series(points[:, 0]).rank(pct=True).to_numpy() - 1

    outcomes = []
    for residuals in ("independent", "correlated"):
        options = {"varying": ["made_up"], "residuals": residuals, "eigenvectors": EIGENVECTORS}
        constant = fit_esf(replace(sample, response=sample.response + COEFFICIENT * predictor), **options)
        varying = fit_esf(
            replace(sample, response=sample.response + COEFFICIENT * (1 + eastwards) * predictor), **options
        )
        row = constant.chosen.coefficients["made_up"]
        outcomes.append(
            {
                "market": market,
                "residuals": residuals,
                "warned": any("correlated" in warning for warning in constant.warnings),
                "constant: called varying": constant.chosen.name == "svc",
                "covered": row["low"] <= COEFFICIENT <= row["high"],
                "varying: found": varying.chosen.name == "svc",
            }
        )
    return outcomes


def main() -> None:
    MARKETS["Lucas"].sample()  # stops here if there are no data
    cases = [(market, seed) for market, count in TRIALS.items() for seed in range(count)]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame([outcome for outcomes in pool.map(trial, *zip(*cases)) for outcome in outcomes])
    print(table.groupby(["market", "residuals"], sort=False).mean().to_string(float_format="{:.2f}".format))
