"""The fields of a model, read once, with the reason why each unusable row is left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Indices, Points, Vector
from ..errors import InputError
from ..language import examples, tr
from .reasons import Code, Reason, leave_out, location_reasons
from .terms import Term
from .values import lookalike_warnings, natural_order, read_labels, read_numbers

MAX_TERMS = 1000  # the time of a fit grows with their square or cube


def checked_numbers(column: pd.Series, reasons: Vector) -> Vector:
    """The field as floats, recording the rows that have no number."""
    numbers, unreadable = read_numbers(column)
    leave_out(reasons, unreadable, Reason(Code.NOT_A_NUMBER, field=column.name))
    leave_out(reasons, np.isnan(numbers), Reason(Code.EMPTY, field=column.name))
    return numbers


def checked_labels(column: pd.Series, reasons: Vector) -> Vector:
    """The field as labels, recording the rows that have none."""
    labels = read_labels(column)
    leave_out(reasons, labels == "", Reason(Code.EMPTY, field=column.name))
    return labels


class PredictorTable:
    """The predictors of all input rows. A predictor that is also named as logged or as a category is only that."""

    def __init__(
        self,
        frame: pd.DataFrame,
        points: Points,
        predictors: Sequence[str],
        log_predictors: Sequence[str],
        categories: Sequence[str],
    ) -> None:
        for field in log_predictors:
            if field in categories:
                raise InputError(
                    tr('"{field}" is named both as a logged predictor and as a category. Choose one.', field=field)
                )
        self.logged = list(dict.fromkeys(log_predictors))
        self.categories = list(dict.fromkeys(categories))
        self.plain = [field for field in dict.fromkeys(predictors) if field not in (*log_predictors, *categories)]
        self.reasons = location_reasons(points)
        self.values = {field: checked_numbers(frame[field], self.reasons) for field in (*self.plain, *self.logged)}
        self.values.update({field: checked_labels(frame[field], self.reasons) for field in self.categories})
        for field in self.logged:
            leave_out(self.reasons, self.values[field] < 0, Reason(Code.NEGATIVE_LOGGED, field=field))

    def terms(self, rows: Indices, pooled_rows: Indices) -> tuple[list[Term], list[str]]:
        """The terms for `rows`, without the intercept, and warnings.

        Transforms and base levels are chosen on `pooled_rows`, the rows of all samples, so that fits can be compared.
        """
        terms = [Term("number", field) for field in self.plain]
        warnings = []
        for field in self.logged:
            zeros = np.count_nonzero(self.values[field][pooled_rows] == 0)
            terms.append(Term("log1p" if zeros else "log", field))
            if zeros:
                warnings.append(
                    tr(
                        '"{field}" is 0 in {zeros:,} rows, so log(1 + x) takes the place of its logarithm.',
                        field=field,
                        zeros=zeros,
                    )
                )
        for field in self.categories:
            dummies, level_warnings = self._dummies(field, rows, pooled_rows)
            terms += dummies
            warnings += level_warnings
        return terms, warnings

    def _dummies(self, field: str, rows: Indices, pooled_rows: Indices) -> tuple[list[Term], list[str]]:
        """One term for each level but the commonest, which is the base."""
        counts = Counter(self.values[field][rows].tolist())
        pooled_counts = Counter(self.values[field][pooled_rows].tolist())
        if len(pooled_counts) == 1:
            raise InputError(
                tr(
                    '"{field}" is "{level}" in every usable row, so its effect cannot be estimated. Remove it.',
                    field=field,
                    level=next(iter(pooled_counts)),
                )
            )
        if len(counts) > MAX_TERMS:
            raise InputError(
                tr(
                    '"{field}" has {count:,} different values, and a category may have {most_terms:,}. Merge them '
                    "into fewer classes, or use the field as a number.",
                    field=field,
                    count=len(counts),
                    most_terms=MAX_TERMS,
                )
            )
        ranked = sorted(pooled_counts, key=lambda level: (-pooled_counts[level], natural_order(level), level))
        base = next(level for level in ranked if level in counts)
        levels = sorted(counts, key=lambda level: (natural_order(level), level))
        warnings = lookalike_warnings(field, pooled_counts)
        if base != ranked[0]:
            warnings.append(
                tr(
                    'No row has {field}={level}, so the base level of "{field}" is "{base}" instead.',
                    field=field,
                    level=ranked[0],
                    base=base,
                )
            )
        singletons = [level for level in levels if counts[level] == 1]
        if singletons:
            warnings.append(
                tr(
                    'Levels of "{field}" with a single row fit that row exactly, whatever its price: {levels}. '
                    "Consider merging them with others.",
                    field=field,
                    levels=examples(singletons),
                )
            )
        return [Term("level", field, level, base) for level in levels if level != base], warnings
