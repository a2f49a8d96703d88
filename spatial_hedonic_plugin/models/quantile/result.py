"""Builds the result from the quantiles' estimates: its columns, legends, surfaces and warnings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...arrays import Vector
from ...data.sample import Sample
from ...data.terms import field_names
from ...language import tr
from ...progress import Progress
from ...space.eigenvectors import Eigenvectors
from ..esf.interactions import EigenvectorSurface
from ..result import FITTED_LEGENDS, Fit, Legend, Result, evaluate, fitted_columns
from .engine import QuantileEngine
from .estimate import QuantileEstimate

CROSSING_TOLERANCE = 1e-8  # of the response's standard deviation: two fits through one row differ by rounding error
QUANTILE_DECIMALS = 9  # so that 0.3 and 0.7 are equally near the median


def quantile_result(
    sample: Sample, basis: Eigenvectors, estimates: Sequence[QuantileEstimate], progress: Progress
) -> Result:
    """`estimates` run from the lowest quantile to the highest. The first of those nearest the median is chosen."""
    quantiles = np.array([estimate.fit.quantile for estimate in estimates])
    chosen = estimates[int(np.abs(quantiles - 0.5).round(QUANTILE_DECIMALS).argmin())]
    fits = tuple(replace(estimate.fit, chosen=estimate is chosen) for estimate in estimates)
    names_chosen_first = tuple(fit.name for fit in sorted(fits, key=lambda fit: not fit.chosen))

    quantile_values, quantile_legends = _quantile_columns(sample, estimates)
    crossing_rows = int(quantile_values["crossed"].sum())
    surface, surface_legends = _coefficient_surfaces(sample, basis, estimates)
    return Result(
        model="quantile",
        sample=sample,
        fits=fits,
        values={
            **fitted_columns(sample, chosen.fitted),
            **quantile_values,
            **evaluate(surface, sample.coordinates, progress),
        },
        legends={**FITTED_LEGENDS, **quantile_legends, **surface_legends},
        surface=surface,
        warnings=(*basis.warnings, *_warnings(fits, crossing_rows, len(sample))),
        details={"crossing_rows": crossing_rows},
        engine=QuantileEngine(surface, tuple(field_names(sample.names).values()), names_chosen_first),
    )


def _quantile_columns(
    sample: Sample, estimates: Sequence[QuantileEstimate]
) -> tuple[dict[str, Vector], dict[str, Legend]]:
    """`fitted_<quantile>` and `value_<quantile>`, and `crossed`, which is 1 where a quantile is below a lower one."""
    fitted = {}
    prices = {}
    legends = {}
    for estimate in estimates:
        name = estimate.fit.name
        quantile = estimate.fit.quantile
        fitted[f"fitted_{name}"] = estimate.fitted
        label = tr("Fitted at quantile {quantile:g}, on the model's scale", quantile=quantile)
        legends[f"fitted_{name}"] = Legend(label, centre=None, scale="fitted")
        prices[f"value_{name}"] = fitted_columns(sample, estimate.fitted)["value"]
        label = tr("Value at quantile {quantile:g}", quantile=quantile)
        legends[f"value_{name}"] = Legend(label, centre=None, scale="value")

    increases = np.diff(list(fitted.values()), axis=0)  # (quantiles - 1, n)
    crossed = (increases < -CROSSING_TOLERANCE * sample.response.std()).any(axis=0)
    legends["crossed"] = Legend(tr("Quantiles cross (1 = yes)"), centre=None)
    values = {**fitted, **prices, "crossed": crossed.astype(float)}
    return values, {name: legends[name] for name in values}


def _coefficient_surfaces(
    sample: Sample, basis: Eigenvectors, estimates: Sequence[QuantileEstimate]
) -> tuple[EigenvectorSurface, dict[str, Legend]]:
    """`b_<term>_<quantile>`, and after a bootstrap `se_<term>_<quantile>`.

    A coefficient's colours diverge from zero only if its sign differs between places or quantiles.
    """
    coefficients = {}
    covariances = {}
    legends = {}
    visible_term = min(1, len(sample.terms) - 1)  # the first predictor, or the intercept if there is none
    for k, (term, stem) in enumerate(field_names(sample.names).items()):
        rows = [estimate.fit.coefficients[term] for estimate in estimates]
        changes_sign = min(row["minimum"] for row in rows) < 0 < max(row["maximum"] for row in rows)
        centre = 0.0 if changes_sign else None
        for estimate in estimates:
            name = f"{stem}_{estimate.fit.name}"
            quantile = estimate.fit.quantile
            coefficients[f"b_{name}"] = estimate.surfaces[k]
            label = tr("Coefficient of {term} at quantile {quantile:g}", term=term, quantile=quantile)
            legends[f"b_{name}"] = Legend(label, centre=centre, scale=f"b_{stem}", visible=k == visible_term)
            if estimate.covariances:
                covariances[f"se_{name}"] = estimate.covariances[k]
                label = tr("Standard error of {term} at quantile {quantile:g}", term=term, quantile=quantile)
                legends[f"se_{name}"] = Legend(label, centre=None, scale=f"se_{stem}")
    return EigenvectorSurface(basis, coefficients, covariances), legends


def _warnings(fits: Sequence[Fit], crossing_rows: int, n: int) -> Iterator[str]:
    if crossing_rows:
        yield tr(
            "At {crossings:,} of {rows:,} rows the fitted quantiles cross: a higher quantile is below a lower one (the "
            "field crossed is 1). Each quantile is fitted separately, so this can happen where there are few data.",
            crossings=crossing_rows,
            rows=n,
        )
    for fit in fits:
        tail_rows = n * (0.5 - abs(cast(float, fit.quantile) - 0.5))
        if fit.statistics["parameters"] > tail_rows:
            yield tr(
                "Quantile {quantile:g} has {parameters:,} coefficients, but only about {beyond:,.0f} of the rows lie "
                "beyond it. Its maps may show only noise. Let fewer predictors vary, or use a quantile nearer to 0.5.",
                quantile=fit.quantile,
                parameters=fit.statistics["parameters"],
                beyond=tail_rows,
            )
