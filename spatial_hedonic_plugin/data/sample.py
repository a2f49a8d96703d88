"""What an estimator fits: the usable rows of a table, as a response and a design matrix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, Vector, as_points
from ..errors import InputError
from .rank import check_rank, is_constant
from .table import MOST_TERMS, Table, checked_labels, checked_numbers, count_reasons, leave_out
from .terms import INTERCEPT, Term
from .values import lookalike_warnings, natural_order, require_fields

SPARE_ROWS = 3  # rows that a fit needs beyond its terms
MOST_CELLS = 250_000_000  # of the design
MOST_FITS = 1000


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of one fit."""

    target: str
    log_target: bool
    response: Vector  # on the model's scale
    design: Matrix  # one column for each of `terms`, the intercept first
    terms: tuple[Term, ...]
    coordinates: Points
    rows: Indices  # positions in the input table
    index: pd.Index  # labels of all rows of the input table
    left_out: Vector  # for each input row, why this target cannot use it, or ""
    warnings: tuple[str, ...] = ()
    split: str | None = None  # this sample's value of the field that splits the table
    group: str | None = None  # its label among repeated fits
    labels: Mapping[str, Vector] = field(default_factory=dict)  # of each row, for regimes and the like
    options: Mapping[str, Any] = field(default_factory=dict)  # of `make_samples`, to make its like from other rows

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @property
    def own_order(self) -> Indices:
        """The rows by price and place. Random draws and ties follow it, so that the input's order does not matter."""
        return np.lexsort((*self.coordinates.T, self.response))

    def terms_of(self, fields: Sequence[str], purpose: str) -> list[int]:
        """The positions of the terms that `fields` make."""
        for name in _listed(fields):
            if name not in (term.field for term in self.terms[1:]):
                raise InputError(f'"{name}" is to be {purpose}, but is not among the predictors. Add it to them.')
        return [at for at, term in enumerate(self.terms) if at and term.field in _listed(fields)]

    def labelled(self, name: str) -> Vector:
        if name not in self.labels:
            raise InputError(f'The sample was made without "{name}" among its labels.')
        return self.labels[name]


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples cut from one table, in the natural order of their groups."""

    members: tuple[Sample, ...]
    left_out: Mapping[str, Vector]  # as in `Sample`, for each target, the main one first
    warnings: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Sample]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def without(self, target: str, rows: Indices, group: str | None, error: InputError) -> Samples:
        """These samples, less a group that cannot be fitted."""
        reasons = self.left_out[target].copy()
        reasons[rows] = f"{group} could not be fitted"
        return Samples(
            tuple(sample for sample in self.members if sample.group != group),
            {**self.left_out, target: reasons},
            (*self.warnings, f"{group} was not fitted. {error}"),
        )


def make_sample(
    frame: pd.DataFrame,
    coordinates: Points,
    *,
    target: str,
    log_target: bool = True,
    predictors: Sequence[str] = (),
    log_predictors: Sequence[str] = (),
    categories: Sequence[str] = (),
    labels: Sequence[str] = (),
) -> Sample:
    """The usable rows of `frame`, whose places are the rows of `coordinates` (x and y in metres).

    `labels` are fields that are no predictors, but that a model needs in every row, such as its regimes.
    """
    return make_samples(
        frame,
        coordinates,
        target=target,
        log_target=log_target,
        predictors=predictors,
        log_predictors=log_predictors,
        categories=categories,
        labels=labels,
    ).members[0]


def make_samples(
    frame: pd.DataFrame,
    coordinates: Points,
    *,
    target: str,
    log_target: bool = True,
    predictors: Sequence[str] = (),
    log_predictors: Sequence[str] = (),
    categories: Sequence[str] = (),
    labels: Sequence[str] = (),
    split_by: str | None = None,
    other_targets: Sequence[str] = (),
) -> Samples:
    """One sample for each target and each value of `split_by`.

    A group that cannot be fitted is left out with a warning, unless that is true of all.
    """
    predictors, log_predictors, categories = _listed(predictors), _listed(log_predictors), _listed(categories)
    targets = list(dict.fromkeys([target, *_listed(other_targets)]))
    _check_roles(frame, targets, [*predictors, *log_predictors, *categories], split_by)
    require_fields(frame, _listed(labels))
    points = as_points(coordinates, len(frame))
    table = Table(frame, points, predictors, log_predictors, categories)
    kept = {name: checked_labels(frame[name], table.reasons) for name in _listed(labels)}
    splits = checked_labels(frame[split_by], table.reasons) if split_by else None
    read = {name: _response(frame[name], log_target, table.reasons) for name in targets}
    everywhere = np.flatnonzero(np.any([reasons == "" for _, reasons in read.values()], axis=0))

    options: dict[str, Any] = {"predictors": predictors, "log_predictors": log_predictors, "categories": categories}
    options |= {"labels": list(kept), "log_target": log_target, "split_by": split_by}
    members, failures = [], []
    for name, split, group, rows in _groups({name: reasons for name, (_, reasons) in read.items()}, splits):
        response, reasons = read[name]
        try:
            terms, design, warnings = _design(table, name, response, reasons, rows, everywhere)
        except InputError as error:
            failures.append((name, rows, group, error))
            continue
        sample = Sample(name, log_target, response[rows], design, terms, points[rows], rows, frame.index, reasons)
        own = {name: values[rows] for name, values in kept.items()}
        members.append(
            replace(
                sample, warnings=warnings, split=split, group=group, labels=own, options={"target": name, **options}
            )
        )
    if not members:
        raise failures[0][-1]
    grouping = {**kept, **({} if splits is None else {str(split_by): splits})}
    alike = tuple(warning for name, values in grouping.items() for warning in lookalike_warnings(name, values))
    samples = Samples(tuple(members), {name: reasons for name, (_, reasons) in read.items()}, alike)
    for failure in failures:
        samples = samples.without(*failure)
    return samples


def _listed(fields: Sequence[str]) -> list[str]:
    return [fields] if isinstance(fields, str) else list(fields)


def _check_roles(frame: pd.DataFrame, targets: list[str], predictors: list[str], split_by: str | None) -> None:
    require_fields(frame, [*targets, *predictors, *([split_by] if split_by else [])])
    if len(frame) == 0:
        raise InputError("The input has no rows. Check its filter and selection.")
    for target in targets:
        if target in predictors:
            raise InputError(f'"{target}" is the price, so it cannot also be a predictor. Remove it from those.')
    if split_by in predictors:
        raise InputError(f'"{split_by}" splits the fits, so it is constant in each. Remove it from the predictors.')


def _response(column: pd.Series, log_target: bool, other_reasons: Vector) -> tuple[Vector, Vector]:
    """The target on the model's scale, and why each row is left out; the target's own reason comes first."""
    reasons = np.full(len(column), "", dtype=object)
    numbers = checked_numbers(column, reasons)
    if log_target:
        leave_out(reasons, numbers <= 0, f"{column.name} is zero or negative")
        numbers = np.log(np.where(numbers > 0, numbers, np.nan))
    return numbers, np.where(reasons == "", other_reasons, reasons)


def _groups(
    left_out: Mapping[str, Vector], splits: Vector | None
) -> Iterator[tuple[str, str | None, str | None, Indices]]:
    """The target, split value, label and rows of each fit."""
    for target in sorted(left_out, key=natural_order):
        rows = np.flatnonzero(left_out[target] == "")
        prefix = [target] if len(left_out) > 1 else []
        if splits is None or len(rows) == 0:
            yield target, None, target if prefix else None, rows
            continue
        members = pd.Series(rows).groupby(splits[rows]).indices
        if len(members) > MOST_FITS:
            raise InputError(
                f"The field that splits the fits has {len(members):,} values, and {MOST_FITS:,} are allowed. "
                "Choose one with fewer, such as the year."
            )
        for split in sorted(members, key=natural_order):
            yield target, split, ", ".join([*prefix, split]), rows[members[split]]


def _design(
    table: Table, target: str, response: Vector, reasons: Vector, rows: Indices, everywhere: Indices
) -> tuple[tuple[Term, ...], Matrix, tuple[str, ...]]:
    causes = "; ".join(f"{reason} ({count:,} rows)" for reason, count in count_reasons(reasons).items())
    if len(rows) == 0:
        raise InputError(f"No row can be used: {causes}.")
    terms, warnings = table.terms(rows, everywhere)
    if len(terms) > MOST_TERMS:
        raise InputError(f"The model has {len(terms):,} terms, and {MOST_TERMS:,} are allowed. Use fewer categories.")
    if len(rows) * len(terms) > MOST_CELLS:
        raise InputError(
            f"{len(rows):,} rows times {len(terms):,} terms are more than the {MOST_CELLS:,} numbers allowed. "
            "Use fewer categories, or split the fit by region."
        )
    needed = len(terms) + 1 + SPARE_ROWS
    if len(rows) < needed:
        raise InputError(
            f"Only {len(rows)} rows can be used, and this model needs at least {needed}."
            + (f" Left out: {causes}." if causes else " Add rows or remove predictors.")
        )
    if is_constant(response[rows]):
        raise InputError(f'"{target}" is the same in every usable row, so there is nothing to explain.')
    names = [term.name for term in (INTERCEPT, *terms)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'Two terms would be named "{name}". Rename the field.')
    design = np.ones((len(rows), len(names)), order="F")
    for position, term in enumerate(terms, start=1):
        design[:, position] = term.column(table.values[term.field][rows])
    check_rank(design[:, 1:], names[1:])
    return (INTERCEPT, *terms), design, tuple(warnings)
