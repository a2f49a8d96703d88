"""The bias of the local rho at narrow bandwidths, in a city of Sendai's size where rho is 0.45 everywhere."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from spatial_hedonic_plugin import Neighbours, Sample, fit_gwr, make_sample

RHO = 0.45
CITIES = 30


def lag_city(rows: int, seed: int, swing: float = 0.0) -> tuple[Sample, np.ndarray]:
    """Sites that thin out from a centre, and their rho, which rises by twice `swing` from west to east."""
    random = np.random.default_rng(seed)
    points = random.normal(0, 4000, (rows, 2))
    x = random.normal(size=(rows, 2))
    rho = RHO + swing * np.tanh(points[:, 0] / 3000)
    filter_ = sparse.identity(rows) - sparse.diags(rho) @ Neighbours.nearest(6).weights(points).matrix
    price = np.exp(spsolve(filter_.tocsc(), 1 + x @ [0.3, -0.2] + random.normal(0, 0.3, rows)))
    frame = pd.DataFrame({"price": price, "a": x[:, 0], "b": x[:, 1]})
    return make_sample(frame, points, target="price", predictors=["a", "b"]), rho


def main() -> None:
    samples = [lag_city(479, seed)[0] for seed in range(CITIES)]
    for bandwidth in (750, 1500, 3000, 6000):
        options = {"kernel": "fixed_gaussian", "bandwidth": bandwidth, "spatial_lag": Neighbours.nearest(6)}
        rows = pd.concat(fit_gwr(sample, **options).columns for sample in samples)
        known = rows.dropna(subset=["b_rho"])
        covered = np.mean(np.abs(known["b_rho"] - RHO) < 1.96 * known["se_rho"])
        print(
            f"h = {bandwidth:,} m: median effective rows {rows['effective_n'].median():.0f}, mean rho "
            f"{known['b_rho'].mean():.2f}, covered {covered:.0%}, flagged {np.mean(rows['flag'] > 0):.0%}"
        )
