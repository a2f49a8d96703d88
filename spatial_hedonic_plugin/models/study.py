"""All the results of one run: one, or one for each year or group, joined back to the input's rows."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Callable, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Points, Vector
from ..data.reasons import reason_column
from ..data.sample import Sample, Samples
from ..data.terms import field_names
from ..errors import InputError
from ..parallel import map_fits
from ..progress import Progress, silent
from .result import Legend, Result

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Study:
    """Results for the samples of one table, in the natural order of their groups."""

    samples: Samples
    results: tuple[Result, ...]

    @classmethod
    def of(cls, result: Result | Study) -> Study:
        """A lone result as a study."""
        if isinstance(result, Study):
            return result
        sample = result.sample
        return cls(Samples((sample,), {sample.target: sample.left_out}), (result,))

    @property
    def main(self) -> Result:
        """The result that headlines speak of: the main target's last group, or the last of all."""
        target = next(iter(self.samples.left_out))
        return ([result for result in self.results if result.sample.target == target] or self.results)[-1]

    @property
    def warnings(self) -> list[str]:
        """Each warning once, with its groups unless all share it."""
        groups: dict[str, list[str | None]] = {}
        for result in self.results:
            for warning in dict.fromkeys((*result.sample.warnings, *result.warnings)):
                groups.setdefault(warning, []).append(result.sample.group)
        return [
            *self.samples.warnings,
            *(
                warning if len(where) == len(self.results) else f"{'; '.join(map(str, where))}: {warning}"
                for warning, where in groups.items()
            ),
        ]

    @property
    def columns(self) -> pd.DataFrame:
        """The output columns for every input row: NaN, and the reason in `left_out`, where it was not used.

        The columns of a target other than the main one end in its name.
        """
        index = self.results[0].sample.index
        columns: dict[str, Vector | pd.Series] = {}
        for target, reasons in self.samples.left_out.items():
            for result in (result for result in self.results if result.sample.target == target):
                for name, values in result.values.items():
                    empty = np.full(len(index), None if values.dtype == object else np.nan)
                    columns.setdefault(name + self._suffixes[target, None], empty)[result.sample.rows] = values
            columns["left_out" + self._suffixes[target, None]] = reason_column(reasons, index)
        return pd.DataFrame(columns, index=index)

    @property
    def coefficients(self) -> pd.DataFrame:
        """One row for each term of each fit."""
        return pd.DataFrame(
            {
                "group": result.sample.group,
                "fit": fit.name,
                **({} if fit.quantile is None else {"quantile": fit.quantile}),
                "chosen": fit.chosen,
                "term": term,
                **values,
            }
            for result in self.results
            for fit in result.fits
            for term, values in fit.coefficients.items()
        )

    def table(self, name: str) -> pd.DataFrame:
        """One of the results' tables, stacked, with the column `group` first."""
        tables = [result.tables[name].assign(group=result.sample.group) for result in self.results]
        return pd.concat(tables, ignore_index=True)[["group", *self.results[0].tables[name].columns]]

    def band_name(self, result: Result, column: str) -> str:
        """The name of a column's raster band: its field's name, and then the value that splits the fits."""
        return column + self._suffixes[result.sample.target, result.sample.split]

    def at(self, coordinates: Points) -> pd.DataFrame:
        """Every result's values at any places, under their band names."""
        tables = [(result, result.at(coordinates)) for result in self.results]
        return pd.DataFrame({self.band_name(result, name): table[name] for result, table in tables for name in table})

    @property
    def legends(self) -> dict[str, Legend]:
        """The legend of each field and band."""
        legends, main = {}, self.main
        for result in self.results:
            sample = result.sample
            for name, legend in result.legends.items():
                suffix = self._suffixes[sample.target, None]
                label = f"{legend.label} ({sample.target})" if suffix else legend.label
                legends[name + suffix] = replace(legend, label=label, visible=legend.visible and not suffix)
                if sample.split is not None:
                    label, visible = f"{legend.label} ({sample.group})", legend.visible and result is main
                    legends[self.band_name(result, name)] = replace(legend, label=label, visible=visible)
        return legends

    @cached_property
    def _suffixes(self) -> Mapping[tuple[str, str | None], str]:
        """What follows a column's name, for each target and value of the splitting field."""
        _, *others = self.samples.left_out
        targets = field_names(others)
        splits = field_names(dict.fromkeys(sample.split for sample in self.samples if sample.split is not None))
        return {
            (target, split): "".join(f"_{piece}" for piece in (targets.get(target), splits.get(split or "")) if piece)
            for target in self.samples.left_out
            for split in (None, *splits)
        }


def fit_each(
    samples: Samples,
    fit: Callable[[Sample, Progress], Result],
    *,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Study:
    """Calls `fit(sample, progress)` for each sample, on the `executor` or, if they are large, on threads.

    One that fails is left out with a warning, unless all do.
    """
    outcomes = map_fits(partial(attempt, fit), samples.members, min(map(len, samples)), executor, progress)
    results, errors, kept = [], [], samples
    for sample, outcome in zip(samples, outcomes):
        if isinstance(outcome, InputError):
            errors.append(outcome)
            kept = kept.without(sample.target, sample.rows, sample.group, outcome)
        else:
            results.append(outcome)
    if not results:
        raise errors[0]
    progress(1.0)
    return Study(kept, tuple(results))


def attempt(work: Callable[[Sample, Progress], T], sample: Sample, progress: Progress) -> T | InputError:
    """Gives an `InputError` back, so that the other samples go on. Its traceback would hold the work's arrays."""
    try:
        return work(sample, progress)
    except InputError as error:
        return InputError(*error.args)
