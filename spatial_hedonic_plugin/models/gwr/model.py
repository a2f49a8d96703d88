"""Fits a geographically weighted regression to one sample, and gives the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...arrays import Indices, Points, Vector, as_points
from ...data.sample import Sample
from ...data.terms import field_names
from ...errors import InputError, check_choice
from ...language import tr
from ...parallel import run_cancellable
from ...progress import Progress, monotone_progress, part, silent
from ...space.kernels import KERNELS
from ...space.neighbours import Neighbours
from ...space.out_of_sample import OutOfSampleWeights
from ...space.weights import Weights
from ..moran import global_moran
from ..recipe import recorded
from ..result import (
    FITTED_LEGENDS,
    Fit,
    Result,
    accuracy,
    coefficient_row,
    distribution_summary,
    fitted_columns,
    information_criteria,
)
from .bandwidth import BandwidthSearch
from .cautions import flag_warnings, location_warnings, search_warnings
from .engine import GwrEngine
from .final_fit import at_rows
from .local_regression import Columns, starting_globals
from .prepare import prepare
from .surface import LocalSurface

CLEARLY_BETTER = 4.0  # in AICc
SEARCH_ON_ALL = 10_000  # rows; with more, the search scores a sample of this size


@recorded
def fit_gwr(
    sample: Sample,
    *,
    kernel: str = "adaptive_bisquare",
    bandwidth: float | None = None,
    criterion: str = "aicc",
    search_sample: int | None = None,
    spatial_lag: Neighbours | None = None,
    regime: str | None = None,
    global_terms: Sequence[str] = (),
    locations: Points | None = None,
    location_regimes: Sequence[str] | None = None,
    location_names: Sequence[str] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Geographically weighted regression, beside the global model.

    `kernel` is "adaptive" or "fixed", then "_bisquare", "_gaussian" or "_exponential". `bandwidth` is a number of rows
    or metres; if None, it minimises `criterion`, "aicc" or "cv", at all rows or a seeded `search_sample` of them.
    With neighbours in `spatial_lag`, rho is estimated at each place too. `regime` names one of the sample's `labels`.
    `global_terms` are fields whose coefficients do not vary. Estimates at `locations` go into `tables["locations"]`.
    """
    check_choice("kernel", kernel, tuple(KERNELS))
    check_choice("criterion", criterion, ("aicc", "cv"))
    progress = monotone_progress(progress)
    setting, whole = prepare(sample, kernel, spatial_lag, regime, global_terms, seed, part(progress, 0, 0.15))
    check_cancelled, regimes = partial(progress, 0.0), list(setting.regimes.names) if regime else []
    columns = run_cancellable(lambda: Columns(setting, starting_globals(setting)), check_cancelled)
    details: dict[str, Any] = {"kernel": kernel, "criterion": None, "regimes": regimes}
    warnings = [*setting.regimes.warnings, *(setting.weights.warnings if setting.weights else ())]
    search, statistics, tables = None, {}, {}
    if bandwidth is None:
        rows = run_cancellable(lambda: _search_rows(sample, search_sample, seed), check_cancelled)
        search = BandwidthSearch(columns, criterion, rows, part(progress, 0.15, 0.7))
        bandwidth, (tried, scores) = search.run(), zip(*sorted(search.scores.items()))
        details.update(criterion=criterion, search_rows=len(rows), curve={"bandwidth": tried, "score": scores})
        statistics.update({"cv": search.scores[bandwidth]} if criterion == "cv" else {})
    surface, values = at_rows(columns, bandwidth, search, part(progress, 0.7, 0.95))
    if locations is not None:
        points = as_points(locations, None if location_regimes is None else len(location_regimes))
        table = _at_locations(surface, points, location_regimes, part(progress, 0.95, 1))
        table.insert(0, "location", range(1, len(table) + 1) if location_names is None else list(location_names))
        warnings += run_cancellable(
            lambda: list(location_warnings(setting, table, points, values["bandwidth"].max())), check_cancelled
        )
        tables = {"locations": table, "places": pd.DataFrame(points, columns=["x", "y"])}
    fit = run_cancellable(partial(_fit, surface, values, tables.get("locations")), check_cancelled)
    fit = replace(fit, statistics={**fit.statistics, **statistics}, details=details)
    if search:
        warnings += search_warnings(search, whole.statistics["aicc"] - surface.trial.aicc > CLEARLY_BETTER)
    warnings += flag_warnings(values["flag"], setting)
    values = {**fitted_columns(sample, sample.response - surface.trial.residuals), **values}
    legends = {**FITTED_LEGENDS, **surface.legends}
    progress(1.0)
    engine = GwrEngine(
        terms=sample.terms,
        design=sample.design,
        response=sample.response,
        sites=sample.coordinates,
        labels=sample.labels,
        kernel=kernel,
        bandwidth=surface.bandwidth,
        regime=regime,
        global_terms=(global_terms,) if isinstance(global_terms, str) else tuple(global_terms),
    )
    if spatial_lag is not None and setting.weights is not None:
        lag_weights = OutOfSampleWeights.of(spatial_lag, setting.weights, sample.coordinates)
        engine = replace(engine, lag_matrix=setting.weights.matrix, lag_weights=lag_weights)
    return Result("gwr", sample, (whole, fit), values, legends, surface, tables, tuple(warnings), engine=engine)


