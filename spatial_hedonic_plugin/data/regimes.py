"""Regimes: groups of rows that each have their own coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix
from ..errors import InputError
from ..language import joined, tr
from .rank import check_rank
from .sample import SPARE_ROWS, Sample
from .table import MAX_TERMS
from .values import natural_order

MAX_REGIMES = 50  # more suggest that the wrong field was chosen
SHARED = -1  # in place of a regime, for a column that belongs to them all


@dataclass(frozen=True, eq=False)
class Regimes:
    """The design with each term repeated for each regime. Without a field there is one regime, named ""."""

    names: tuple[str, ...]
    of_row: Indices  # each row's position in `names`
    design: Matrix
    columns: tuple[tuple[int, int], ...]  # for each column of `design`: its term in the sample, and its regime
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, sample: Sample, field: str | None) -> Regimes:
        if field is None:
            columns = tuple((term, 0) for term in range(len(sample.terms)))
            return cls(("",), np.zeros(len(sample), dtype=int), sample.design, columns)
        labels = sample.labelled(field)
        names = sorted(set(labels), key=natural_order)
        if not 2 <= len(names) <= min(MAX_REGIMES, MAX_TERMS / len(sample.terms)):
            raise InputError(
                tr(
                    'The regime field "{field}" must have from 2 to {most_regimes} values, and make at most '
                    "{most_terms:,} coefficients in all. It has {count:,}, for {terms} terms.",
                    field=field,
                    most_regimes=MAX_REGIMES,
                    most_terms=MAX_TERMS,
                    count=len(names),
                    terms=len(sample.terms),
                )
            )
        of_row = np.zeros(len(sample), dtype=int)
        kept = []
        warnings = []
        for regime, name in enumerate(names):
            of_row[labels == name] = regime
            terms = _terms_within(sample, labels == name, name)
            kept += [(term, regime) for term in terms]
            absent = [sample.names[term] for term in range(len(sample.terms)) if term not in terms]
            if absent:
                warnings.append(
                    tr(
                        'No row of the regime "{name}" has {terms}, so it lacks that term.',
                        name=name,
                        terms=joined(absent),
                    )
                )
        design = np.column_stack([sample.design[:, term] * (of_row == regime) for term, regime in kept])
        return cls(tuple(names), of_row, design, tuple(kept), tuple(warnings))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def counts(self) -> Indices:
        return np.bincount(self.of_row)

    def tag(self, name: str, regime: int) -> str:
        """The name of one regime's coefficient or statistic, such as "age[centre]"."""
        return f"{name}[{self.names[regime]}]" if len(self) > 1 and regime != SHARED else name


def _terms_within(sample: Sample, rows: Indices, name: str) -> list[int]:
    """The terms that one regime has: all but the levels that none of its rows has. Stops if it cannot be fitted."""
    design = sample.design[rows]
    terms = [column for column, term in enumerate(sample.terms) if term.kind != "level" or design[:, column].any()]
    if len(design) < len(terms) + SPARE_ROWS:
        raise InputError(
            tr(
                'The regime "{name}" has {count} usable rows, and needs at least {needed}. Merge it with another.',
                name=name,
                count=len(design),
                needed=len(terms) + SPARE_ROWS,
            )
        )
    for field, base in {(term.field, term.base) for term in sample.terms if term.kind == "level"}:
        if design[:, [term.field == field for term in sample.terms]].any(axis=1).all():
            raise InputError(
                tr(
                    'No row of the regime "{name}" has {field}={base}, against which the other levels are measured. '
                    'Use regimes that cut across "{field}", or remove it.',
                    name=name,
                    field=field,
                    base=base,
                )
            )
    try:
        check_rank(design[:, terms[1:]], [sample.names[term] for term in terms[1:]])
    except InputError as error:
        raise InputError(tr('In the regime "{name}": {error}', name=name, error=error)) from error
    return terms
