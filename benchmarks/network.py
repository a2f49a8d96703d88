"""The five national network models as published, against spmoran's eigenvectors and one plain RE-ESF."""

from __future__ import annotations

from typing import Any

import numpy as np

from spatial_hedonic_plugin import Sample, build_networks, fit_network_model, make_sample

from .data import read_japanese
from .measure import run_python, timed
from .spmoran import beside_spmoran

HONSHU_AND_KYUSHU = "pref_code BETWEEN '02' AND '35' OR pref_code BETWEEN '40' AND '46'"


def national_sample() -> Sample:
    sites, points = read_japanese("japan_landprice_2013.gpkg", "landprice", HONSHU_AND_KYUSHU)
    return make_sample(sites, np.vstack(points), target="price", log_predictors=["station_dist_m"], categories=["use"])


def five_models(residuals: str) -> dict[str, Any]:
    sample = national_sample()
    stations, points = read_japanese("shinkansen.gpkg", "stations", "open_2013 = 1")
    line_fields, lines = read_japanese("shinkansen.gpkg", "lines", "open_2013_ml = 1")

    def work() -> dict[str, Any]:
        networks = build_networks(
            stations.rename(columns={"major_ml": "major"}),
            np.vstack(points),
            station_id="name",
            station_size="pax_all_2013",
            networks=["major"],
            lines=lines,
            line_fields=line_fields,
            speed_field="max_kmh_ml",
        )
        fits = fit_network_model(sample, networks, residuals=residuals).fits
        return {fit.name: dict(fit.statistics) for fit in fits}

    return timed(work)


def main() -> None:
    ours = run_python(five_models, "independent")
    beside_spmoran(
        "Networks, five models, range searches and profiles, against one model", ours, "re_esf.R", national_sample()
    )
    for name, statistics in ours.answer.items():
        ranges = "".join(f", {key} {value:,.0f} m" for key, value in statistics.items() if key.startswith("range["))
        print(f"  {name}: -2 log L {-2 * statistics['log_likelihood']:,.0f}, BIC {statistics['bic']:,.0f}{ranges}")
