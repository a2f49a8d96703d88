"""Writes a report of every kind into a folder, in this process's language: pages.py FOLDER [KIND...]"""

import sys
from functools import cached_property
from pathlib import Path

import numpy as np

import spatial_hedonic_plugin as api
from spatial_hedonic_plugin.report.comparison import comparison_report, comparison_summary
from spatial_hedonic_plugin.report.moran import moran_report, moran_summary
from spatial_hedonic_plugin.report.ratios import ratio_report, ratio_summary
from spatial_hedonic_plugin.report.repeat import Repeat
from spatial_hedonic_plugin.report.scenario import scenario_report, scenario_summary

FITS = ("diagnose", "spatialregression", "gwr", "esf", "quantile", "valuation", "networkmodel")
KINDS = (*FITS, "moran", "compare", "ratiostudy", "scenario")
SETTINGS = {"TARGET": "price", "LOG_TARGET": True}
COMMAND = "qgis_process"
REPEAT = Repeat({"": COMMAND})


class Runs:
    """Small runs on one city, some of whose rows cannot be used."""

    def __init__(self):
        self.city = city = api.simulate_city(sales=500, seed=1, years=2)
        self.points = city.coordinates
        rows = city.sales.index
        self.sales = city.sales.assign(
            price=city.sales["price"].mask(rows < 3).mask(rows == 3, 0),
            side=np.where(self.points[:, 0] > np.median(self.points[:, 0]), "E", "W"),
            assessed=np.exp(0.8 * city.sales["true_log_price"] + 0.2 * city.sales["true_log_price"].mean()),
        )
        self.terms = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
        self.sample = api.make_sample(self.sales, self.points, labels=["side"], **self.terms)
        self.nearest = api.Neighbours.nearest(8)

    def networks(self, stations):
        lines = {"lines": self.city.lines, "line_fields": self.city.line_fields, "speed_field": "speed_kmh"}
        fields = {"station_id": "name", "station_size": "passengers", "networks": ["major"]}
        return api.build_networks(stations, self.city.station_coordinates, **fields, **lines)

    @cached_property
    def diagnose(self):
        return api.diagnose(self.sample, [self.nearest, api.Neighbours.band(1000)])

    @cached_property
    def spatialregression(self):
        return api.fit_spatial_regression(self.sample, self.nearest, model="lag", regime="side")

    @cached_property
    def gwr(self):
        return api.fit_gwr(self.sample, spatial_lag=self.nearest, global_terms=["use"], locations=self.points[:3])

    @cached_property
    def esf(self):
        options = {"varying": ["age"], "force_varying": True, "smooth": ["floor_area"], "local_detail": True}
        return api.fit_esf(self.sample, eigenvectors=15, **options)

    @cached_property
    def quantile(self):
        return api.fit_quantiles(self.sample, quantiles=[0.25, 0.75], eigenvectors=5, bootstrap=20)

    @cached_property
    def valuation(self):
        return api.fit_valuation(self.sample, eigenvectors=15)

    @cached_property
    def networkmodel(self):
        samples = api.make_samples(self.sales, self.points, split_by="year", **self.terms)
        options = {"eigenvectors": 10, "choose": "full", "residuals": "correlated", "placebos": 19}
        return api.fit_network_models(samples, self.networks(self.city.stations), **options)

    def moran(self):
        result = api.moran(self.sales["price"], self.points, self.nearest, permutations=99)
        return moran_report(result, "price", moran_summary(result, SETTINGS), REPEAT)

    def compare(self):
        fits = {kind: api.fit_spatial_regression(self.sample, self.nearest, model=kind) for kind in ("ols", "error")}
        models = {kind: api.Model.of(fit) for kind, fit in fits.items()}
        found = api.compare_models(models, self.sales, self.points, fold_count=2)
        return comparison_report(found, comparison_summary(found, SETTINGS), REPEAT)

    def ratiostudy(self):
        study = api.ratio_study(self.sales, value="assessed", price="price", by=["use"])
        return ratio_report(study, ratio_summary(study, SETTINGS), REPEAT)

    def scenario(self):
        stations = self.city.stations.copy()
        stations.loc[stations.index[~stations["major"].astype(bool)][:2], "major"] = True
        model = api.Model.of(self.networkmodel)
        found = api.station_scenario(model, self.sales, self.points, self.networks(stations), value="price")
        return scenario_report(found, scenario_summary(found, SETTINGS), REPEAT)

    def page(self, kind):
        found = getattr(self, kind)
        return api.render_report(found, settings=SETTINGS, command=COMMAND) if kind in FITS else found()


if __name__ == "__main__":
    folder, *kinds = sys.argv[1:]
    runs = Runs()
    for kind in kinds or KINDS:
        Path(folder, f"{kind}.html").write_text(runs.page(kind), encoding="utf-8")