def _search_rows(sample: Sample, size: int | None, seed: int) -> Indices:
    if size is not None and size < 10:
        raise InputError(
            tr("The sample for the bandwidth search must have at least 10 rows, but has {size}.", size=size)
        )
    order = sample.own_order
    return np.sort(np.random.default_rng(seed).permutation(order)[: size or SEARCH_ON_ALL])


def _at_locations(
    surface: LocalSurface, points: Points, labels: Sequence[str] | None, progress: Progress
) -> pd.DataFrame:
    setting, known = surface.trial.columns.setting, np.flatnonzero(np.isfinite(points).all(axis=1))
    nearest = run_cancellable(lambda: setting.surroundings.tree.query(points[known])[1], partial(progress, 0.0))
    regimes = setting.regimes.of_row[nearest]
    for position, label in enumerate([] if labels is None else np.array(labels, dtype=object)[known]):
        if label and label not in setting.regimes.names:
            raise InputError(tr('A location has the regime "{label}", which no usable row has.', label=label))
        regimes[position] = setting.regimes.names.index(label) if label else regimes[position]
    table = pd.DataFrame(surface(points[known], regimes, progress), index=known)
    if len(setting.regimes) > 1:
        table.insert(0, "regime", np.array(setting.regimes.names, dtype=object)[regimes])
    return table.reindex(range(len(points)))


def _fit(surface: LocalSurface, values: Mapping[str, Vector], locations: pd.DataFrame | None) -> Fit:
    trial, setting = surface.trial, surface.trial.columns.setting
    sample, near = setting.sample, setting.weights or _nearest(setting.sample)
    coefficients = {}
    for term, name in field_names(surface.terms).items():
        own = values[f"b_{name}"]
        row = {**distribution_summary(own), "significant": float(np.mean(values[f"sig_{name}"] == 1))}
        row.update(_moran(np.nan_to_num(own - row["estimate"]), near.matrix))
        coefficients[term] = row if locations is None else {**row, "at_locations": float(locations[f"b_{name}"].mean())}
    errors, df = np.sqrt(surface.global_covariance.diagonal()), len(sample) - trial.trace
    for position, estimate, error in zip(setting.global_terms, trial.columns.held, errors):
        coefficients[sample.names[position]] = coefficient_row(estimate, error, df)
    statistics = {
        **information_criteria(trial.log_likelihood, trial.trace + len(setting.regimes), len(sample)),
        "aicc": trial.aicc,
        "bandwidth": surface.bandwidth,
        "trace": trial.trace,
        "critical_t": surface.critical_t,
        **accuracy(sample, float(np.sum(trial.residuals**2))),
        **{setting.regimes.tag("sigma", at): float(np.sqrt(value)) for at, value in enumerate(surface.variances)},
    }
    return Fit("gwr", coefficients, statistics, chosen=True)


def _nearest(sample: Sample) -> Weights:
    return Neighbours.nearest(min(8, len(sample) - 2)).weights(sample.coordinates)


def _moran(centred: Vector, matrix: sparse.csr_matrix) -> dict[str, float]:
    try:
        found = global_moran(centred / centred.std(), matrix) if centred.std() > 0 else {}
    except InputError:  # every row is a neighbour of every other
        found = {}
    return {key: found.get(key, np.nan) for key in ("moran_i", "moran_z")}
