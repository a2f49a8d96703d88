"""One network model for each year or group, with the option of smoothing the ranges over the years."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Vector
from ...data.periods import periods
from ...data.sample import Sample, Samples
from ...errors import InputError
from ...language import joined, tr
from ...network.networks import Networks
from ...parallel import map_fits
from ...progress import Progress, part, silent
from ...solvers.variance_search import MAX_STANDARD_ERROR
from ..recipe import recorded
from ..result import Result
from ..study import Study, attempt, fit_each
from .candidates import NetworkSubset, Ranges, model_name
from .fit_warnings import Doubt
from .fitting import NetworkModel
from .published import fit_with_suitable_residuals
from .result import with_doubts

MIN_YEARS = 3
BANDWIDTH = 2.0  # of the smoother's Gaussian kernel, in steps from one year to the next
ERROR_FLOOR = 0.1  # added in quadrature to each log range's standard error, so that no one year has all the weight
REJECTION_Z = 3  # a smoothed range is rejected if it is this many standard errors from the year's estimate ...
REJECTION_RATIO = 2  # ... and also differs from it by this factor
SEARCH_SHARE = 0.55  # of the progress bar, for the first of the two passes


class LogRange(NamedTuple):
    estimate: float
    std_error: float


RawRanges = dict[tuple[NetworkSubset, str], LogRange]  # one year's estimates before smoothing, by model and network
SmoothedRanges = dict[NetworkSubset, dict[str, float]]  # in metres


@recorded
def fit_network_models(
    samples: Samples,
    networks: Networks,
    *,
    smooth_ranges: bool = False,
    ranges: Ranges | None = None,
    range_criterion: str = "ml",
    choose: str = "bic",
    varying: Sequence[str] = (),
    smooth: Sequence[str] = (),
    groups: Sequence[str] = (),
    residuals: str = "automatic",
    placebos: int | None = None,
    local_detail: bool = False,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Study:
    """Fit the transport network model to each year or group, as `fit_network_model` does to one sample.

    Parameters
    ----------
    samples : Samples
        One sample for each year, group or price field, from `make_samples`.
    networks : Networks
        The stations of each network, from `build_networks`.
    smooth_ranges : bool, default False
        Whether to smooth each model's estimated ranges over the years, and refit it at the smoothed ranges. This needs
        at least three samples, each with its own year or date.
    ranges : mapping of str to float, optional
        Fixed ranges by network name, in metres at the network's largest station. The other ranges are estimated.
    range_criterion : {"ml", "restricted"}, default "ml"
        The likelihood that the ranges maximise: the full one (ML), or the restricted one (REML) as in the paper.
    choose : {"bic", "full"}, default "bic"
        The model that the result describes: the one that the data support, or the one with all networks. Support is
        the lowest BIC with independent residuals, and a test of each network with correlated ones.
    varying : sequence of str, default ()
        Fields whose coefficients vary over space, in every model but LM.
    smooth : sequence of str, default ()
        Fields whose effects are smooth curves rather than straight lines, in every model but LM.
    groups : sequence of str, default ()
        Fields whose values each get a random intercept, in every model but LM. They must be among the `labels` of
        `make_sample`.
    residuals : {"automatic", "independent", "correlated"}, default "automatic"
        "independent" is the model as published. "correlated" lets neighbours share their residuals, allows for odd
        prices and for how built-up a place is, and puts the published model's answer in ``details["published"]``.
        "automatic" is "correlated" if the published model's residuals show correlation in any sample.
    placebos : int, optional
        How many made-up systems to compare each network with, for the statistic ``placebo_p[name]``. By default 99
        with correlated residuals, and none with independent ones.
    local_detail : bool, default False
        Whether to add kriging of the residuals, which predicts from the nearest sales what the model misses.
    eigenvectors : int, default 200
        The largest number of Moran eigenvectors in the spatial effect.
    range_rule : {"automatic", "longest_link"}, default "automatic"
        How the range of the eigenvectors' kernel is chosen; see `moran_eigenvectors`.
    kernel_range : float, optional
        The range of that kernel in metres, in place of `range_rule`.
    seed : int, default 0
        The seed of the random choices in approximate eigenvectors, in the placebos and in `local_detail`.
    executor : concurrent.futures.Executor, optional
        Runs the fits. Without one, large samples are fitted on threads.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop.

    Returns
    -------
    Study
        The result for each sample.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=600, years=3)
    >>> samples = sh.make_samples(city.sales, city.coordinates, target="price", predictors=["age"], split_by="year")
    >>> networks = sh.build_networks(city.stations, city.station_coordinates)
    >>> study = sh.fit_network_models(samples, networks, ranges={"all": 1000.0}, choose="full", eigenvectors=20)
    >>> [result.chosen.name for result in study.results]
    ['SM+all', 'SM+all', 'SM+all']
    """
    model = NetworkModel.from_arguments(locals())
    fitted_samples = samples

    def fit_all(variant: NetworkModel, share: Progress) -> Sequence[Result]:
        nonlocal fitted_samples  # a sample whose fit fails is left out, with a warning
        if smooth_ranges and not set(model.names) <= set(model.ranges):
            study = _fit_with_smoothed_ranges(variant, samples, executor, share)
        else:
            study = fit_each(samples, variant.fit, executor=executor, progress=share)
        if variant.residuals == "independent" or model.residuals == "correlated":  # else the published fits decide
            fitted_samples = study.samples
        return study.results

    results = fit_with_suitable_residuals(model, fit_all, progress)
    return Study(fitted_samples, tuple(results))


def _fit_with_smoothed_ranges(
    model: NetworkModel, samples: Samples, executor: Executor | None, progress: Progress
) -> Study:
    years = _years(samples)
    search = partial(attempt, partial(_raw_ranges, model))
    outcomes = map_fits(search, samples.members, min(map(len, samples)), executor, part(progress, 0, SEARCH_SHARE))
    # Where a search failed, the second pass meets the same error, and reports it.
    raw = {sample: outcome for sample, outcome in zip(samples, outcomes) if not isinstance(outcome, InputError)}
    ranges_by_group = {sample.group: (raw[sample], _smoothed_ranges(raw, years, sample)) for sample in raw}
    refit = partial(_refit, model, ranges_by_group)
    return fit_each(samples, refit, executor=executor, progress=part(progress, SEARCH_SHARE, 1))


def _smoothed_ranges(raw: Mapping[Sample, RawRanges], years: Mapping[Sample, float], sample: Sample) -> SmoothedRanges:
    """The smoothed range of each network of each model, in the year of `sample`."""
    smoothed: SmoothedRanges = {}
    series = [other for other in raw if other.split is None or other.target == sample.target]
    series_years = np.array([years[other] for other in series])
    for subset, name in raw[sample]:
        log_ranges, std_errors = np.array([raw[other][subset, name] for other in series]).T
        log_range = local_linear_smooth(series_years, log_ranges, std_errors, years[sample])
        smoothed.setdefault(subset, {})[name] = float(np.exp(log_range))
    return smoothed


def _refit(
    model: NetworkModel,
    ranges_by_group: Mapping[str | None, tuple[RawRanges, SmoothedRanges]],
    sample: Sample,
    progress: Progress,
) -> Result:
    raw, smoothed = ranges_by_group.get(sample.group, ({}, {}))
    return _with_raw_ranges(model.fit(sample, progress, smoothed), raw)


def _years(samples: Samples) -> dict[Sample, float]:
    """The year of each sample: from the value that splits the rows or, without one, from the price field's name."""
    labels = list(dict.fromkeys(sample.split or sample.target for sample in samples))
    years = periods(labels)
    if years is None or len(years) < MIN_YEARS:
        raise InputError(
            tr(
                "Smoothing ranges needs at least {fewest} fits, each with its own year or date in the value that "
                "splits them or in the name of its price field. The fits are: {fits}.",
                fewest=MIN_YEARS,
                fits=joined(labels[:8]),
            )
        )
    return {sample: years[labels.index(sample.split or sample.target)] for sample in samples}


