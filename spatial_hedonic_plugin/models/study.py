"""All the results of one run: one, or one for each year or group, joined back to the input's rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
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
    """The results for all samples of one table: one for each target, and for each value of the splitting field.

    `fit_each` and `fit_network_models` return one.

    Attributes
    ----------
    samples : Samples
        The samples that were fitted, and why the other rows were left out.
    results : tuple of Result
        One for each sample, in the natural order of their groups.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1, years=2)
    >>> samples = sh.make_samples(city.sales, city.coordinates, target="price", predictors=["age"], split_by="year")
    >>> study = sh.fit_each(samples, lambda sample, progress: sh.fit_esf(sample, eigenvectors=10))
    >>> study.main.sample.split
    '2020'
    >>> study.band_name(study.main, "spatial")
    'spatial_2020'
    """

    samples: Samples
    results: tuple[Result, ...]

    @classmethod
    def of(cls, result: Result | Study) -> Study:
        """Makes a study of a single result.

        Parameters
        ----------
        result : Result or Study
            A study is returned as it is.

        Returns
        -------
        Study
        """
        if isinstance(result, Study):
            return result
        sample = result.sample
        return cls(Samples((sample,), {sample.target: sample.left_out}), (result,))

    @property
    def main(self) -> Result:
        """The result that the findings describe: the main target's last. If that target has none, the last of all."""
        target = next(iter(self.samples.left_out))
        return (self._results_of(target) or self.results)[-1]

    @property
    def warnings(self) -> list[str]:
        """Each warning once. It starts with the names of its groups, unless all groups have it."""
        groups: dict[str, list[str | None]] = {}
        for result in self.results:
            for warning in dict.fromkeys((*result.sample.warnings, *result.warnings)):
                groups.setdefault(warning, []).append(result.sample.group)
        warnings = list(self.samples.warnings)
        for warning, names in groups.items():
            in_all_groups = len(names) == len(self.results)
            warnings.append(warning if in_all_groups else f"{'; '.join(map(str, names))}: {warning}")
        return warnings

    @property
    def columns(self) -> pd.DataFrame:
        """The output columns for every input row: NaN, and the reason in `left_out`, where it was not used.

        The columns of a target other than the main one end in its name.
        """
        index = self.results[0].sample.index
        columns: dict[str, Vector | pd.Series] = {}
        for target, reasons in self.samples.left_out.items():
            suffix = self._suffixes[target, None]
            for result in self._results_of(target):
                for name, values in result.values.items():
                    empty = np.full(len(index), None if values.dtype == object else np.nan)
                    columns.setdefault(name + suffix, empty)[result.sample.rows] = values
            columns["left_out" + suffix] = reason_column(reasons, index)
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
        """Stacks one table of all the results.

        Parameters
        ----------
        name : str
            A key of `Result.tables`, such as "stations".

        Returns
        -------
        pandas.DataFrame
            The rows of all results, with the column `group` first.
        """
        tables = [result.tables[name].assign(group=result.sample.group) for result in self.results]
        return pd.concat(tables, ignore_index=True)[["group", *self.results[0].tables[name].columns]]

    def band_name(self, result: Result, column: str) -> str:
        """Names the raster band of one result's column.

        Parameters
        ----------
        result : Result
            One of `results`.
        column : str
            A key of its `values`.

        Returns
        -------
        str
            The column's name, then the target unless it is the main one, and then the value of the splitting field.
        """
        return column + self._suffixes[result.sample.target, result.sample.split]

    def at(self, coordinates: Points) -> pd.DataFrame:
        """Gives every result's columns that depend on the place alone, at any places.

        Parameters
        ----------
        coordinates : array_like of shape (places, 2)
            x and y in metres. A place with NaN gets NaN.

        Returns
        -------
        pandas.DataFrame
            A row for each place. The columns are named by `band_name`.
        """
        tables = [(result, result.at(coordinates)) for result in self.results]
        return pd.DataFrame({self.band_name(result, name): table[name] for result, table in tables for name in table})

    @property
    def legends(self) -> dict[str, Legend]:
        """The legend of each field and band."""
        legends = {}
        main = self.main
        for result in self.results:
            sample = result.sample
            for name, legend in result.legends.items():
                suffix = self._suffixes[sample.target, None]
                label = f"{legend.label} ({sample.target})" if suffix else legend.label
                legends[name + suffix] = replace(legend, label=label, visible=legend.visible and not suffix)
                if sample.split is not None:
                    label = f"{legend.label} ({sample.group})"
                    visible = legend.visible and result is main
                    legends[self.band_name(result, name)] = replace(legend, label=label, visible=visible)
        return legends

    def _results_of(self, target: str) -> list[Result]:
        return [result for result in self.results if result.sample.target == target]

    @cached_property
    def _suffixes(self) -> Mapping[tuple[str, str | None], str]:
        """What follows a column's name, for each target and value of the splitting field."""
        splits = [sample.split for sample in self.samples]
        return column_suffixes(list(self.samples.left_out), splits)


def column_suffixes(targets: Sequence[str], splits: Iterable[str | None]) -> dict[tuple[str, str | None], str]:
    """What follows a column's name, for each target and each value of the splitting field or None.

    The first target is the main one, whose name is not added.
    """
    target_names = field_names(targets[1:])
    split_names = field_names(dict.fromkeys(split for split in splits if split is not None))
    target_suffixes = {targets[0]: "", **{target: f"_{name}" for target, name in target_names.items()}}
    split_suffixes: dict[str | None, str] = {None: ""}
    split_suffixes.update({split: f"_{name}" for split, name in split_names.items()})
    return {
        (target, split): target_suffix + split_suffix
        for target, target_suffix in target_suffixes.items()
        for split, split_suffix in split_suffixes.items()
    }


def fit_each(
    samples: Samples,
    fit: Callable[[Sample, Progress], Result],
    *,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Study:
    """Fits each sample of a table, such as each year's sales.

    A sample whose fit raises `InputError` is left out with a warning. If all do, the first error is raised.

    Parameters
    ----------
    samples : Samples
        The samples, from `make_samples`.
    fit : callable
        Called as `fit(sample, progress)`, and returns a `Result`.
    executor : concurrent.futures.Executor, optional
        Runs the fits. For a pool of processes, `fit` must be picklable. By default large samples are fitted on threads,
        and small ones one after another.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the fits.

    Returns
    -------
    Study
        The results, with their columns joined to the rows of the table.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1, years=2)
    >>> samples = sh.make_samples(city.sales, city.coordinates, target="price", predictors=["age"], split_by="year")
    >>> study = sh.fit_each(samples, lambda sample, progress: sh.fit_esf(sample, eigenvectors=10, progress=progress))
    >>> [result.sample.split for result in study.results]
    ['2019', '2020']
    """
    outcomes = map_fits(partial(attempt, fit), samples.members, min(map(len, samples)), executor, progress)
    results = []
    errors = []
    kept = samples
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
    """Returns an `InputError` in place of raising it, so that the other samples go on.

    It returns a copy, because the traceback of the original would keep the work's arrays in memory.
    """
    try:
        return work(sample, progress)
    except InputError as error:
        return InputError(*error.args)
