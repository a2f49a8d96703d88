"""One network's station scales and Moran eigenvectors (Murakami & Seya 2022, eqs. 3 and 7).

The scale of stop i is A_i = √(size_i / largest size). The proximity of two stops is exp(-t_ij / r), where t is the
shortest travel time, and the range r is the longest link of the minimum spanning forest of those times.
"""

from __future__ import annotations

from typing import Union

import numpy as np

from ..arrays import Indices, Matrix, Vector, numbered_by_size
from ..language import counted, examples, tr
from ..progress import Progress, part
from ..space.moran import centred_eigenpairs, lanczos_eigenpairs
from ..space.spacing import spanning_forest_lengths
from .build_log import BuildLog
from .defaults import MAX_EIGENVECTORS
from .routes import LineRoutes
from .stations import Stations
from .tier import Network
from .timetable import TableRoutes

Routes = Union[LineRoutes, TableRoutes]

_MAX_DENSE = 2500  # stops; a larger network, such as a national railway, uses the Lanczos method
# The longest link gets a warning if it is this many times the next longest, among at least this many links.
_OUTLIER_RATIO = 3.0
_MIN_LINKS_FOR_OUTLIER = 10


def make_network(
    name: str, members: Indices, stations: Stations, routes: Routes | None, log: BuildLog, progress: Progress
) -> Network:
    """The network of the stations `members`. Without routes it has no eigenvectors."""
    network_log = BuildLog()
    ids = stations.names(members)
    scale = _station_scales(stations.size[members], ids, network_log)
    time_range = np.nan
    eigenvalues = np.zeros(0)
    eigenvectors = np.zeros((len(members), 0))
    proximity_means = np.zeros(0)
    if routes is not None:
        _describe_parts(part_numbers(routes, members), ids, isinstance(routes, TableRoutes), network_log)
        minutes = routes.minutes(members, part(progress, 0.0, 0.45))  # (stops, stops)
        time_range = _time_range(minutes, ids, network_log)
        progress(0.5)
        if time_range > 0:
            minutes /= -time_range  # in place, because the matrix may take gigabytes
            proximity = np.exp(minutes, out=minutes)
            eigenvalues, eigenvectors = _eigenpairs(proximity, part(progress, 0.5, 1.0))
            proximity_means = proximity.mean(axis=0)
        if not len(eigenvalues):
            network_log.warnings.append(
                tr("Too few stops are connected to give any eigenvector, so network dependence is left out.")
            )
    network_log.statistics.update(stations=len(members), time_range=time_range, eigenvectors=len(eigenvalues))
    log.include(network_log, name)
    return Network(
        name=name,
        members=members,
        ids=tuple(ids),
        coordinates=stations.coordinates[members],
        scale=scale,
        time_range=time_range,
        eigenvalues=eigenvalues,
        eigenvectors=eigenvectors,
        largest_size=float(np.fmax.reduce(stations.size[members])),
        proximity_means=proximity_means,
    )


def part_numbers(routes: Routes, members: Indices) -> Indices:
    """Each stop's part (connected component), numbered from 1 for the largest. An unconnected stop is a part too."""
    return numbered_by_size(routes.part[members])


def _eigenpairs(proximity: Matrix, progress: Progress) -> tuple[Vector, Matrix]:
    if len(proximity) <= _MAX_DENSE:
        return centred_eigenpairs(proximity, MAX_EIGENVECTORS)
    return lanczos_eigenpairs(proximity, MAX_EIGENVECTORS, progress)


def _station_scales(size: Vector, ids: list[str], log: BuildLog) -> Vector:
    """A of each stop. A missing size is replaced by the median."""
    missing = np.isnan(size)
    if missing.all():
        log.warnings.append(tr("None of its stations has a size, so all count as equally large."))
        return np.ones(len(size))
    if missing.any():
        median = np.median(size[~missing])
        size = np.where(missing, median, size)
        log.warnings.append(
            tr(
                "The size is empty or 0 for {stations} of {total:,}, so the median of {median:,.10g} is used: {names}.",
                stations=counted(int(missing.sum()), "station"),
                total=len(size),
                median=median,
                names=examples(np.array(ids)[missing]),
            )
        )
    return np.sqrt(size / size.max())


def _describe_parts(parts: Indices, ids: list[str], from_table: bool, log: BuildLog) -> None:
    _, first, size = np.unique(parts, return_index=True, return_counts=True)
    alone = first[size == 1]
    log.statistics.update(parts=len(size), unconnected=len(alone))
    if len(size) == 1:
        log.notes.append(tr("One connected part of {stations}.", stations=counted(len(ids), "station")))
        return
    log.notes.append(
        tr(
            "The {count:,} stations form {total:,} parts with no route between them. The largest part has {largest:,} "
            "stations. The other parts include {names}.",
            count=len(ids),
            total=len(size),
            largest=size[0],
            names=examples(ids[index] for index in first[1:]),
        )
    )
    if from_table and len(alone):
        log.warnings.append(
            tr(
                "The table of travel times connects {stations} to no other stop: {names}.",
                stations=counted(len(alone), "station"),
                names=examples(ids[index] for index in alone),
            )
        )


def _time_range(minutes: Matrix, ids: list[str], log: BuildLog) -> float:
    """r: the longest link of the minimum spanning forest of the travel times. NaN if no two stops are connected."""
    links = spanning_forest_lengths(minutes)
    if not len(links):
        return np.nan
    longest = float(links[-1])
    if longest > 0:
        origin, destination = np.unravel_index((minutes == longest).argmax(), minutes.shape)
        first, second = ids[origin], ids[destination]
        log.notes.append(
            tr(
                'The kernel range of network dependence is {longest:,.1f} minutes, the time from "{first}" to '
                '"{second}". That is the longest link that is needed to connect the stops (the longest of their '
                "minimum spanning forest).",
                longest=longest,
                first=first,
                second=second,
            )
        )
        if len(links) >= _MIN_LINKS_FOR_OUTLIER and longest > _OUTLIER_RATIO * links[-2]:
            log.warnings.append(
                tr(
                    'One link ({longest:,.1f} minutes, from "{first}" to "{second}") is far longer than the next '
                    "longest ({following:,.1f}), and sets the kernel range of network dependence. Check that no "
                    "station or line is missing there.",
                    longest=longest,
                    first=first,
                    second=second,
                    following=links[-2],
                )
            )
    return longest
