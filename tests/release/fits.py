"""A small, seeded run of each kind, through exported names only. Each case gives its numbers by path."""

import inspect
import math
import re
import tempfile
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from release.record import FOLDER
from release.town import HOME_PLACES, HOMES, PLACES, PROMOTED, SALES, TOWN

import spatial_hedonic_plugin as sh

FIELDS = {"target": "price", "predictors": ["age"], "log_predictors": ["floor_area"], "categories": ["use"]}
NEAREST = sh.Neighbours.nearest(6)
SAVED_KINDS = ["diagnose", "error", "esf", "gwr", "gwr_lag", "lag", "lasso", "networkmodel", "quantile", "valuation"]
# Texts with spaces are sentences, which may be reworded, except under keys that start with these.
DATA_TEXTS = ("left_out", "caution", "name", "chosen", "fit", "term", "station", "largest_station", "group", "cluster")
SENTENCES = ("warnings", "network_notes")
KEPT_VALUES = 12  # of a longer column or list


def flattened(value, path=""):
    """`value` as {path: a number, a text or a short list of them}."""
    key = path.rpartition("/")[2]
    if key in SENTENCES:
        return {path: None}
    if isinstance(value, pd.DataFrame):
        value = {name: value[name] for name in value}
    if isinstance(value, Mapping):
        parts = [flattened(item, f"{path}/{name}" if path else str(name)) for name, item in value.items()]
        return {name: item for part in parts for name, item in part.items()}
    if not isinstance(value, (list, tuple, np.ndarray, pd.Series)):
        return {path: _plain(value, key)}
    items = list(value)
    if any(isinstance(item, (Mapping, list, tuple, np.ndarray)) for item in items):
        return flattened(dict(enumerate(items)), path)
    items = [_plain(item, key) for item in items]
    if len(items) <= KEPT_VALUES:
        return {path: items}
    # The first values, and one number that depends on all the others.
    numbers = [item for item in items if isinstance(item, float)]
    return {path: items[:KEPT_VALUES], f"{path}/(length)": len(items), f"{path}/(norm)": math.hypot(*numbers)}


def _plain(value, key):
    if isinstance(value, str):
        return value if key.startswith(DATA_TEXTS) or " " not in value else "(sentence)"
    return None if pd.isna(value) or math.isinf(value) else float(value)


def sample(*labels):
    return sh.make_sample(SALES, PLACES, labels=labels, **FIELDS)


def samples():
    return sh.make_samples(SALES, PLACES, split_by="period", other_targets=["appraisal"], **FIELDS)


def networks(stations=TOWN.stations):
    return sh.build_networks(
        stations,
        TOWN.station_coordinates,
        station_id="name",
        station_size="passengers",
        networks=["major"],
        lines=TOWN.lines,
        line_fields=TOWN.line_fields,
        speed_field="speed_kmh",
    )


def as_published(fit):
    """The release's network model has independent residuals. Where that has become an option, this asks for it."""
    return partial(fit, residuals="independent") if "residuals" in inspect.signature(fit).parameters else fit


def regression(model, method="ml", **options):
    labels = [options["regime"]] if "regime" in options else []
    return sh.fit_spatial_regression(sample(*labels), NEAREST, model=model, method=method, **options)


def gwr(**options):
    return sh.fit_gwr(sample("side"), **options)


def esf(**options):
    return sh.fit_esf(sample("district"), eigenvectors=20, **options)


def network_model(**options):
    return as_published(sh.fit_network_model)(sample(), networks(), eigenvectors=20, **options)


RANGES = {"major": 2500, "all": 900}
SPATIAL_MODELS = ("lag", "error", "durbin", "lag+error", "durbin_error")
FITS = {
    "diagnose": lambda: sh.diagnose(sample(), [NEAREST, sh.Neighbours.band(2500), sh.Neighbours.voronoi()]),
    **{f"regression_{model}": partial(regression, model) for model in ("auto", "ols", "slx", *SPATIAL_MODELS)},
    **{f"regression_{model}_moments": partial(regression, model, "moments") for model in SPATIAL_MODELS},
    "regression_robust": partial(regression, "lag+error", "moments", robust=True),
    "regression_regimes": partial(regression, "lag", regime="side"),
    "gwr": partial(gwr, locations=TOWN.station_coordinates[:4]),
    "gwr_fixed": partial(gwr, kernel="fixed_gaussian", criterion="cv"),
    "gwr_global_terms": partial(gwr, bandwidth=120, global_terms=["use"]),
    "gwr_lag": partial(gwr, bandwidth=200, spatial_lag=NEAREST),
    "gwr_lag_global_terms": partial(gwr, bandwidth=200, spatial_lag=NEAREST, global_terms=["use"], regime="side"),
    "esf": esf,
    "esf_varying": partial(esf, varying=["age"], force_varying=True),
    "esf_curves": partial(esf, smooth=["age", "floor_area"]),
    "esf_groups": partial(esf, groups=["district"]),
    "esf_local_detail": partial(esf, local_detail=True),
    "esf_lasso": partial(esf, estimator="lasso", varying=["age"]),
    "quantile": lambda: sh.fit_quantiles(
        sample(), quantiles=[0.25, 0.5], varying=["age"], eigenvectors=10, bootstrap=20
    ),
    "network_default": lambda: sh.fit_network_model(sample(), networks(), eigenvectors=20),
    "network_published": partial(network_model, choose="full", range_criterion="restricted"),
    "network_varying": partial(network_model, choose="full", ranges=RANGES, varying=["age"], smooth=["floor_area"]),
    "valuation": lambda: sh.fit_valuation(sample(), eigenvectors=20),
    "valuation_networks": lambda: sh.fit_valuation(sample(), networks(), eigenvectors=20),
}


