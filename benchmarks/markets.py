"""Real markets, and made-up station systems to put into them."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from spatial_hedonic_plugin import Sample, make_sample

from .data import data_file, read_japanese

METRES_PER_DEGREE = 111_200
SALES = 8000  # of a larger market
PREMIUM = 0.3
PREMIUM_SD = 0.05  # between stations


class Market(NamedTuple):
    sample: Callable[[], Sample]
    planted_range: float  # metres


def _prefectures(codes: str) -> Sample:
    """Without the remote islands."""
    sites, points = read_japanese("japan_landprice_2013.gpkg", "landprice", f"pref_code IN ({codes})")
    places = np.vstack(points)
    mainland = (places[:, 1] > -120_000) | (places[:, 0] < 0)
    fields = {"log_predictors": ["station_dist_m"], "categories": ["use"]}
    return make_sample(sites[mainland], places[mainland], target="price", **fields)


def _wards() -> Sample:
    sites, points = read_japanese("tokyo.gpkg", "wards_2006_sites")
    return make_sample(
        sites, np.vstack(points), target="price_2006", log_predictors=["station_dist_m", "dist_tokyo_sta_m"]
    )


def _lucas() -> Sample:
    sales = pd.read_csv(data_file("lucas.csv")).sample(SALES, random_state=1)
    fields = {"predictors": ["age", "rooms", "syear"], "log_predictors": ["tla", "lotsize"]}
    return make_sample(sales, sales[["x", "y"]].to_numpy(), target="price", **fields)


def in_metres(degrees: np.ndarray, latitude: float) -> np.ndarray:
    return np.asarray(degrees) * METRES_PER_DEGREE * [np.cos(np.radians(latitude)), 1]


def _seattle() -> Sample:
    sales = pd.read_csv(data_file("seattle.csv"), parse_dates=["sale_date"]).sample(SALES, random_state=1)
    sales["years"] = (sales["sale_date"] - sales["sale_date"].min()).dt.days / 365.25
    fields = {"predictors": ["bldg_grade", "age", "wfnt", "years"], "log_predictors": ["tot_sf", "lot_sf"]}
    return make_sample(sales, in_metres(sales[["longitude", "latitude"]], 47.6), target="sale_price", **fields)


def sao_paulo() -> Sample:
    """Without the flats whose coordinates are outside the city."""
    flats = pd.read_csv(data_file("saopaulo.csv")).query("-24 < Latitude < -23.3 and -46.9 < Longitude < -46.3")
    fields = {"predictors": ["Rooms", "Parking", "Suites", "Swimming Pool"], "log_predictors": ["Size"]}
    return make_sample(flats, in_metres(flats[["Longitude", "Latitude"]], -23.55), target="Price", **fields)


def _melbourne() -> Sample:
    sales = pd.read_csv(data_file("melbourne.csv")).sample(SALES, random_state=1)
    fields = {"predictors": ["Rooms", "Bathroom"], "categories": ["Type"]}
    return make_sample(sales, in_metres(sales[["Longtitude", "Lattitude"]], -37.8), target="Price", **fields)


def _sendai() -> Sample:
    sites, points = read_japanese("sendai.gpkg", "landprice_2013")
    return make_sample(
        sites, np.vstack(points), target="price", log_predictors=["dist_sendai_sta_m"], categories=["use"]
    )


MARKETS = {
    "Kanto": Market(lambda: _prefectures("'11', '12', '13', '14'"), 2000),
    "Tokyo wards": Market(_wards, 600),
    "Lucas": Market(_lucas, 600),
    "Seattle": Market(_seattle, 600),
    "São Paulo": Market(sao_paulo, 600),
    "Kansai": Market(lambda: _prefectures("'26', '27', '28', '29'"), 2000),
    "Melbourne": Market(_melbourne, 600),
    "Sendai": Market(_sendai, 600),
}


def made_up_stations(sites: np.ndarray, rng: np.random.Generator, count: int = 30) -> np.ndarray:
    """Near random sites, and so in the towns, where real stations would be."""
    places = np.unique(sites, axis=0)
    spacing = np.median(cKDTree(places).query(places, 9)[0][:, -1])
    return sites[rng.choice(len(sites), count, replace=False)] + rng.normal(0, spacing, (count, 2))


def with_premium(sample: Sample, stations: np.ndarray, metres: float, rng: np.random.Generator) -> Sample:
    """The real prices, with a premium planted at these stations."""
    distance, station = cKDTree(stations).query(sample.coordinates)
    effects = rng.normal(PREMIUM, PREMIUM_SD, len(stations))
    return replace(sample, response=sample.response + np.exp(-distance / metres) * effects[station])
