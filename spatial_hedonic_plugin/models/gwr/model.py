"""Fits a geographically weighted regression to one sample, and gives the result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...arrays import Indices, Points, Vector, as_points
from ...data.regimes import Regimes
from ...data.sample import Sample
from ...data.terms import field_names
from ...errors import InputError, check_choice
from ...parallel import awaited
from ...progress import Progress, creeping, never_back, part, silent, step
from ...solvers.determinant import Determinant
from ...space.kernels import KERNELS
from ...space.neighbours import Neighbours
from ...space.spacing import distinct_places
from ...space.weights import Weights
from ..moran import global_moran
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Fit, Result, accuracy, coefficient, fitted_columns, information, spread_of
from .bandwidth import BandwidthSearch
from .cautions import flag_warnings, location_warnings
from .lag import LocalLag
from .local import Columns, Setting, starting_globals
from .score import Trial, global_influence, tour_of, try_bandwidths
from .surface import LocalSurface
from .tour import Surroundings, Tour
from .whole import global_fit

MOST_TERMS = 60
CLEARLY_BETTER = 4.0  # in AICc
SEARCH_ON_ALL = 10_000  # rows; with more, the search scores a sample of this size
MOST_ROUNDS = 30  # between the local lag and the global terms
COARSE_NODES = 0.5  # of the determinant, whose whole range is needed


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
    progress = never_back(progress)
    setting, whole = _setting(sample, kernel, spatial_lag, regime, global_terms, seed, part(progress, 0, 0.15))
    tick = partial(progress, 0.0)
    columns = awaited(lambda: Columns(setting, starting_globals(setting)), tick)
    details: dict[str, Any] = {
        "kernel": kernel,
        "criterion": None,
        "regimes": list(setting.regimes.names) if regime else [],
    }
    search, statistics, warnings = (
        None,
        {},
        [*setting.regimes.warnings, *(setting.weights.warnings if setting.weights else ())],
    )
    if bandwidth is None:
        rows = awaited(lambda: _search_rows(sample, search_sample, seed), tick)
        search = BandwidthSearch(columns, criterion, rows, part(progress, 0.15, 0.7))
        bandwidth, (tried, scores) = search.run(), zip(*sorted(search.scores.items()))
        details.update(criterion=criterion, search_rows=len(rows), curve={"bandwidth": tried, "score": scores})
        statistics.update({"cv": search.scores[bandwidth]} if criterion == "cv" else {})
    else:
        _check_bandwidth(bandwidth, setting)
    surface, values = _at_rows(columns, bandwidth, search, part(progress, 0.7, 0.95))
    tables = {}
    if locations is not None:
        tables["locations"] = _at_locations(surface, locations, location_regimes, part(progress, 0.95, 1))
        names = range(1, len(tables["locations"]) + 1) if location_names is None else list(location_names)
        tables["locations"].insert(0, "location", names)
        remote = location_warnings(setting, tables["locations"], as_points(locations), values["bandwidth"].max())
        warnings += awaited(lambda: list(remote), tick)
        tables["places"] = pd.DataFrame(as_points(locations), columns=["x", "y"])
    fit = awaited(partial(_fit, surface, values, tables.get("locations")), tick)
    fit = replace(fit, statistics={**fit.statistics, **statistics}, details=details)
    values = {**fitted_columns(sample, sample.response - surface.trial.residuals), **values}
    warnings += _search_warnings(search, whole.statistics["aicc"] - surface.trial.aicc) if search else []
    legends, warnings = {**FITTED_LEGENDS, **surface.legends}, [*warnings, *flag_warnings(values["flag"], setting)]
    progress(1.0)
    return Result(
        "gwr", sample, (whole, fit), values, legends, surface, tables, tuple(warnings), state={"surface": surface}
    )


def _setting(
    sample: Sample,
    kernel: str,
    neighbours: Neighbours | None,
    regime: str | None,
    global_fields: Sequence[str],
    seed: int,
    progress: Progress,
) -> tuple[Setting, Fit]:
    """Also gives the global model."""
    tick = partial(progress, 0.0)
    setting = awaited(lambda: _without_lag(sample, kernel, regime, global_fields), tick)
    if neighbours is None:
        return setting, awaited(lambda: global_fit(setting, None, seed), tick)
    if "rho" in sample.names:
        raise InputError('A predictor is named "rho", as the spatial lag is. Rename it.')
    weights = neighbours.weights(sample.coordinates, sample.rows, progress=part(progress, 0, 0))
    determinant = Determinant(weights.matrix, creeping(progress), node_step=COARSE_NODES, points=sample.coordinates)
    setting = replace(setting, weights=weights, lag=LocalLag(determinant, setting.regimes.counts))
    return setting, global_fit(setting, determinant, seed)


def _without_lag(sample: Sample, kernel: str, regime: str | None, global_fields: Sequence[str]) -> Setting:
    shared = sample.terms_of(global_fields, "held global")
    local = [at for at in range(len(sample.terms)) if at not in shared]
    if len(sample.terms) > MOST_TERMS:
        raise InputError(
            f"GWR takes up to {MOST_TERMS} terms, and this model has {len(sample.terms)}. Use fewer categories."
        )
    if len(distinct_places(sample.coordinates)) < 3:
        raise InputError("The rows lie at fewer than 3 different places, so nothing can vary over space.")
    regimes = Regimes.of(
        replace(sample, design=sample.design[:, local], terms=tuple(sample.terms[at] for at in local)), regime
    )
    return Setting(sample, Surroundings(sample.coordinates, KERNELS[kernel]), regimes, local, shared)


def _search_rows(sample: Sample, size: int | None, seed: int) -> Indices:
    if size is not None and size < 10:
        raise InputError(f"The sample for the bandwidth search must have at least 10 rows, but has {size}.")
    order = sample.own_order
    return np.sort(np.random.default_rng(seed).permutation(order)[: size or SEARCH_ON_ALL])


def _check_bandwidth(bandwidth: float, setting: Setting) -> None:
    rows = len(setting.sample)
    if setting.surroundings.kernel.adaptive and not (2 <= bandwidth <= rows and bandwidth == int(bandwidth)):
        raise InputError(
            f"An adaptive kernel's bandwidth is a whole number of rows from 2 to {rows:,}, but it is {bandwidth:g}. "
            "For metres, choose a fixed kernel."
        )
    if not 0 < bandwidth < np.inf:
        raise InputError(f"The bandwidth must be a positive number of metres, or empty, but is {bandwidth:g}.")


def _at_rows(
    columns: Columns, bandwidth: float, search: BandwidthSearch | None, progress: Progress
) -> tuple[LocalSurface, dict[str, Vector]]:
    """A search on all rows has already found their neighbours, and perhaps their fit."""
    everyone = np.arange(len(columns.table))
    if search and len(search.rows) == len(everyone):
        tour, trial = search.tour, search.best_trial
    else:
        tour, trial = awaited(lambda: tour_of(columns, everyone, keep=True), partial(progress, 0.0)), None
    surface = _settled(columns, bandwidth, tour, trial, part(progress, 0, 0.5))
    return surface, surface.along(tour, columns.setting.regimes.of_row, part(progress, 0.5, 1))


def _settled(columns: Columns, bandwidth: float, tour: Tour, known: Trial | None, progress: Progress) -> LocalSurface:
    """Fits at all rows, until the global terms no longer move. Without a lag, one step takes them there."""
    setting, everyone = columns.setting, np.arange(len(columns.table))
    for done in range(MOST_ROUNDS):
        if known and not done:
            trial = known
        else:
            (trial,) = try_bandwidths(columns, [bandwidth], everyone, step(progress, done, done + 2), tour=tour)
        if np.isinf(trial.aicc):
            unit = "rows" if setting.surroundings.kernel.adaptive else "m"
            rows = "most rows" if len(setting.regimes) == 1 else "most rows of a regime"
            raise InputError(f"At a bandwidth of {bandwidth:,g} {unit}, {rows} are fitted exactly. Use a wider one.")
        _check_globals(trial.global_residuals, columns)
        if np.linalg.norm(trial.global_residuals @ trial.global_step) <= 1e-7 * np.linalg.norm(trial.residuals):
            break
        columns = Columns(setting, columns.held + trial.global_step)
    counts = setting.regimes.counts
    freedom = counts - trial.by_regime(trial.leverages) - len(trial.global_step) * counts / counts.sum()
    variances = trial.by_regime(trial.residuals**2) / np.maximum(freedom, 1)
    influence = global_influence(trial, bandwidth, tour, part(progress, 1, 1))
    return LocalSurface(trial, bandwidth, variances, (influence.T * variances[setting.regimes.of_row]) @ influence)


def _check_globals(rests: Vector, columns: Columns) -> None:
    sample = columns.setting.sample
    sizes = np.abs(np.diagonal(np.linalg.qr(rests, mode="r"))) / np.sqrt(len(rests)) if rests.size else []
    for term, size in zip(columns.setting.global_terms, sizes):
        if size < 1e-6 * sample.design[:, term].std():
            raise InputError(
                f'"{sample.names[term]}" follows from the other terms in every neighbourhood, so it cannot be told '
                "from them. Remove it, or use a wider bandwidth."
            )


def _at_locations(
    surface: LocalSurface, locations: Points, labels: Sequence[str] | None, progress: Progress
) -> pd.DataFrame:
    setting, points = surface.trial.columns.setting, as_points(locations, None if labels is None else len(labels))
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    regimes = setting.regimes.of_row[
        awaited(lambda: setting.surroundings.tree.query(points[known])[1], partial(progress, 0.0))
    ]
    for position, label in enumerate([] if labels is None else np.array(labels, dtype=object)[known]):
        if label and label not in setting.regimes.names:
            raise InputError(f'A location has the regime "{label}", which no usable row has.')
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
        row = {**spread_of(own), "significant": float(np.mean(values[f"sig_{name}"] == 1))}
        row.update(_moran(np.nan_to_num(own - row["estimate"]), near.matrix))
        coefficients[term] = row if locations is None else {**row, "at_locations": float(locations[f"b_{name}"].mean())}
    errors, freedom = np.sqrt(surface.global_covariance.diagonal()), len(sample) - trial.trace
    for position, estimate, error in zip(setting.global_terms, trial.columns.held, errors):
        coefficients[sample.names[position]] = coefficient(estimate, error, freedom)
    statistics = {
        **information(trial.log_likelihood, trial.trace + len(setting.regimes), len(sample)),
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


def _search_warnings(search: BandwidthSearch, gain: float) -> Iterator[str]:
    """`gain` is in AICc, over the global model. Even the widest kernel is local, and can do far better than that."""
    if search.best >= 0.99 * search.widest:
        yield "The widest bandwidth scores best, " + (
            "so coefficients vary only broadly, across the whole area."
            if gain > CLEARLY_BETTER
            else "so coefficients show little sign of varying. A global model will do."
        )
    elif search.best <= 1.01 * search.narrowest:
        yield "The narrowest bandwidth scores best. That often means repeated rows, or a missing predictor."
