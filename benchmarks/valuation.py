"""The held-out error of `valuation` on its defaults, against gradient boosting with coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from spatial_hedonic_plugin import Model, fit_valuation, make_sample

from .data import data_file, for_peer, read_japanese
from .measure import run_peer, run_python, timed

MARKETS = {
    "Lucas County": {"predictors": ["age", "tla", "lotsize", "rooms", "beds", "baths", "syear"]},
    "Japan": {"predictors": ["station_dist_m", "area_m2", "far_pct"], "categories": ["use"]},
}


def market(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    if name == "Japan":
        sites, points = read_japanese("japan_landprice_2013.gpkg", "landprice")
        return sites, np.vstack(points)
    sales = pd.read_csv(data_file("lucas.csv"))
    return sales, sales[["x", "y"]].to_numpy()


def held_out(sales: pd.DataFrame, points: np.ndarray, **fields: Any) -> dict[str, Any]:
    """With rows 0, 5, 10, … held out."""
    held = np.arange(len(sales)) % 5 == 0
    model = Model.of(fit_valuation(make_sample(sales[~held], points[~held], target="price", **fields)))
    values = model.predict(sales[held].drop(columns="price"), points[held])
    prices = sales["price"][held]
    return {
        "rmse": float(np.sqrt(np.mean(np.log(prices / values["value"]).to_numpy() ** 2))),
        "covered": float(prices.between(values["value_low"], values["value_high"]).mean()),
    }


def on_market(name: str) -> dict[str, Any]:
    sales, points = market(name)
    return timed(lambda: held_out(sales, points, **MARKETS[name]), repeats=1)


def main() -> None:
    for name, fields in MARKETS.items():
        ours = run_python(on_market, name)
        peer = run_peer("boosting.py", for_peer(make_sample(*market(name), target="price", **fields)))
        print(
            f"{name}: RMSE {ours.answer['rmse']:.4f} against {peer.answer['rmse']:.4f}; 90% intervals cover "
            f"{ours.answer['covered']:.1%}; {ours.seconds:.1f} s, {ours.megabytes:.0f} MB"
        )
