"""Fits spatially varying quantile regressions to one sample, and gives the result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ...arrays import Matrix, Vector
from ...data.rank import independent_columns
from ...data.sample import Sample
from ...data.terms import field_names
from ...errors import InputError
from ...language import tr
from ...parallel import map_fits
from ...progress import Progress, part, silent
from ...solvers import dense
from ...solvers.quantile import QuantileSolver
from ...space.eigenvectors import Eigenvectors, moran_eigenvectors
from ..esf.interactions import EigenvectorSurface, Interactions, above_eigenvalue_ratio
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Fit, Legend, Result, evaluate, fitted_columns
from .design import Design
from .engine import QuantileEngine
from .estimate import Estimate, Estimator, quantile_name

MAX_QUANTILES = 99
OUTERMOST = 0.001
MIN_DRAWS, MAX_DRAWS = 20, 10_000


@recorded
def fit_quantiles(
    sample: Sample,
    *,
    quantiles: Sequence[float] = (0.25, 0.5, 0.75, 0.9),
    varying: Sequence[str] | None = None,
    eigenvalue_ratio: float = 0.25,
    penalty: float | None = None,
    bootstrap: int = 0,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Result:
    """Peng & Inoue's ESF-SVQR: one fit for each quantile, of which the one nearest the median is `chosen`.

    The intercept varies over space, and so may the fields in `varying`: all if None. A lasso with `penalty`, or with
    the one of least BIC, selects the patterns, and these are refitted. `bootstrap` draws give standard errors.
    The quantiles are fitted on the `executor` or, with many rows, on threads.
    """
    levels = _checked_quantiles(quantiles)
    _check_options(penalty, bootstrap)
    terms = range(1, len(sample.terms)) if varying is None else sample.terms_of(varying, tr("allowed to vary"))
    options = {"eigenvectors": eigenvectors, "range_rule": range_rule, "kernel_range": kernel_range, "seed": seed}
    every = moran_eigenvectors(sample.coordinates, progress=part(progress, 0, 0.05), **options)  # type: ignore[arg-type]
    basis = above_eigenvalue_ratio(every, eigenvalue_ratio)
    design = Design(sample, Interactions.of(sample, basis, terms))
    solver, patterns = _solver(design, penalty, part(progress, 0.05, 0.1)), design.patterns(part(progress, 0.1, 0.11))
    estimator = Estimator(design, solver, patterns, penalty, bootstrap, seed)
    estimates = map_fits(estimator.estimate, levels, len(sample), executor, part(progress, 0.11, 0.98))
    details = {
        "eigenvectors": len(basis),
        "kernel_range": basis.kernel_range,
        "columns": solver.width,
        "bootstrap": bootstrap,
    }
    middle = int(np.abs(np.array(levels) - 0.5).round(9).argmin())
    result = _result(sample, basis, estimates, middle, part(progress, 0.98, 1))
    progress(1.0)
    return replace(result, details={**details, **result.details})


def _checked_quantiles(quantiles: Sequence[float]) -> list[float]:
    levels = sorted(float(quantile) for quantile in np.atleast_1d(quantiles))
    if not 1 <= len(levels) <= MAX_QUANTILES:
        raise InputError(
            tr(
                "Give from 1 to {most} quantiles, such as 0.25, 0.5, 0.75. There are {count}.",
                most=MAX_QUANTILES,
                count=len(levels),
            )
        )
    for level in levels:
        if not OUTERMOST <= level <= 1 - OUTERMOST:
            raise InputError(
                tr(
                    "A quantile must be from {lowest:g} to {highest:g}, such as 0.5 for the median, but one is "
                    "{level:g}.",
                    lowest=OUTERMOST,
                    highest=1 - OUTERMOST,
                    level=level,
                )
            )
    for lower, upper in zip(levels, levels[1:]):
        if quantile_name(lower) == quantile_name(upper):
            raise InputError(tr("The quantile {lower:g} is given twice. Remove one.", lower=lower))
    return levels


def _check_options(penalty: float | None, bootstrap: int) -> None:
    if penalty is not None and not 0 <= penalty < np.inf:
        raise InputError(
            tr("The penalty must be 0 or more, or empty to choose it by BIC, but is {penalty:g}.", penalty=penalty)
        )
    if bootstrap and not MIN_DRAWS <= bootstrap <= MAX_DRAWS:
        raise InputError(
            tr(
                "The bootstrap takes from {fewest} to {most:,} draws, or 0 for none, but has {bootstrap:,}.",
                fewest=MIN_DRAWS,
                most=MAX_DRAWS,
                bootstrap=bootstrap,
            )
        )


def _solver(design: Design, penalty: float | None, progress: Progress) -> QuantileSolver:
    columns, response = design.arrays(part(progress, 0, 0.4))
    if penalty == 0 and len(independent_columns(dense.qr_triangle(columns))) < columns.shape[1]:
        raise InputError(
            tr(
                "Without a penalty, the {rows:,} rows cannot tell all {columns:,} columns apart, as when a rare "
                "category varies. Leave the penalty empty, or name fewer predictors that vary.",
                rows=len(columns),
                columns=columns.shape[1],
            )
        )
    return QuantileSolver(columns, response, part(progress, 0.7, 1))


def _result(sample: Sample, basis: Eigenvectors, estimates: list[Estimate], middle: int, progress: Progress) -> Result:
    values, legends = fitted_columns(sample, estimates[middle].fitted), dict(FITTED_LEGENDS)
    for stem in ("fitted", "value"):
        for estimate in estimates:
            name, quantile = f"{stem}_{estimate.fit.name}", estimate.fit.quantile
            values[name] = fitted_columns(sample, estimate.fitted)[stem]
            if stem == "value":
                legends[name] = Legend(tr("Value at quantile {quantile:g}", quantile=quantile), centre=None, scale=stem)
            else:
                legends[name] = Legend(
                    tr("Fitted at quantile {quantile:g}, on the model's scale", quantile=quantile),
                    centre=None,
                    scale=stem,
                )
    values["crossed"] = _crossed(sample, np.array([estimate.fitted for estimate in estimates]))
    legends["crossed"] = Legend(tr("Quantiles cross (1 = yes)"), centre=None)
    surface, own_legends = _surface(sample, basis, estimates)
    fits = tuple(replace(estimate.fit, chosen=at == middle) for at, estimate in enumerate(estimates))
    chosen_first = tuple(fit.name for fit in sorted(fits, key=lambda fit: not fit.chosen))
    crossings = int(values["crossed"].sum())
    return Result(
        "quantile",
        sample,
        fits,
        {**values, **evaluate(surface, sample.coordinates, progress)},
        {**legends, **own_legends},
        surface,
        warnings=(*basis.warnings, *_warnings(fits, crossings, len(sample))),
        details={"crossing_rows": crossings},
        engine=QuantileEngine(surface, tuple(field_names(sample.names).values()), chosen_first),
    )


def _surface(
    sample: Sample, basis: Eigenvectors, estimates: list[Estimate]
) -> tuple[EigenvectorSurface, dict[str, Legend]]:
    """A coefficient's colours turn at zero only if it changes sign, at some place or quantile."""
    coefficients, errors, legends = {}, {}, {}
    for at, (term, stem) in enumerate(field_names(sample.names).items()):
        rows = [estimate.fit.coefficients[term] for estimate in estimates]
        turns = min(row["minimum"] for row in rows) < 0 < max(row["maximum"] for row in rows)
        for estimate in estimates:
            name, quantile = f"{stem}_{estimate.fit.name}", estimate.fit.quantile
            label = tr("Coefficient of {term} at quantile {quantile:g}", term=term, quantile=quantile)
            coefficients[f"b_{name}"] = estimate.surfaces[at]
            legends[f"b_{name}"] = Legend(
                label, 0.0 if turns else None, f"b_{stem}", at == min(1, len(sample.terms) - 1)
            )
            if estimate.covariances:
                label = tr("Standard error of {term} at quantile {quantile:g}", term=term, quantile=quantile)
                errors[f"se_{name}"] = estimate.covariances[at]
                legends[f"se_{name}"] = Legend(label, None, f"se_{stem}")
    return EigenvectorSurface(basis, coefficients, errors), legends


def _crossed(sample: Sample, fitted: Matrix) -> Vector:
    """1 where a quantile's fit is below a lower one's. Two fits through the same row differ by rounding alone."""
    return (np.diff(fitted, axis=0) < -1e-8 * sample.response.std()).any(axis=0).astype(float)


def _warnings(fits: Sequence[Fit], crossings: int, rows: int) -> Iterator[str]:
    if crossings:
        yield tr(
            "At {crossings:,} of {rows:,} rows the fitted quantiles cross: a higher one is below a lower one (the "
            "field crossed is 1). Each is fitted on its own, so this happens where data are thin.",
            crossings=crossings,
            rows=rows,
        )
    for fit in fits:
        beyond, parameters = rows * (0.5 - abs((fit.quantile or 0.5) - 0.5)), fit.statistics["parameters"]
        if parameters > beyond:
            yield tr(
                "Quantile {quantile:g} has {parameters:,} coefficients, and only about {beyond:,.0f} of the rows lie "
                "beyond it, so its maps may be noise. Let fewer predictors vary, or come nearer to the median.",
                quantile=fit.quantile,
                parameters=parameters,
                beyond=beyond,
            )