@cache
def fitted(kind):
    return FITS[kind]()


def fit_case(kind):
    result = fitted(kind)
    # A model that has no values over space says so.
    try:
        surfaces = result.at(HOME_PLACES)
    except sh.InputError:
        surfaces = None
    return {
        "summary": sh.summarise(result),
        "chosen": result.chosen.name,
        "coefficients": result.coefficients.reset_index(),
        "statistics": result.statistics,
        "columns": result.columns,
        "tables": result.tables,
        "surfaces": surfaces,
    }


def predictions(model):
    at_half = model.predict(HOMES, HOME_PLACES, level=0.5)[["value_low", "value_high"]]
    return {"default": model.predict(HOMES, HOME_PLACES), "level_50": at_half}


def prediction_case(kind):
    """Through a file, so that saving and loading are held to the same values."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.shmodel"
        sh.save_model(sh.Model.of(fitted(kind)), path)
        return predictions(sh.load_model(path))


def saved_model(kind):
    return sh.load_model(FOLDER.parent / "models" / f"{kind}_1.shmodel")


def saved_case(kind):
    return predictions(saved_model(kind))


def study_numbers(study):
    return {
        "summary": sh.summarise(study),
        "columns": study.columns,
        "coefficients": study.coefficients,
        "surfaces": study.at(HOME_PLACES),
        "predictions": sh.Model.of(study).predict(HOMES, HOME_PLACES),
    }


def study():
    return sh.fit_each(samples(), lambda sample, progress: sh.fit_esf(sample, eigenvectors=10, progress=progress))


def network_years_case():
    city = sh.simulate_city(sales=600, seed=2, years=3)
    years = sh.make_samples(city.sales, city.coordinates, split_by="year", **FIELDS)
    fit = as_published(sh.fit_network_models)
    found = fit(years, networks(), smooth_ranges=True, ranges={"all": 900}, choose="full", eigenvectors=10)
    return {"statistics": [result.statistics for result in found.results], "columns": found.columns}


def scenario(model):
    return sh.station_scenario(model, SALES, PLACES, networks(PROMOTED), quantity="floor_area")


def scenario_numbers(model):
    found = scenario(model)
    parts = {name: getattr(found, name) for name in ("total", "bands", "changes", "columns")}
    return {**parts, "surfaces": found.at(TOWN.station_coordinates[:8] + 200)}


def new_scenario_case():
    """Without the intervals: their draws follow the signs of eigenvectors, which differ between builds of LAPACK."""
    found = flattened(scenario_numbers(sh.Model.of(fitted("network_published"))))
    return {path: None if re.search("(low|high)($|/)", path) else value for path, value in found.items()}


def comparison(**options):
    models = {kind: sh.Model.of(fitted(kind)) for kind in ("regression_ols", "regression_lag", "esf")}
    return sh.compare_models(models, SALES, PLACES, fold_count=2, **options)


def comparison_case(**options):
    found = comparison(**options)
    return {"ranking": found.ranking, "held_out": found.held_out}


def ratio_study():
    return sh.ratio_study(SALES, value="appraisal", price="price", by=["use"])


def moran_case(neighbours, **options):
    found = sh.moran(SALES["price"], PLACES, neighbours, **options)
    return {"statistics": found.statistics, "columns": found.columns}


def eigenvectors_case(places, **options):
    found = sh.moran_eigenvectors(places, eigenvectors=5, **options)
    return {"values": found.values, "kernel_range": found.kernel_range, "at": found.at(HOME_PLACES[:5])}


def city_case():
    city = sh.simulate_city()
    parts = {name: getattr(city, name) for name in ("sales", "stations", "line_fields", "truth")}
    places = {"sales": city.coordinates, "stations": city.station_coordinates, "lines": np.vstack(city.lines)}
    return {**parts, "places": {name: points.T for name, points in places.items()}}


CASES = {
    **{f"fit_{kind}": partial(fit_case, kind) for kind in FITS},
    **{f"predict_{kind}": partial(prediction_case, kind) for kind in FITS},
    **{f"saved_{kind}": partial(saved_case, kind) for kind in SAVED_KINDS},
    "saved_scenario": lambda: scenario_numbers(saved_model("networkmodel")),
    "scenario": new_scenario_case,
    "study": lambda: study_numbers(study()),
    "network_years": network_years_case,
    "compare_random": comparison_case,
    "compare_blocks": partial(comparison_case, folds="blocks"),
    "compare_latest": partial(comparison_case, folds="latest", period="period"),
    "ratio_study": lambda: {"table": ratio_study().table},
    "moran": partial(moran_case, NEAREST, permutations=99, false_discovery=True),
    "moran_analytic": partial(moran_case, sh.Neighbours.inverse_distance(3000, standardise=False), permutations=0),
    "moran_along_lines": lambda: moran_case(sh.neighbours_along(TOWN.lines), permutations=0),
    "eigenvectors": partial(eigenvectors_case, PLACES, range_rule="longest_link"),
    "eigenvectors_nystrom": lambda: eigenvectors_case(sh.simulate_city().coordinates),
    "city": city_case,
}


@cache
def numbers(case):
    return flattened(CASES[case]())
