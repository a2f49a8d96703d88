"""Fits a geographically weighted regression to one sample, and gives the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...arrays import Indices, Points, Vector, as_points, is_located
from ...data.sample import Sample
from ...data.terms import field_names
from ...errors import InputError, check_choice
from ...language import tr
from ...parallel import run_cancellable
from ...progress import Progress, monotone_progress, part, silent
from ...space.kernels import KERNELS
from ...space.neighbours import Neighbours
from ...space.out_of_sample import OutOfSampleWeights
from ..autoregressive.regime_variances import sigma_statistics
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
from .bandwidth_search import BandwidthSearch
from .engine import GwrEngine
from .final_fit import fit_at_rows
from .fit_warnings import flag_warnings, location_warnings, search_warnings
from .local_regression import LocalRegression
from .prepare import prepare
from .surface import LocalSurface

CLEARLY_BETTER = 4.0  # the fall in AICc at which GWR is said to beat the global model
DEFAULT_SEARCH_ROWS = 10_000  # with more rows, the search scores a sample of this size
MIN_SEARCH_ROWS = 10
MORAN_NEIGHBOURS = 8  # for Moran's I of the local coefficients, in a model that has no W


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
    """Fits a geographically weighted regression (GWR), and the global model to compare it with.

    A weighted regression is fitted at every row, with weights that fall with distance. With `spatial_lag`, this is
    the model of Páez, Uchida & Miyamoto, in which rho is local too.

    Parameters
    ----------
    sample : Sample
        The rows to fit, from `make_sample`.
    kernel : str, default "adaptive_bisquare"
        "adaptive" or "fixed", followed by "_bisquare", "_gaussian" or "_exponential".
    bandwidth : float, optional
        A number of rows for an adaptive kernel, or metres for a fixed one. By default, the one that minimises
        `criterion`.
    criterion : {"aicc", "cv"}, default "aicc"
        What the bandwidth search minimises: the corrected AIC, or the mean squared error of leave-one-out
        cross-validation.
    search_sample : int, optional
        How many randomly drawn rows the search scores; at least 10. By default all rows, up to 10,000.
    spatial_lag : Neighbours, optional
        The neighbours of a spatial lag of the price, whose coefficient rho is estimated at every place. By default
        there is no lag.
    regime : str, optional
        One of the sample's `labels`. Each of its values gets its own local coefficients and error variance.
    global_terms : sequence of str, default ()
        The predictor fields whose coefficients are the same everywhere (mixed GWR).
    locations : array of shape (m, 2), optional
        Other places at which to estimate the coefficients, as x and y in metres.
    location_regimes : sequence of str, optional
        The regime of each location. If it is absent or empty, a location takes that of the nearest row.
    location_names : sequence of str, optional
        A name for each location. By default they are numbered from 1.
    seed : int, default 0
        The seed of the search's sample, and of the random traces in a large global lag model.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the fit.

    Returns
    -------
    Result
        Its `fits` are the global model and "gwr", which is the chosen one. Its `columns` hold the local coefficients
        (``b_<term>``), their standard errors, t values and significance, and the local diagnostics. The estimates
        at `locations` are in ``tables["locations"]``.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> import numpy as np
    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> places = rng.uniform(0, 5000, size=(300, 2))
    >>> age = rng.uniform(0, 50, size=300)
    >>> log_price = 12 - 0.02 * age * places[:, 0] / 5000 + rng.normal(0, 0.05, size=300)
    >>> sales = pd.DataFrame({"price": np.exp(log_price), "age": age})
    >>> sample = sh.make_sample(sales, places, target="price", predictors=["age"], log_target=True)
    >>> result = sh.fit_gwr(sample, bandwidth=100)
    >>> [fit.name for fit in result.fits]
    ['ols', 'gwr']
    >>> print(f"{result.columns['b_age'].median():.2f}")
    -0.01
    """
    check_choice("kernel", kernel, tuple(KERNELS))
    check_choice("criterion", criterion, ("aicc", "cv"))
    progress = monotone_progress(progress)
    check_cancelled = partial(progress, 0.0)
    problem, global_fit = prepare(sample, kernel, spatial_lag, regime, global_terms, seed, part(progress, 0, 0.15))
    regression = run_cancellable(lambda: LocalRegression.starting(problem), check_cancelled)
    regime_names = list(problem.regimes.names) if regime else []
    details: dict[str, Any] = {"kernel": kernel, "criterion": None, "regimes": regime_names}
    warnings = [*problem.regimes.warnings, *(problem.weights.warnings if problem.weights else ())]

    search = None
    if bandwidth is None:
        rows = run_cancellable(lambda: _search_rows(sample, search_sample, seed), check_cancelled)
        search = BandwidthSearch(regression, criterion, rows, part(progress, 0.15, 0.7))
        bandwidth = search.run()
        tried, scores = zip(*sorted(search.scores.items()))
        details.update(criterion=criterion, search_rows=len(rows), curve={"bandwidth": tried, "score": scores})
    surface, fields = fit_at_rows(regression, bandwidth, search, part(progress, 0.7, 0.95))

    tables = {}
    if locations is not None:
        points = as_points(locations, None if location_regimes is None else len(location_regimes))
        table = _location_table(surface, points, location_regimes, part(progress, 0.95, 1))
        table.insert(0, "location", range(1, len(table) + 1) if location_names is None else list(location_names))
        warnings += run_cancellable(
            lambda: list(location_warnings(problem, table, points, fields["bandwidth"].max())), check_cancelled
        )
        tables = {"locations": table, "places": pd.DataFrame(points, columns=["x", "y"])}

    coefficients = run_cancellable(partial(_coefficients, surface, fields, tables.get("locations")), check_cancelled)
    statistics = _statistics(surface)
    if search:
        if criterion == "cv":
            statistics["cv"] = search.scores[bandwidth]
        beats_global = global_fit.statistics["aicc"] - surface.fit.aicc > CLEARLY_BETTER
        warnings += search_warnings(search, beats_global)
    warnings += flag_warnings(fields["flag"], problem)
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
    if spatial_lag is not None and problem.weights is not None:
        lag_weights = OutOfSampleWeights.of(spatial_lag, problem.weights, sample.coordinates)
        engine = replace(engine, lag_matrix=problem.weights.matrix, lag_weights=lag_weights)
    return Result(
        "gwr",
        sample,
        fits=(global_fit, Fit("gwr", coefficients, statistics, chosen=True, details=details)),
        values={**fitted_columns(sample, sample.response - surface.fit.residuals), **fields},
        legends={**FITTED_LEGENDS, **surface.legends},
        surface=surface,
        tables=tables,
        warnings=tuple(warnings),
        engine=engine,
    )


def _search_rows(sample: Sample, size: int | None, seed: int) -> Indices:
    if size is not None and size < MIN_SEARCH_ROWS:
        raise InputError(
            tr("The sample for the bandwidth search must have at least 10 rows, but has {size}.", size=size)
        )
    shuffled = np.random.default_rng(seed).permutation(sample.own_order)
    return np.sort(shuffled[: size or DEFAULT_SEARCH_ROWS])


def _location_table(
    surface: LocalSurface, points: Points, labels: Sequence[str] | None, progress: Progress
) -> pd.DataFrame:
    """The fields at the user's locations. A location without coordinates has an empty row."""
    regime_names = surface.problem.regimes.names
    located = np.flatnonzero(is_located(points))
    regimes = run_cancellable(lambda: surface.nearest_regimes(points[located]), partial(progress, 0.0))
    for position, label in enumerate([] if labels is None else np.array(labels, dtype=object)[located]):
        if not label:
            continue
        if label not in regime_names:
            raise InputError(tr('A location has the regime "{label}", which no usable row has.', label=label))
        regimes[position] = regime_names.index(label)
    table = pd.DataFrame(surface(points[located], regimes, progress), index=located)
    if len(regime_names) > 1:
        table.insert(0, "regime", np.array(regime_names, dtype=object)[regimes])
    return table.reindex(range(len(points)))


