"""What an estimator fits: the usable rows of a table, as a response and a design matrix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, Vector, as_points
from ..errors import InputError
from ..language import counted, tr
from .rank import check_rank, is_constant
from .reasons import Code, Reason, count_reasons, leave_out, no_reasons, shown_reason
from .table import MAX_TERMS, Table, checked_labels, checked_numbers
from .terms import INTERCEPT, Term
from .values import lookalike_warnings, natural_order, require_fields

SPARE_ROWS = 3  # rows that a fit needs beyond its terms
MAX_CELLS = 250_000_000  # of the design
MAX_FITS = 1000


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
        """The positions of the terms that `fields` make. `purpose` is what they are to be, in the user's language."""
        for name in _as_list(fields):
            if name not in (term.field for term in self.terms[1:]):
                raise InputError(
                    tr(
                        '"{name}" is to be {purpose}, but is not among the predictors. Add it to them.',
                        name=name,
                        purpose=purpose,
                    )
                )
        return [at for at, term in enumerate(self.terms) if at and term.field in _as_list(fields)]

    def labelled(self, name: str) -> Vector:
        if name not in self.labels:
            raise InputError(tr('The sample was made without "{name}" among its labels.', name=name))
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
        reasons[rows] = np.array([Reason(Code.GROUP_NOT_FITTED, field=group)], dtype=object)
        return Samples(
            tuple(sample for sample in self.members if sample.group != group),
            {**self.left_out, target: reasons},
            (*self.warnings, tr("{group} was not fitted. {error}", group=group, error=error)),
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
    predictors, log_predictors, categories = _as_list(predictors), _as_list(log_predictors), _as_list(categories)
    targets = list(dict.fromkeys([target, *_as_list(other_targets)]))
    _check_roles(frame, targets, [*predictors, *log_predictors, *categories], split_by)
    require_fields(frame, _as_list(labels))
    points = as_points(coordinates, len(frame))
    table = Table(frame, points, predictors, log_predictors, categories)
    kept = {name: checked_labels(frame[name], table.reasons) for name in _as_list(labels)}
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


def _as_list(fields: Sequence[str]) -> list[str]:
    return [fields] if isinstance(fields, str) else list(fields)


def _check_roles(frame: pd.DataFrame, targets: list[str], predictors: list[str], split_by: str | None) -> None:
    require_fields(frame, [*targets, *predictors, *([split_by] if split_by else [])])
    if len(frame) == 0:
        raise InputError(tr("The input has no rows. Check its filter and selection."))
    for target in targets:
        if target in predictors:
            raise InputError(
                tr('"{target}" is the price, so it cannot also be a predictor. Remove it from those.', target=target)
            )
    if split_by in predictors:
        raise InputError(
            tr(
                '"{split_by}" splits the fits, so it is constant in each. Remove it from the predictors.',
                split_by=split_by,
            )
        )


def _response(column: pd.Series, log_target: bool, other_reasons: Vector) -> tuple[Vector, Vector]:
    """The target on the model's scale, and why each row is left out; the target's own reason comes first."""
    reasons = no_reasons(len(column))
    numbers = checked_numbers(column, reasons)
    if log_target:
        leave_out(reasons, numbers <= 0, Reason(Code.ZERO_OR_NEGATIVE, field=column.name))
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
        if len(members) > MAX_FITS:
            raise InputError(
                tr(
                    "The field that splits the fits has {count:,} values, and {most_fits:,} are allowed. Choose one "
                    "with fewer, such as the year.",
                    count=len(members),
                    most_fits=MAX_FITS,
                )
            )
        for split in sorted(members, key=natural_order):
            yield target, split, ", ".join([*prefix, split]), rows[members[split]]


def _design(
    table: Table, target: str, response: Vector, reasons: Vector, rows: Indices, everywhere: Indices
) -> tuple[tuple[Term, ...], Matrix, tuple[str, ...]]:
    if len(rows) == 0:
        raise InputError(tr("No row can be used: {causes}.", causes=_causes(reasons)))
    terms, warnings = table.terms(rows, everywhere)
    _check_size(len(rows), len(terms), reasons)
    if is_constant(response[rows]):
        raise InputError(
            tr('"{target}" is the same in every usable row, so there is nothing to explain.', target=target)
        )
    names = [term.name for term in (INTERCEPT, *terms)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(tr('Two terms would be named "{name}". Rename the field.', name=name))
    design = np.ones((len(rows), len(names)), order="F")
    for position, term in enumerate(terms, start=1):
        design[:, position] = term.column(table.values[term.field][rows])
    check_rank(design[:, 1:], names[1:])
    return (INTERCEPT, *terms), design, tuple(warnings)


def _check_size(rows: int, terms: int, reasons: Vector) -> None:
    if terms > MAX_TERMS:
        raise InputError(
            tr(
                "The model has {terms:,} terms, and {most_terms:,} are allowed. Use fewer categories.",
                terms=terms,
                most_terms=MAX_TERMS,
            )
        )
    if rows * terms > MAX_CELLS:
        raise InputError(
            tr(
                "{count:,} rows times {terms:,} terms are more than the {most_cells:,} numbers allowed. "
                "Use fewer categories, or split the fit by region.",
                count=rows,
                terms=terms,
                most_cells=MAX_CELLS,
            )
        )
    needed = terms + 1 + SPARE_ROWS
    if rows < needed:
        causes = _causes(reasons)
        raise InputError(
            tr(
                "Only {count} rows can be used, and this model needs at least {needed}. {hint}",
                count=rows,
                needed=needed,
                hint=tr("Left out: {causes}.", causes=causes) if causes else tr("Add rows or remove predictors."),
            )
        )


def _causes(reasons: Vector) -> str:
    return tr("; ").join(
        tr("{reason} ({rows})", reason=shown_reason(reason), rows=counted(count, "row"))
        for reason, count in count_reasons(reasons).items()
    )
