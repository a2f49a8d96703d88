"""What an estimator fits: the usable rows of a table, as a response and a design matrix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, Vector, as_points
from ..errors import InputError
from ..language import counted, tr
from .rank import check_rank, is_constant
from .reasons import Code, Reason, count_reasons, leave_out, no_reasons, shown_reason
from .table import MAX_TERMS, PredictorTable, checked_labels, checked_numbers
from .terms import INTERCEPT, Term
from .values import lookalike_warnings, natural_order, require_fields

SPARE_ROWS = 3  # rows that a fit needs beyond its terms
MAX_CELLS = 250_000_000  # of the design matrix, which then takes 2 GB
MAX_FITS = 1000  # more values of the splitting field suggest that an id was chosen by mistake


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of one fit, as a response and a design matrix. `make_sample` makes one, and `len` counts its rows.

    Attributes
    ----------
    target : str
        The field of prices.
    log_target : bool
        Whether the response is the logarithm of the price.
    response : ndarray of shape (n,)
        The price on the model's scale.
    design : ndarray of shape (n, terms)
        One column for each of `terms`.
    terms : tuple of Term
        What each column is made from. The intercept is first.
    coordinates : ndarray of shape (n, 2)
        x and y in metres.
    rows : ndarray of shape (n,)
        The positions of these rows in the input table.
    index : pandas.Index
        The index of the whole input table.
    left_out : ndarray of str
        For each row of the input table, why this target cannot use it, or "".
    warnings : tuple of str
        What the user should check.
    split : str or None
        This sample's value of the field `split_by` of `make_samples`.
    group : str or None
        Its name among several samples: the target, the value of `split_by`, or both.
    labels : mapping of str to ndarray
        Each row's value of the fields that were named as `labels`.
    options : mapping
        The arguments of `make_samples` that make the same kind of sample from other rows.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=100, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> len(sample), sample.design.shape
    (100, (100, 2))
    """

    target: str
    log_target: bool
    response: Vector
    design: Matrix
    terms: tuple[Term, ...]
    coordinates: Points
    rows: Indices
    index: pd.Index
    left_out: Vector
    warnings: tuple[str, ...] = ()
    split: str | None = None
    group: str | None = None
    labels: Mapping[str, Vector] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        """The names of the terms, such as "intercept", "log(floor_area)" and "use=commercial"."""
        return [term.name for term in self.terms]

    @property
    def own_order(self) -> Indices:
        """The positions that sort the rows by price and place.

        Random draws and ties follow this order, so that the order of the input does not matter.
        """
        return np.lexsort((*self.coordinates.T, self.response))

    def terms_of(self, fields: Sequence[str], purpose: str) -> list[int]:
        """Finds the terms that some fields make.

        Parameters
        ----------
        fields : sequence of str
            Names of predictors. Any other name raises `InputError`.
        purpose : str
            What the fields are wanted for, such as "smooth", in the user's language. That error's message uses it.

        Returns
        -------
        list of int
            Positions among `terms`, in rising order.
        """
        fields = _as_list(fields)
        for name in fields:
            if name not in (term.field for term in self.terms[1:]):
                raise InputError(
                    tr(
                        '"{name}" is to be {purpose}, but is not among the predictors. Add it to them.',
                        name=name,
                        purpose=purpose,
                    )
                )
        return [position for position, term in enumerate(self.terms[1:], start=1) if term.field in fields]

    def labelled(self, name: str) -> Vector:
        """Gives each row's value of a label field.

        Parameters
        ----------
        name : str
            One of the `labels` of `make_sample`. Any other name raises `InputError`.

        Returns
        -------
        ndarray of str, of shape (n,)
        """
        if name not in self.labels:
            raise InputError(tr('The sample was made without "{name}" among its labels.', name=name))
        return self.labels[name]


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of one table, in the natural order of their groups. Iterate over it to get each `Sample`."""

    members: tuple[Sample, ...]
    left_out: Mapping[str, Vector]  # as in `Sample`, for each target, the main one first
    warnings: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Sample]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def without(self, target: str, rows: Indices, group: str | None, error: InputError) -> Samples:
        """These samples without one group that cannot be fitted, and with a warning that says why."""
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
    """Turns the usable rows of a table into a response and a design matrix.

    A row is left out if it has no location, or if one of the named fields is empty or unreadable.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each sale. Numbers may be stored as text, such as "1,234.5".
    coordinates : array_like of shape (rows, 2)
        x and y of each row, in metres. NaN means that the row has no location.
    target : str
        The field of prices.
    log_target : bool, default True
        Model the logarithm of the price. Rows whose price is zero or negative are then left out.
    predictors : sequence of str, default ()
        The fields that enter as numbers. One that is also among `log_predictors` or `categories` enters only as that.
    log_predictors : sequence of str, default ()
        The fields that enter as logarithms. If a field is 0 in some row, log(1 + x) is used, with a warning.
    categories : sequence of str, default ()
        The fields that enter as a dummy variable for each level. The commonest level is the base, and has none.
    labels : sequence of str, default ()
        The fields that a model needs in every row, but not as predictors, such as its regimes or groups.

    Returns
    -------
    Sample
        What the estimators take. Its `left_out` has the reason for each row that is not used.

    Raises
    ------
    InputError
        If a field is missing, too few rows can be used, or the terms are constant or collinear.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=100, seed=1)
    >>> sample = sh.make_sample(
    ...     city.sales, city.coordinates, target="price", predictors=["age"], log_predictors=["floor_area"]
    ... )
    >>> sample.names
    ['intercept', 'age', 'log(floor_area)']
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
    """Makes one sample for each target and each value of a field, such as the year.

    All samples use the same transforms and, where they can, the same base levels, so that their fits can be compared.
    A group that cannot be fitted is left out with a warning. If no group can be fitted, `InputError` is raised.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each sale. Numbers may be stored as text, such as "1,234.5".
    coordinates : array_like of shape (rows, 2)
        x and y of each row, in metres. NaN means that the row has no location.
    target : str
        The field of prices.
    log_target : bool, default True
        Model the logarithm of the price. Rows whose price is zero or negative are then left out.
    predictors : sequence of str, default ()
        The fields that enter as numbers. One that is also among `log_predictors` or `categories` enters only as that.
    log_predictors : sequence of str, default ()
        The fields that enter as logarithms. If a field is 0 in some row, log(1 + x) is used, with a warning.
    categories : sequence of str, default ()
        The fields that enter as a dummy variable for each level. The commonest level is the base, and has none.
    labels : sequence of str, default ()
        The fields that a model needs in every row, but not as predictors, such as its regimes or groups.
    split_by : str, optional
        The field whose values each get their own sample.
    other_targets : sequence of str, default ()
        More fields of prices, which each get their own samples.

    Returns
    -------
    Samples
        What `fit_each` and `fit_network_models` take. Iterate over it to get each `Sample`.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=100, seed=1, years=2)
    >>> samples = sh.make_samples(city.sales, city.coordinates, target="price", predictors=["age"], split_by="year")
    >>> [(sample.split, len(sample)) for sample in samples]
    [('2019', 50), ('2020', 50)]
    """
    predictors = _as_list(predictors)
    log_predictors = _as_list(log_predictors)
    categories = _as_list(categories)
    labels = _as_list(labels)
    targets = list(dict.fromkeys([target, *_as_list(other_targets)]))
    _check_roles(frame, targets, [*predictors, *log_predictors, *categories], split_by)
    require_fields(frame, labels)

    points = as_points(coordinates, len(frame))
    table = PredictorTable(frame, points, predictors, log_predictors, categories)
    label_values = {name: checked_labels(frame[name], table.reasons) for name in labels}
    splits = checked_labels(frame[split_by], table.reasons) if split_by else None
    responses = {}
    left_out = {}
    for name in targets:
        responses[name], left_out[name] = _response(frame[name], log_target, table.reasons)
    pooled_rows = np.flatnonzero(np.any([reasons == "" for reasons in left_out.values()], axis=0))

    options = {
        "predictors": predictors,
        "log_predictors": log_predictors,
        "categories": categories,
        "labels": list(label_values),
        "log_target": log_target,
        "split_by": split_by,
    }
    members = []
    failures = []
    for name, split, group, rows in _groups(left_out, splits):
        try:
            terms, design, warnings = _design(table, name, responses[name], left_out[name], rows, pooled_rows)
        except InputError as error:
            failures.append((name, rows, group, error))
            continue
        sample = Sample(
            target=name,
            log_target=log_target,
            response=responses[name][rows],
            design=design,
            terms=terms,
            coordinates=points[rows],
            rows=rows,
            index=frame.index,
            left_out=left_out[name],
            warnings=warnings,
            split=split,
            group=group,
            labels={label: values[rows] for label, values in label_values.items()},
            options={"target": name, **options},
        )
        members.append(sample)
    if not members:
        *_, first_error = failures[0]
        raise first_error

    grouping_fields = label_values if splits is None else {**label_values, str(split_by): splits}
    spelling = [warning for name, values in grouping_fields.items() for warning in lookalike_warnings(name, values)]
    samples = Samples(tuple(members), left_out, tuple(spelling))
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
        positions = pd.Series(rows).groupby(splits[rows]).indices
        if len(positions) > MAX_FITS:
            raise InputError(
                tr(
                    "The field that splits the fits has {count:,} values, and {most_fits:,} are allowed. Choose one "
                    "with fewer, such as the year.",
                    count=len(positions),
                    most_fits=MAX_FITS,
                )
            )
        for split in sorted(positions, key=natural_order):
            yield target, split, ", ".join([*prefix, split]), rows[positions[split]]


def _design(
    table: PredictorTable, target: str, response: Vector, reasons: Vector, rows: Indices, pooled_rows: Indices
) -> tuple[tuple[Term, ...], Matrix, tuple[str, ...]]:
    """The terms, design matrix and warnings of one sample. Stops if its rows cannot be fitted."""
    if len(rows) == 0:
        raise InputError(tr("No row can be used: {causes}.", causes=_causes(reasons)))
    terms, warnings = table.terms(rows, pooled_rows)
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
    """Each reason for leaving rows out with its count, for a message."""
    return tr("; ").join(
        tr("{reason} ({rows})", reason=shown_reason(reason), rows=counted(count, "row"))
        for reason, count in count_reasons(reasons).items()
    )
