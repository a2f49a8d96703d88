"""Which rows are held out together. That depends neither on the order of the rows nor on what the prices are."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Indices, Points, Vector
from ..data.periods import periods
from ..data.values import read_labels
from ..errors import InputError
from ..language import tr
from ..space.places import Places

FOLDS = ("random", "blocks", "latest")
BLOCKS_PER_FOLD = 5


@dataclass(frozen=True, eq=False)
class Folds:
    fold: Indices  # of each row, from 1; 0 for a row that is never held out
    unit: Indices  # rows of one unit are held out together, and their errors are not taken as independent
    label: str


def random_folds(attributes: pd.DataFrame, points: Points, count: int, seed: int) -> Folds:
    units = _twins(attributes, points)
    return Folds(_dealt(units, count, seed, tr("different sales")), units, tr("{count} random folds", count=count))


def block_folds(points: Points, count: int, seed: int) -> Folds:
    places = Places(points)
    blocks = _blocks(places.points, np.arange(len(places)), min(count * BLOCKS_PER_FOLD, len(places)))
    of_place = np.empty(len(places), dtype=int)
    for number, members in enumerate(blocks):
        of_place[members] = number
    units = of_place[places.of_row]
    return Folds(
        _dealt(units, count, seed, tr("different places")), units, tr("{count} folds of spatial blocks", count=count)
    )


def latest_fold(attributes: pd.DataFrame, points: Points, period: pd.Series) -> Folds:
    labels, times = read_labels(period), _times(period)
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
        _twins(attributes, points),
        tr("the latest period, {field} = {name}", field=period.name, name=name),
    )


def _twins(attributes: pd.DataFrame, points: Points) -> Indices:
    """One number for rows that are alike in place and attributes, since only their order could tell them apart."""
    keys = [np.unique(read_labels(attributes[field]), return_inverse=True)[1] for field in sorted(attributes.columns)]
    return np.unique(np.column_stack([Places(points).of_row, *keys]), axis=0, return_inverse=True)[1].ravel()


def _dealt(units: Indices, count: int, seed: int, called: str) -> Indices:
    found = int(units.max()) + 1
    if not 2 <= count <= found:
        raise InputError(
            tr(
                "The number of folds must be from 2 to that of {called}, {found:,}, but is {count}.",
                called=called,
                found=found,
                count=count,
            )
        )
    return np.random.default_rng(seed).permutation(found)[units] % count + 1


def _blocks(points: Points, members: Indices, count: int) -> list[Indices]:
    """`count` rectangles with equally many of `members`, each cut made across the wider spread."""
    if count == 1:
        return [members]
    ordered = members[np.argsort(points[members, points[members].std(axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(members) * half // count
    return _blocks(points, ordered[:cut], half) + _blocks(points, ordered[cut:], count - half)


def _times(period: pd.Series) -> Vector:
    labels = read_labels(period)
    distinct = sorted(set(labels))
    numeric = all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in distinct)
    whole = not any("." in label or label.startswith("-") for label in distinct)
    if numeric and not (whole and any(label.startswith("0") and label != "0" for label in distinct)):  # not 99, 00
        return labels.astype(float)
    times = periods(distinct) if len(distinct) > 1 else [0.0]
    if times is None:
        raise InputError(
            tr(
                'The order in time of "{field}" cannot be told from values such as "{first}" and "{last}". Use a '
                "number such as the year, or text such as 2013Q2 or 2013-04.",
                field=period.name,
                first=distinct[0],
                last=distinct[-1],
            )
        )
    return pd.Series(labels).map(dict(zip(distinct, times))).to_numpy(dtype=float)
