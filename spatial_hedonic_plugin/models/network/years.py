"""One network model for each year or group, with the option of smoothing the ranges over the years."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Vector
from ...data.periods import periods
from ...data.sample import Sample, Samples
from ...errors import InputError
from ...language import joined, tr
from ...network.networks import Networks
from ...parallel import map_fits
from ...progress import Progress, part, silent
from ..recipe import recorded
from ..result import Result
from ..study import Study, attempt, fit_each
from .candidates import NetworkSubset, Ranges, model_name
from .model import NetworkModel

MIN_YEARS = 3
BANDWIDTH = 2.0  # of the smoother's Gaussian kernel, in steps from one year to the next
SMALLEST_ERROR = 0.1  # in the logarithm of a range: no one year may outweigh all its neighbours
OPEN_ERROR = 3.0  # of a range on a bound of the search

Estimates = dict[tuple[NetworkSubset, str], tuple[float, float]]  # each range's logarithm and its standard error
Smoothed = dict[NetworkSubset, dict[str, float]]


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
    local_detail: bool = False,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Study:
    """`fit_network_model` for each sample, on the `executor` or, if they are large, on threads.

    With `smooth_ranges`, each model's estimated ranges are smoothed over the years, and it is refitted at those.
    """
    model = NetworkModel.from_arguments(locals())
    if not smooth_ranges or set(model.names) <= set(model.ranges):
        return fit_each(samples, model.fit, executor=executor, progress=progress)
    years, search = _years(samples), partial(attempt, partial(_raw_ranges, model))
    found = map_fits(search, samples.members, min(map(len, samples)), executor, part(progress, 0, 0.55))
    # Where a search failed, the second pass meets the same error, and reports it.
    raw = {sample: own for sample, own in zip(samples, found) if not isinstance(own, InputError)}
    plans = {sample.group: (raw[sample], _smoothed(raw, years, sample)) for sample in raw}
    return fit_each(samples, partial(_refit, model, plans), executor=executor, progress=part(progress, 0.55, 1))


def _smoothed(raw: Mapping[Sample, Estimates], years: Mapping[Sample, float], sample: Sample) -> Smoothed:
    smoothed: Smoothed = {}
    series = [other for other in raw if other.split is None or other.target == sample.target]
    for rung, name in raw[sample]:
        values, errors = np.array([raw[other][rung, name] for other in series]).T
        level = local_line(np.array([years[other] for other in series]), values, errors, years[sample])
        smoothed.setdefault(rung, {})[name] = float(np.exp(level))
    return smoothed


def _refit(
    model: NetworkModel, plans: Mapping[str | None, tuple[Estimates, Smoothed]], sample: Sample, progress: Progress
) -> Result:
    raw, smoothed = plans.get(sample.group, ({}, {}))
    return _with_raw_ranges(model.fit(sample, progress, smoothed), raw)


def _years(samples: Samples) -> dict[Sample, float]:
    """If the rows are split, the splitting field holds the years, and each target has its own series."""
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


def _raw_ranges(model: NetworkModel, sample: Sample, progress: Progress) -> Estimates:
    estimates = {}
    for search in model.search(sample, progress)[1]:
        if search.searched:
            covariance = search.objective.sensitivity(search.optimum, lambda likelihood: np.zeros(0))[0]
            for name, at in search.searched.items():
                estimates[search.rung, name] = search.optimum.parameters[at], np.sqrt(covariance[at, at]) or OPEN_ERROR
    return estimates


def local_line(years: Vector, values: Vector, errors: Vector, year: float) -> float:
    """A local linear fit at `year`, weighted by precision, and kept within the values seen."""
    if len(years) < 2:
        return float(values[0])
    offsets = (years - year) / (BANDWIDTH * np.median(np.diff(np.sort(years))))
    root_weights = np.exp(-(offsets**2) / 4) / np.hypot(errors, SMALLEST_ERROR)
    line = np.column_stack([root_weights, root_weights * offsets])
    return float(np.clip(np.linalg.lstsq(line, root_weights * values, rcond=1e-6)[0][0], values.min(), values.max()))


def _with_raw_ranges(result: Result, raw: Estimates) -> Result:
    extra: dict[tuple[str, str], dict[str, Any]] = {
        (model_name(rung), name): {"raw_range": float(np.exp(value))} for (rung, name), (value, _) in raw.items()
    }
    fits = []
    for fit in result.fits:
        networks = {name: {**own, **extra.get((fit.name, name), {})} for name, own in fit.details["networks"].items()}
        fits.append(replace(fit, details={**fit.details, "networks": networks}))
    far = [
        tr(
            'The smoothed range of the network "{name}" is one that this year\'s data reject, so its effects are '
            "doubtful. Compare the ranges over the years, and consider fitting without smoothing.",
            name=name,
        )
        for (rung, name), (value, error) in raw.items()
        if model_name(rung) == result.chosen.name
        and abs(np.log(result.statistics[f"range[{name}]"]) - value) > max(3 * error * (error < OPEN_ERROR), np.log(2))
    ]
    return replace(result, fits=tuple(fits), warnings=(*result.warnings, *far))
