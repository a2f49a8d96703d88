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
    """The run in JSON's own types; a number that is not finite becomes None. The keys are in docs/summary.md.

    `warnings` are those that arose before the fit. The result's own follow them.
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


def run_summary(reasons: Vector, settings: Mapping[str, Any], warnings: Sequence[str], **rest: Any) -> Json:
    """Of a tool that fits no model. `reasons` says why each input row was left out, and is "" for those used."""
    rows = {"used": np.count_nonzero(reasons == ""), "left_out": count_reasons(reasons)}
    warnings = list(dict.fromkeys(warnings))
    return plain_data({"format": FORMAT, "settings": settings, "warnings": warnings, "rows": rows, **rest})


def main_group(summary: Json) -> Json:
    """The group that headlines speak of."""
    return next(group for group in summary["groups"] if group["main"])


def fits_of(summary: Json, group: Json) -> list[Json]:
    """The fits that were compared on one group's rows."""
    return [fit for fit in summary["fits"] if fit["group"] == group["group"]]


def chosen_fit(summary: Json, group: Json) -> Json:
    return next(fit for fit in fits_of(summary, group) if fit["chosen"])


def _rows(study: Study, target: str) -> Json:
    """What became of the input's rows for one target. The counts add up to all of them."""
    reasons = study.samples.left_out[target]
    used = sum(len(result.sample) for result in study.results if result.sample.target == target)
    left_out = count_reasons(reasons)
    elsewhere = len(reasons) - used - sum(left_out.values())  # of one result taken out of a study
    if elsewhere:
        left_out[Reason(Code.IN_ANOTHER_GROUP)] = elsewhere
    return {"target": target, "used": used, "left_out": left_out}


def _about(result: Result) -> Json:
    sample = result.sample
    return {"group": sample.group, "target": sample.target, "log_target": sample.log_target, "rows": len(sample)}


def _group(result: Result, main: bool) -> Json:
    sample = result.sample
    terms = {term.name: _term(term, column) for term, column in zip(sample.terms, sample.design.T)}
    return {**_about(result), "split": sample.split, "main": main, "terms": terms, "details": result.details}


def _term(term: Term, column: Vector) -> Json:
    if term.kind == "intercept":
        return {"kind": term.kind}
    about: Json = {"kind": term.kind, "field": term.field}
    if term.kind == "level":
        about.update(level=term.level, base=term.base)
    if term.kind == "number":
        about.update(dummy=np.isin(column, (0, 1)).all(), step=_round_step(column))
    return about


def _round_step(column: Vector) -> float:
    """A difference in a predictor that is worth quoting: the power of ten below its standard deviation."""
    step = 10.0 ** math.floor(math.log10(column.std()))
    return max(step, 1.0) if (column == column.round()).all() else step


def _fit(result: Result, fit: Fit) -> Json:
    return {
        "name": fit.name,
        "chosen": fit.chosen,
        **_about(result),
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
