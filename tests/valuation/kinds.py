"""One small model of each kind, on one small town."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

import spatial_hedonic_plugin as sh

TOWN = sh.simulate_city(sales=1200, seed=2)
SALES = TOWN.sales[["price", "floor_area", "age", "use"]].assign(
    side=np.where(TOWN.coordinates[:, 0] < 0, "west", "east")
)
FIELDS = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
NEAREST = sh.Neighbours.nearest(6)


def networks(stations=TOWN.stations, tiers=("major",)):
    routes = {"lines": TOWN.lines, "line_fields": TOWN.line_fields, "speed_field": "speed_kmh"}
    return sh.build_networks(
        stations,
        TOWN.station_coordinates,
        station_id="name",
        station_size="passengers",
        networks=tiers,
        **routes,
    )


def promotion(model):
    """The scenario in which one local station becomes major, and another doubles in size."""
    stations = TOWN.stations.copy()
    first, second = stations.index[~stations["major"]][:2]
    stations.loc[first, "major"] = True
    stations.loc[second, "passengers"] *= 2
    return sh.station_scenario(model, SALES, TOWN.coordinates, networks(stations), value="price")


KINDS = {
    "diagnose": lambda sample: sh.diagnose(sample, NEAREST),
    "lag": lambda sample: sh.fit_spatial_regression(sample, NEAREST, model="durbin", regime="side"),
    "error": lambda sample: sh.fit_spatial_regression(sample, sh.Neighbours.band(2500), model="error"),
    "gwr": lambda sample: sh.fit_gwr(sample, global_terms=["use"]),
    "gwr_lag": lambda sample: sh.fit_gwr(
        sample, bandwidth=200, spatial_lag=NEAREST, regime="side", global_terms=["use"]
    ),
    "esf": lambda sample: sh.fit_esf(
        sample, varying=["age"], force_varying=True, smooth=["age"], groups=["side"], eigenvectors=20
    ),
    "lasso": lambda sample: sh.fit_esf(sample, estimator="lasso", varying=["age"]),
    "quantile": lambda sample: sh.fit_quantiles(sample, quantiles=[0.25, 0.5], varying=["age"], eigenvectors=10),
    "networkmodel": lambda sample: sh.fit_network_model(sample, networks(), choose="full", eigenvectors=20),
    "valuation": lambda sample: sh.fit_valuation(sample, networks(), eigenvectors=20),
}


@cache
def fitted(kind, rows=300):
    """The result on the town's first `rows` sales."""
    return KINDS[kind](sh.make_sample(SALES[:rows], TOWN.coordinates[:rows], labels=["side"], **FIELDS))


def _blocks_of_flats():
    """The town's first 400 sales and 200 more on the same spots, with residuals that neighbours share."""
    random = np.random.default_rng(0)
    rows = random.permutation(np.append(np.arange(400), np.arange(200) % 100))
    places = TOWN.coordinates[:400]
    shared = np.linalg.cholesky(np.exp(-cdist(places, places) / 1000)) @ random.normal(0, 0.25, 400)
    factors = np.exp(shared[rows] + 0.06 * random.standard_t(4, len(rows)))
    flats = SALES.iloc[rows].reset_index(drop=True)
    return flats.assign(price=flats["price"] * factors), places[rows]


FLATS, FLAT_PLACES = _blocks_of_flats()
CORRELATED = {"residuals": "correlated", "eigenvectors": 8}
CORRELATED_KINDS = {
    "esf_correlated": lambda sample, **more: sh.fit_esf(
        sample, varying=["age"], force_varying=True, smooth=["age"], groups=["side"], **CORRELATED, **more
    ),
    "networkmodel_correlated": lambda sample, **more: sh.fit_network_model(
        sample,
        networks(),
        ranges={"major": 2500},
        choose="full",
        varying=["age"],
        groups=["side"],
        placebos=19,
        **CORRELATED,
        **more,
    ),
    "valuation_correlated": lambda sample: sh.fit_valuation(sample, networks(tiers=()), eigenvectors=8),
}


@cache
def fitted_to_flats(kind, **options):
    return CORRELATED_KINDS[kind](sh.make_sample(FLATS, FLAT_PLACES, labels=["side"], **FIELDS), **options)