def _coefficients(
    surface: LocalSurface, fields: Mapping[str, Vector], locations: pd.DataFrame | None
) -> dict[str, dict[str, float]]:
    """The distribution of each local coefficient over the rows, and the estimate of each global one."""
    problem = surface.problem
    sample = problem.sample
    weights = problem.weights or Neighbours.nearest(min(MORAN_NEIGHBOURS, len(sample) - 2)).weights(sample.coordinates)
    coefficients = {}
    for term, name in field_names(surface.terms).items():
        estimates = fields[f"b_{name}"]
        row = {**distribution_summary(estimates), "significant": float(np.mean(fields[f"sig_{name}"] == 1))}
        row.update(_moran(np.nan_to_num(estimates - row["estimate"]), weights.matrix))
        if locations is not None:
            row["at_locations"] = float(locations[f"b_{name}"].mean())
        coefficients[term] = row
    std_errors = np.sqrt(surface.global_covariance.diagonal())
    df = len(sample) - surface.fit.trace
    global_coefficients = surface.fit.regression.global_coefficients
    for position, estimate, std_error in zip(problem.global_terms, global_coefficients, std_errors):
        coefficients[sample.names[position]] = coefficient_row(estimate, std_error, df)
    return coefficients


def _statistics(surface: LocalSurface) -> dict[str, float]:
    fit = surface.fit
    problem = surface.problem
    return {
        **information_criteria(fit.log_likelihood, fit.trace + len(problem.regimes), len(problem.sample)),
        "aicc": fit.aicc,
        "bandwidth": surface.bandwidth,
        "trace": fit.trace,
        "critical_t": surface.critical_t,
        **accuracy(problem.sample, float(np.sum(fit.residuals**2))),
        **sigma_statistics(problem.regimes, surface.variances),
    }


def _moran(centred: Vector, matrix: sparse.csr_matrix) -> dict[str, float]:
    try:
        test = global_moran(centred / centred.std(), matrix) if centred.std() > 0 else {}
    except InputError:  # every row is a neighbour of every other
        test = {}
    return {key: test.get(key, np.nan) for key in ("moran_i", "moran_z")}
