"""Merges station records into stations. An interchange may have one record for each of its lines."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Indices, Points, Vector, is_located
from ..data.values import natural_order, read_labels, read_numbers
from ..errors import InputError
from ..language import counted, examples, tr
from .build_log import BuildLog
from .pairs import component_labels, lengths, near_pairs
from .tolerances import Tolerances

# Stations with no id, or with the same id, are numbered along this direction. It is oblique, so that stations on a grid
# are not tied: tied stations could swap their numbers in another projection.
_NUMBERING = np.array([1.0, 0.381966])


@dataclass(frozen=True, eq=False)
class Stations:
    """The s merged stations, in the order of their ids, and the n input records that they come from.

    Attributes
    ----------
    ids : tuple of str
        A distinct id for each station.
    coordinates : ndarray of shape (s, 2)
        The mean of the distinct places of each station's records, in metres.
    size : ndarray of shape (s,)
        NaN where it is missing, and 1 if there is no size field.
    first_record : ndarray of int, shape (s,)
        The record that stands for each station.
    of_record : ndarray of int, shape (n,)
        The station of each record, or -1 if the record has no location.
    record_ids : ndarray of str, shape (n,)
        The id of each record in the input, or "".
    record_coordinates : ndarray of shape (n, 2)
        x and y of each record, in metres.
    """

    ids: tuple[str, ...]
    coordinates: Points
    size: Vector
    first_record: Indices
    of_record: Indices
    record_ids: Vector
    record_coordinates: Points

    def __len__(self) -> int:
        return len(self.ids)

    def names(self, positions: Indices) -> list[str]:
        """The ids of some stations.

        Parameters
        ----------
        positions : array-like of int
            Their positions among all stations.

        Returns
        -------
        list of str
            One id for each position.
        """
        return [self.ids[position] for position in positions]


def merge_records(
    frame: pd.DataFrame,
    points: Points,
    id_field: str | None,
    size_field: str | None,
    tolerances: Tolerances,
    log: BuildLog,
) -> Stations:
    """Records are one station if they are close together, or have the same id within walking distance."""
    rows = _located_rows(points, log)
    labels = read_labels(frame[id_field]) if id_field else np.full(len(frame), "", dtype=object)
    # Sorted by x, y and id, so that the order of the input has no effect.
    rows = rows[np.lexsort((labels[rows].astype(str), points[rows, 1], points[rows, 0]))]
    group = _station_of_record(points[rows], labels[rows], tolerances)
    places = pd.DataFrame({"group": group, "x": points[rows, 0], "y": points[rows, 1]}).drop_duplicates()
    centres = places.groupby("group").mean().to_numpy()
    names = _commonest_labels(group, labels[rows])
    ids = _distinct_ids(names, centres)
    order = np.array(sorted(range(len(ids)), key=lambda index: (natural_order(ids[index]), ids[index])))
    of_record = np.full(len(frame), -1)
    of_record[rows] = np.argsort(order)[group]

    # The record that stands for a station: of those with its id, the nearest to its centre.
    offset = lengths(points[rows] - centres[group])
    ranked = np.lexsort((offset, labels[rows] != names[group], of_record[rows]))
    first_record = rows[ranked[np.unique(of_record[rows[ranked]], return_index=True)[1]]]
    size = _sizes(frame[size_field], of_record, log) if size_field else np.ones(len(ids))
    stations = Stations(
        ids=tuple(ids[order]),
        coordinates=centres[order],
        size=size,
        first_record=first_record,
        of_record=of_record,
        record_ids=labels,
        record_coordinates=points,
    )
    _describe_merges(stations, tolerances, log)
    if id_field:
        _describe_ids(names[order], stations, id_field, log)
    return stations


def _located_rows(points: Points, log: BuildLog) -> Indices:
    if len(points) == 0:
        raise InputError(tr("There are no stations: the layer is empty. Check its filter and its selection."))
    rows = np.flatnonzero(is_located(points))
    if len(rows) == 0:
        raise InputError(tr("There are no stations with a location. Choose a layer of stations that has geometry."))
    if len(rows) < len(points):
        log.warnings.append(
            tr("Left out {records} with no location.", records=counted(len(points) - len(rows), "station record"))
        )
    return rows


def _station_of_record(points: Points, labels: Vector, tolerances: Tolerances) -> Indices:
    """The station of each record, by single linkage: a chain of close records is one station."""
    first, second = near_pairs(points, max(tolerances.merge_distance, tolerances.transfer_distance))
    close = lengths(points[first] - points[second]) <= tolerances.merge_distance
    same = close | ((labels[first] == labels[second]) & (labels[first] != ""))
    return component_labels(first[same], second[same], len(points))


def _commonest_labels(group: Indices, labels: Vector) -> Vector:
    """The id that most of each group's records have; in a tie, the first in natural order."""
    names = np.full(group.max() + 1, "", dtype=object)
    tally = Counter(zip(group.tolist(), labels))
    for index, label in sorted(tally, key=lambda key: (-tally[key], natural_order(key[1]), key[1])):
        names[index] = names[index] or label
    return names