def _raw_ranges(model: NetworkModel, sample: Sample, progress: Progress) -> RawRanges:
    """One year's estimated ranges. One on a bound of the search has no standard error, so it gets the largest."""
    raw = {}
    _, searches = model.search(sample, progress)
    for search in searches:
        if search.range_positions:
            covariance, _ = search.objective.covariance_and_jacobian(search.optimum, lambda likelihood: np.zeros(0))
            for name, position in search.range_positions.items():
                std_error = np.sqrt(covariance[position, position]) or MAX_STANDARD_ERROR
                raw[search.subset, name] = LogRange(search.optimum.parameters[position], std_error)
    return raw


def local_linear_smooth(years: Vector, values: Vector, std_errors: Vector, year: float) -> float:
    """Local linear regression at `year`, kept between the smallest and the largest of the `values`.

    The weights are exp(-offset² / 2) / (std_error² + ERROR_FLOOR²), where the offset from `year` is in bandwidths.
    """
    if len(years) < 2:
        return float(values[0])
    offsets = (years - year) / (BANDWIDTH * np.median(np.diff(np.sort(years))))
    root_weights = np.exp(-(offsets**2) / 4) / np.hypot(std_errors, ERROR_FLOOR)
    design = np.column_stack([root_weights, root_weights * offsets])
    intercept, _ = np.linalg.lstsq(design, root_weights * values, rcond=1e-6)[0]
    return float(np.clip(intercept, values.min(), values.max()))


def _with_raw_ranges(result: Result, raw: RawRanges) -> Result:
    """Adds the ranges before smoothing to each fit's details, and warns where the data reject a smoothed range."""
    raw_details = {
        (model_name(subset), name): {"raw_range": float(np.exp(log_range.estimate))}
        for (subset, name), log_range in raw.items()
    }
    fits = []
    for fit in result.fits:
        networks = {
            name: {**details, **raw_details.get((fit.name, name), {})}
            for name, details in fit.details["networks"].items()
        }
        fits.append(replace(fit, details={**fit.details, "networks": networks}))
    rejected = [
        name
        for (subset, name), log_range in raw.items()
        if model_name(subset) == result.chosen.name and _rejects(log_range, result.statistics[f"range[{name}]"])
    ]
    warnings = [
        tr(
            'This year\'s data reject the smoothed range of the network "{name}", so its effects are doubtful. '
            "Compare the ranges over the years, and consider fitting without smoothing.",
            name=name,
        )
        for name in rejected
    ]
    result = with_doubts(result, {name: [Doubt.SMOOTHED_RANGE_REJECTED] for name in rejected})
    return replace(result, fits=tuple(fits), warnings=(*result.warnings, *warnings))


def _rejects(raw: LogRange, smoothed_range: float) -> bool:
    """Whether a smoothed range is too far from the year's estimate. Without a standard error, the ratio decides."""
    margin = REJECTION_Z * raw.std_error if raw.std_error < MAX_STANDARD_ERROR else 0.0
    return bool(abs(np.log(smoothed_range) - raw.estimate) > max(margin, np.log(REJECTION_RATIO)))
