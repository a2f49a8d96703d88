"""The most accurate model that the fields allow, with every value still a sum of parts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from ...data.rank import independent_columns
from ...data.sample import Sample
from ...data.terms import Term
from ...language import tr
from ...network.networks import Networks
from ...progress import Progress, monotone_progress, part, silent
from ...solvers.least_squares import LeastSquares
from ..esf.engine import additive_engine
from ..esf.kriging import with_residual_kriging
from ..esf.model import fit_esf
from ..network.model import fit_network_model
from ..recipe import recorded
from ..result import Legend, Result

SKEWED = 1.0
ROWS_PER_VARYING = 150
MAX_VARYING = 4
ROWS_TO_BEND, ROWS_PER_CURVE = 60, 12
PARTS = {
    "base": Legend(tr("Base: an average property at an average place"), centre=None),
    "attributes": Legend(tr("Effect of the attributes")),
    "location": Legend(tr("Effect of the location")),
    "transport": Legend(tr("Effect of the stations")),
}


@recorded
def fit_valuation(
    sample: Sample,
    networks: Networks | None = None,
    *,
    eigenvectors: int = 200,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Chooses logarithms, curves, varying coefficients and networks, and adds the detail of the nearest sales.

    `fitted` is the sum of the columns `base`, `attributes`, `location` and `transport`.
    """
    progress, sample = monotone_progress(progress), _with_logarithms(sample)
    smooth, varying = _candidates(sample)
    watch = part(progress, 0, 0.4 if networks else 0.7)
    result = fit_esf(sample, varying=varying, smooth=smooth, eigenvectors=eigenvectors, seed=seed, progress=watch)
    gains = result.chosen.details["bic_gain"]
    varying = [term.field for term in sample.terms if gains.get(term.name, 0) > 0]
    if networks:
        watch = part(progress, 0.4, 0.7)
        result = fit_network_model(
            sample, networks, varying=varying, smooth=smooth, eigenvectors=eigenvectors, seed=seed, progress=watch
        )
        varying = varying if additive_engine(result).additive.gamma.any() else []  # BIC may prefer the linear model
    result = with_residual_kriging(result, seed, part(progress, 0.7, 1))
    values, base = result.values, additive_engine(result).base
    location, transport = values["spatial"] + values["detail"], values.get("transport", np.zeros(len(sample)))
    attributes = (values["fitted"] - base - location - transport) * (len(sample.terms) > 1)  # or rounding alone
    parts = dict(zip(PARTS, (np.full(len(sample), base), attributes, location, transport)))
    values = {**{name: values[name] for name in ("fitted", "residual", "value")}, **parts, **values}
    choices = {"logged": [term.field for term in sample.terms if term.kind in ("log", "log1p")], "varying": varying}
    details = {
        **result.details,
        **choices,
        "spreads": {name: float(own.std()) for name, own in parts.items() if name != "base"},
    }
    misses = 100 * np.expm1(-values["residual"]) if sample.log_target else values["residual"]
    details["misses"] = np.quantile(np.abs(misses), [0.5, 0.9])
    progress(1.0)
    return replace(result, model="valuation", values=values, legends={**PARTS, **result.legends}, details=details)


def _candidates(sample: Sample) -> tuple[list[str], list[str]]:
    """The strongest numbers that the rows leave room for: those that may bend, and those that may vary."""
    numbers = {
        term.field: column
        for term, column in zip(sample.terms, sample.design.T)
        if term.kind not in ("intercept", "level")
    }
    strongest, rows = [name for name in _by_importance(sample) if name in numbers], len(sample)
    curves = (rows - len(sample.terms)) // ROWS_PER_CURVE if rows >= ROWS_TO_BEND else 0
    smooth = [name for name in strongest if _has_shape(numbers[name])][:curves]
    return smooth, strongest[: min(rows // ROWS_PER_VARYING, MAX_VARYING)]


def _with_logarithms(sample: Sample) -> Sample:
    """Of the numbers with a long upper tail, where that evens them out.

    A product or power of logged numbers, such as width times depth, stays as it is: its logarithm follows from theirs.
    """
    terms, design = list(sample.terms), sample.design.copy(order="F")
    for at, (term, column) in enumerate(zip(sample.terms, sample.design.T)):
        if term.kind == "number" and column.min() >= 0 and len(np.unique(column)) > 10:
            logged = Term("log" if column.min() > 0 else "log1p", term.field)
            if stats.skew(column) > max(SKEWED, abs(stats.skew(logged.column(column)))):
                design[:, at] = logged.column(column)
                if len(independent_columns(design)) == len(terms):
                    terms[at] = logged
                else:
                    design[:, at] = column
    return replace(sample, terms=tuple(terms), design=design)


def _has_shape(column: np.ndarray) -> bool:
    return (
        len(np.unique(np.quantile(np.sort(column), np.linspace(0.03, 0.97, 30)).round(12))) > 3
        and len(np.unique(column)) > 3
    )


def _by_importance(sample: Sample) -> list[str]:
    linear = LeastSquares(sample.design, sample.response)
    sizes = np.abs(linear.coefficients) / np.sqrt(linear.covariance.diagonal())
    return [sample.terms[at].field for at in np.argsort(-sizes)]
