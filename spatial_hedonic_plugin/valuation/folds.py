"""Folds for cross-validation: random, of spatial blocks, or the latest period.

They depend neither on the order of the rows nor on the prices.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Indices, Points, Vector
from ..data.periods import time_order
from ..data.values import read_labels
from ..errors import InputError
from ..language import tr
from ..space.places import Places

FOLDS = ("random", "blocks", "latest")
BLOCKS_PER_FOLD = 5  # so that a fold is several districts, and not one side of the map


@dataclass(frozen=True, eq=False)
class Folds:
    fold: Indices  # of each row, from 1; 0 for a row that is never held out
    unit: Indices  # rows of one unit are held out together, and are one cluster in standard errors
    label: str  # in the user's language


def random_folds(attributes: pd.DataFrame, points: Points, count: int, seed: int) -> Folds:
    units = _duplicate_groups(attributes, points)
    fold = _assign_folds(units, count, seed, tr("different sales"))
    return Folds(fold, units, tr("{count} random folds", count=count))


def block_folds(points: Points, count: int, seed: int) -> Folds:
    places = Places(points)
    blocks = _bisect(places.points, np.arange(len(places)), min(count * BLOCKS_PER_FOLD, len(places)))
    block_of_place = np.empty(len(places), dtype=int)
    for number, members in enumerate(blocks):
        block_of_place[members] = number
    units = block_of_place[places.of_row]
    fold = _assign_folds(units, count, seed, tr("different places"))
    return Folds(fold, units, tr("{count} folds of spatial blocks", count=count))


def latest_fold(attributes: pd.DataFrame, points: Points, period: pd.Series) -> Folds:
    labels = read_labels(period)
    times = _times(labels, str(period.name))
    latest = times == times.max()
    name = min(labels[latest])
    if latest.all():
        raise InputError(
            tr(
                '"{field}" is "{name}" in every usable row, so nothing is earlier. Choose other folds.',
                field=period.name,
                name=name,
            )
        )
    return Folds(
        latest.astype(int),
        _duplicate_groups(attributes, points),
        tr("the latest period, {field} = {name}", field=period.name, name=name),
    )


def _duplicate_groups(attributes: pd.DataFrame, points: Points) -> Indices:
    """A number for each row. Rows with the same place and attributes share one, since only their order differs."""
    keys = [np.unique(read_labels(attributes[field]), return_inverse=True)[1] for field in sorted(attributes.columns)]
    return np.unique(np.column_stack([Places(points).of_row, *keys]), axis=0, return_inverse=True)[1].ravel()


def _assign_folds(units: Indices, count: int, seed: int, units_name: str) -> Indices:
    """Divides the units at random into `count` equal folds, and gives each row's fold."""
    n_units = int(units.max()) + 1
    if not 2 <= count <= n_units:
        raise InputError(
            tr(
                "The number of folds must be from 2 to {found:,}, the number of {called}, but is {count}.",
                called=units_name,
                found=n_units,
                count=count,
            )
        )
    return np.random.default_rng(seed).permutation(n_units)[units] % count + 1


def _bisect(points: Points, members: Indices, count: int) -> list[Indices]:
    """Divides `members` into `count` rectangles of equal counts, by recursive bisection as in a k-d tree."""
    if count == 1:
        return [members]
    axis = points[members].std(axis=0).argmax()
    ordered = members[np.argsort(points[members, axis], kind="stable")]
    half = count // 2
    cut = len(members) * half // count
    return _bisect(points, ordered[:cut], half) + _bisect(points, ordered[cut:], count - half)


def _times(labels: Vector, field: str) -> Vector:
    """A number for each label, in the order of time."""
    distinct = sorted(set(labels))
    times = time_order(distinct)
    if times is None:
        raise InputError(
            tr(
                'The order in time of "{field}" cannot be told from values such as "{first}" and "{last}". Use a '
                "number such as the year, or text such as 2013Q2 or 2013-04.",
                field=field,
                first=distinct[0],
                last=distinct[-1],
            )
        )
    return pd.Series(labels).map(dict(zip(distinct, times))).to_numpy(dtype=float)
