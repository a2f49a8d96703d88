"""A run as plain data: the file SUMMARY, and the source of the report's text and tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from ..arrays import Vector
from ..data.reasons import Code, Reason, count_reasons
from ..data.terms import Term
from ..models.result import Fit, Result
from ..models.study import Study

FORMAT = 1

Json = dict[str, Any]


def summarise(
    result: Result | Study, *, settings: Mapping[str, Any] | None = None, warnings: Sequence[str] = ()
) -> Json:
    """Gives a fit as plain data, ready for `json.dumps`: what a tool writes to its output SUMMARY.

    Parameters
    ----------
    result : Result or Study
        What a fitting function returned.
    settings : mapping of str to object, optional
        Names and values to record under the key "settings". By default it is empty.
    warnings : sequence of str, default ()
        Warnings that arose before the fit. The result's warnings are listed after them.

    Returns
    -------
    dict
        It has the keys "format", "model", "settings", "warnings", "rows", "groups" and "fits", which docs/summary.md
        describes. It holds only JSON's types: a number that is not finite becomes None. It is a copy, so changing it
        does not change `result`.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=100, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> result = sh.fit_spatial_regression(sample, sh.Neighbours.nearest(6), model="ols")
    >>> summary = sh.summarise(result, settings={"neighbours": 6})
    >>> summary["rows"]["used"]
    100
    >>> list(summary["fits"][0]["coefficients"])
    ['intercept', 'age']
    """
    study = Study.of(result)
    main = study.main
    target, *others = study.samples.left_out
    earlier = [warnings] if isinstance(warnings, str) else warnings
    return plain_data(
        {
            "format": FORMAT,
            "model": main.model,
            "settings": settings or {},
            "warnings": list(dict.fromkeys([*earlier, *study.warnings])),
            "rows": {**_rows(study, target), "other_targets": {other: _rows(study, other) for other in others}},
            "groups": [_group(member, member is main) for member in study.results],
            "fits": [_fit(member, fit) for member in study.results for fit in member.fits],
        }
    )


def run_summary(reasons: Vector, settings: Mapping[str, Any], warnings: Sequence[str], **entries: Any) -> Json:
    """The summary of a tool that fits no model: the shared keys, and its `entries`.

    `reasons` says why each input row was left out, and is "" for the rows that were used.
    """
    rows = {"used": np.count_nonzero(reasons == ""), "left_out": count_reasons(reasons)}
    warnings = list(dict.fromkeys(warnings))
    return plain_data({"format": FORMAT, "settings": settings, "warnings": warnings, "rows": rows, **entries})


def main_group(summary: Json) -> Json:
    """The group that the finding and the maps describe."""
    return next(group for group in summary["groups"] if group["main"])


def fits_of(summary: Json, group: Json) -> list[Json]:
    """The fits that were compared on one group's rows."""
    return [fit for fit in summary["fits"] if fit["group"] == group["group"]]


def chosen_fit(summary: Json, group: Json) -> Json:
    return next(fit for fit in fits_of(summary, group) if fit["chosen"])


def is_correlated(group: Json) -> bool:
    """Whether the group's fits have correlated residuals."""
    return group["details"].get("residuals") == "correlated"


def _rows(study: Study, target: str) -> Json:
    """What became of the input's rows for one target. The counts add up to all of them."""
    reasons = study.samples.left_out[target]
    used = sum(len(result.sample) for result in study.results if result.sample.target == target)
    left_out = count_reasons(reasons)
    elsewhere = len(reasons) - used - sum(left_out.values())  # above 0 for one result taken out of a study
    if elsewhere:
        left_out[Reason(Code.IN_ANOTHER_GROUP)] = elsewhere
    return {"target": target, "used": used, "left_out": left_out}


def _sample_keys(result: Result) -> Json:
    """The keys that a group and each of its fits share."""
    sample = result.sample
    return {"group": sample.group, "target": sample.target, "log_target": sample.log_target, "rows": len(sample)}


def _group(result: Result, main: bool) -> Json:
    sample = result.sample
    terms = {term.name: _term(term, column) for term, column in zip(sample.terms, sample.design.T)}
    return {**_sample_keys(result), "split": sample.split, "main": main, "terms": terms, "details": result.details}


def _term(term: Term, column: Vector) -> Json:
    if term.kind == "intercept":
        return {"kind": term.kind}
    entry: Json = {"kind": term.kind, "field": term.field}
    if term.kind == "level":
        entry.update(level=term.level, base=term.base)
    if term.kind == "number":
        entry.update(dummy=np.isin(column, (0, 1)).all(), step=_quoted_step(column))
    return entry


def _quoted_step(column: Vector) -> float:
    """A difference in a predictor that is worth quoting: the power of ten below its standard deviation."""
    step = 10.0 ** math.floor(math.log10(column.std()))
    return max(step, 1.0) if (column == column.round()).all() else step


def _fit(result: Result, fit: Fit) -> Json:
    return {
        "name": fit.name,
        "chosen": fit.chosen,
        **_sample_keys(result),
        "quantile": fit.quantile,
        "coefficients": fit.coefficients,
        "statistics": fit.statistics,
        "details": fit.details,
    }


def plain_data(value: Any) -> Any:
    """A deep copy that holds only JSON's types."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Enum):
        return plain_data(value.value)
    if isinstance(value, Mapping):
        # A reason stays as it is: it is a string, and the report needs its code.
        return {key if isinstance(key, Reason) else str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain_data(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