def _distinct_ids(names: Vector, centres: Points) -> Vector:
    """Stations with the same id become "Park (1)" and "Park (2)". Those with none become "station 1" and so on."""
    ids = names.copy()
    uses = Counter(names)
    numbers: Counter[str] = Counter()
    for index in np.argsort(centres @ _NUMBERING, kind="stable"):
        name = names[index]
        while (not name or uses[name] > 1) and ids[index] in uses:
            numbers[name] += 1
            ids[index] = f"{name} ({numbers[name]})" if name else f"station {numbers[name]}"
    return ids


def _sizes(column: pd.Series, of_record: Indices, log: BuildLog) -> Vector:
    """The sum of each station's records' sizes. A repeated value is the whole station's size, so it counts once."""
    size, unreadable = read_numbers(column)
    used = of_record >= 0
    if (size[used] < 0).any():
        raise InputError(
            tr(
                '"{field}" holds {value:g}, but a station\'s size cannot be negative. Correct it, or leave it empty if '
                "it is unknown.",
                field=column.name,
                value=np.nanmin(size[used]),
            )
        )
    known = used & (size > 0)
    if not known.any():
        raise InputError(
            tr(
                '"{field}" holds no number above 0, so it cannot be the stations\' size. Choose a field such as '
                "passengers a day, or none.",
                field=column.name,
            )
        )
    if (unreadable & used).any():
        log.warnings.append(
            tr(
                '"{field}" is not a number in {records}, and counts as missing there: {names}.',
                field=column.name,
                records=counted(int((unreadable & used).sum()), "station record"),
                names=examples(sorted(set(read_labels(column)[unreadable & used]))),
            )
        )
    distinct = np.unique(np.column_stack([of_record[known], size[known]]), axis=0)
    total = np.bincount(distinct[:, 0].astype(int), distinct[:, 1], of_record.max() + 1)
    return np.where(total > 0, total, np.nan)


def _describe_merges(stations: Stations, tolerances: Tolerances, log: BuildLog) -> None:
    used = stations.of_record >= 0
    station = stations.of_record[used]
    records = np.bincount(station)
    max_distance = max(tolerances.merge_distance, tolerances.transfer_distance)
    log.statistics.update(
        records=len(stations.of_record), stations=len(stations), merged_stations=int((records > 1).sum())
    )
    if records.max() > 1:
        log.notes.append(
            tr(
                "Merged {records:,} records into {stations}, which makes {total:,} in all. Records are one station "
                "within {merge_distance:,g} m, or within {with_same_id:,g} m if they have the same id.",
                records=records[records > 1].sum(),
                stations=counted(int((records > 1).sum()), "station"),
                total=len(stations),
                merge_distance=tolerances.merge_distance,
                with_same_id=max_distance,
            )
        )
    offset = lengths(stations.record_coordinates[used] - stations.coordinates[station])
    wide = np.unique(station[offset > max_distance + 1])  # with a metre to spare
    if len(wide):
        log.warnings.append(
            tr(
                "Chains of close records were merged into stations up to {width:,.0f} m across: {names}. If they are "
                "separate stops, lower the merge distance, or give them different ids.",
                width=2 * offset.max(),
                names=examples(stations.names(wide)),
            )
        )


def _describe_ids(names: Vector, stations: Stations, field: str, log: BuildLog) -> None:
    namesakes = [name for name, uses in Counter(names).items() if name and uses > 1]
    if namesakes:
        log.notes.append(
            tr(
                "Stations that share an id but lie far apart stay separate, numbered (1), (2): {names}.",
                names=examples(namesakes),
            )
        )
    unnamed = np.flatnonzero(names == "")
    if len(unnamed):
        log.warnings.append(
            tr(
                '"{field}" is empty for {stations}, now named {names}.',
                field=field,
                stations=counted(len(unnamed), "station"),
                names=examples(stations.names(unnamed)),
            )
        )
