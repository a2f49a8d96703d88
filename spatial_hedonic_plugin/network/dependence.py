"""One network's station scales and eigenvectors (Murakami & Seya 2022, eqs. 3 and 7)."""

from __future__ import annotations

from itertools import count
from typing import Union

import numpy as np
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigsh

from ..arrays import Indices, Matrix, Vector
from ..language import counted, examples, tr
from ..progress import Progress, part
from ..space.moran import SMALLEST_EIGENVALUE, centred_eigenpairs, oriented, spanning_links
from .build_log import BuildLog
from .defaults import MAX_EIGENVECTORS
from .routes import LineRoutes
from .stations import Stations
from .tier import Network
from .timetable import TableRoutes

Routes = Union[LineRoutes, TableRoutes]

_MAX_DENSE = 2500  # stations
_OUTLYING_LINK = 3.0  # times the next longest


def make_network(
    name: str, members: Indices, stations: Stations, routes: Routes | None, log: BuildLog, progress: Progress
) -> Network:
    """The network of the stations `members`. Without routes it has no eigenvectors."""
    said, ids = BuildLog(), stations.names(members)
    scale, means = _scale(stations.size[members], ids, said), np.zeros(0)
    time_range, values, vectors = np.nan, np.zeros(0), np.zeros((len(members), 0))
    if routes is not None:
        _describe_parts(part_numbers(routes, members), ids, isinstance(routes, TableRoutes), said)
        minutes = routes.minutes(members, part(progress, 0.0, 0.45))
        time_range = _time_range(minutes, ids, said)
        progress(0.5)
        if time_range > 0:
            minutes /= -time_range
            values, vectors = _eigenpairs(np.exp(minutes, out=minutes), part(progress, 0.5, 1.0))
            means = minutes.mean(axis=0)
        if not len(values):
            said.warnings.append(
                tr("Too few stops are connected to show a pattern, so network dependence is left out.")
            )
    said.statistics.update(stations=len(members), time_range=time_range, eigenvectors=len(values))
    log.include(said, name)
    places, largest = stations.coordinates[members], float(np.fmax.reduce(stations.size[members]))
    return Network(name, members, tuple(ids), places, scale, time_range, values, vectors, largest, means)


def part_numbers(routes: Routes, members: Indices) -> Indices:
    """The connected part of each stop, numbered from 1 for the largest. An unconnected stop is a part of its own."""
    _, first, which, size = np.unique(routes.part[members], return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((first, -size)))[which] + 1


def _eigenpairs(proximity: Matrix, progress: Progress) -> tuple[Vector, Matrix]:
    """As `centred_eigenpairs`. A national railway takes Lanczos steps, which copy no matrix and can be cancelled."""
    if len(proximity) <= _MAX_DENSE:
        return centred_eigenpairs(proximity, MAX_EIGENVECTORS)
    steps = count()

    def centred_product(vector: Vector) -> Vector:
        """With its diagonal of ones the matrix has eigenvalues larger by 1, well clear of the constant vector's 0."""
        progress(1 - 0.5 ** (next(steps) / MAX_EIGENVECTORS))
        product = blas.dsymv(1.0, proximity.T, vector.ravel() - vector.mean())
        return product - product.mean()

    operator = LinearOperator(proximity.shape, matvec=centred_product, dtype=float)
    start = np.random.default_rng(0).normal(size=len(proximity))
    values, vectors = eigsh(operator, k=MAX_EIGENVECTORS, which="LA", v0=start)
    kept = np.argsort(-values)[: np.count_nonzero(values - 1 > SMALLEST_EIGENVALUE)]
    return values[kept] - 1, oriented(vectors[:, kept])


def _scale(size: Vector, ids: list[str], said: BuildLog) -> Vector:
    missing = np.isnan(size)
    if missing.all():
        said.warnings.append(tr("None of its stations has a size, so all count as equally large."))
        return np.ones(len(size))
    if missing.any():
        median = np.median(size[~missing])
        size = np.where(missing, median, size)
        said.warnings.append(
            tr(
                "The size is empty or 0 for {stations} of {total:,}, so the median of {median:,.10g} is used: {names}.",
                stations=counted(int(missing.sum()), "station"),
                total=len(size),
                median=median,
                names=examples(np.array(ids)[missing]),
            )
        )
    return np.sqrt(size / size.max())


def _describe_parts(parts: Indices, ids: list[str], from_table: bool, said: BuildLog) -> None:
    _, first, size = np.unique(parts, return_index=True, return_counts=True)
    alone = first[size == 1]
    said.statistics.update(parts=len(size), unconnected=len(alone))
    if len(size) == 1:
        said.notes.append(tr("One connected part of {stations}.", stations=counted(len(ids), "station")))
        return
    said.notes.append(
        tr(
            "{count:,} stations in {total:,} parts with no route between them. The largest has {largest:,}; the "
            "others are those of {names}.",
            count=len(ids),
            total=len(size),
            largest=size[0],
            names=examples(ids[index] for index in first[1:]),
        )
    )
    if from_table and len(alone):
        said.warnings.append(
            tr(
                "The table of travel times connects {stations} to no other stop: {names}.",
                stations=counted(len(alone), "station"),
                names=examples(ids[index] for index in alone),
            )
        )


def _time_range(minutes: Matrix, ids: list[str], said: BuildLog) -> float:
    """r_m: the longest link that is needed to connect the stops, as far as they can be."""
    links = spanning_links(minutes)
    if not len(links):
        return np.nan
    longest = float(links[-1])
    if longest > 0:
        origin, destination = np.unravel_index((minutes == longest).argmax(), minutes.shape)
        first, second = ids[origin], ids[destination]
        said.notes.append(
            tr(
                "The longest time between adjacent stops sets the scale of network dependence: {longest:,.1f} "
                'minutes, from "{first}" to "{second}".',
                longest=longest,
                first=first,
                second=second,
            )
        )
        if len(links) >= 10 and longest > _OUTLYING_LINK * links[-2]:
            said.warnings.append(
                tr(
                    'One link ({longest:,.1f} minutes, from "{first}" to "{second}") is far longer than the next '
                    "({following:,.1f}), and sets the scale of network dependence. Check that no station or line is "
                    "missing there.",
                    longest=longest,
                    first=first,
                    second=second,
                    following=links[-2],
                )
            )
    return longest
