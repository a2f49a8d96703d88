"""One small model of each kind, on one small town."""

from functools import cache

import numpy as np

import spatial_hedonic_plugin as sh

TOWN = sh.simulate_city(sales=1200, seed=2)
SALES = TOWN.sales[["price", "floor_area", "age", "use"]].assign(
    side=np.where(TOWN.coordinates[:, 0] < 0, "west", "east")
)
FIELDS = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
NEAREST = sh.Neighbours.nearest(6)


def networks():
    routes = {"lines": TOWN.lines, "line_fields": TOWN.line_fields, "speed_field": "speed_kmh"}
    return sh.build_networks(
        TOWN.stations,
        TOWN.station_coordinates,
        station_id="name",
        station_size="passengers",
        networks=["major"],
        **routes,
    )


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
