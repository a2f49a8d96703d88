"""The national ladder of five models, against spmoran's eigenvectors and one plain RE-ESF."""

from __future__ import annotations

from typing import Any

import numpy as np

from spatial_hedonic_plugin import Sample, build_networks, fit_network_model, make_sample

from .data import for_peer, read_japanese
from .measure import run_python, run_r, show, timed

HONSHU_AND_KYUSHU = "pref_code BETWEEN '02' AND '35' OR pref_code BETWEEN '40' AND '46'"


def national_sample() -> Sample:
    sites, points = read_japanese("japan_landprice_2013.gpkg", "landprice", HONSHU_AND_KYUSHU)
    return make_sample(sites, np.vstack(points), target="price", log_predictors=["station_dist_m"], categories=["use"])


def ladder() -> dict[str, Any]:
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
        fits = fit_network_model(sample, networks).fits
        return {
            "estimate": [row["estimate"] for row in fits[1].coefficients.values()],
            "statistics": {fit.name: dict(fit.statistics) for fit in fits},
        }

    return timed(work)


def main() -> None:
    ours, peer = run_python(ladder), run_r("spmoran", "re_esf.R", for_peer(national_sample()))
    show("Networks, five models, range searches and profiles", ours, "spmoran, one model", peer)
    print(
        "Target (under 1 GB, and no slower):",
        "met" if ours.megabytes < 1024 and ours.seconds <= peer.seconds else "missed",
    )
    gap = np.abs(np.divide(ours.answer["estimate"], peer.answer["estimate"]) - 1).max()
    print(f"SM's coefficients differ by up to {gap:.1%}, each side having its own knots and kernel range.")
    for name, statistics in ours.answer["statistics"].items():
        ranges = "".join(f", {key} {value:,.0f} m" for key, value in statistics.items() if key.startswith("range["))
        print(f"{name}: -2 log L {-2 * statistics['log_likelihood']:,.0f}, BIC {statistics['bic']:,.0f}{ranges}")
