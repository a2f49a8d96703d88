"""Reads the layer of lines: which are usable, how fast they are, and which networks they carry."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..arrays import Indices, Points, Vector, as_points
from ..data.values import read_flags, read_numbers, require_fields
from ..errors import InputError
from ..language import counted, tr
from ..progress import Progress, step
from .build_log import BuildLog, about_network
from .pairs import lengths
from .routes import LineRoutes
from .stations import Stations
from .tolerances import Tolerances
from .tracks import Tracks

_IMPLAUSIBLE_SPEED = 1200.0  # km/h; a higher value is probably in another unit, and gets a warning


def line_routes(
    lines: Sequence[Points],
    fields: pd.DataFrame | None,
    speed_field: str | None,
    stations: Stations,
    members: Mapping[str, Indices],
    tolerances: Tolerances,
    log: BuildLog,
    progress: Progress,
) -> dict[str, LineRoutes]:
    """The routes of each network.

    Networks share all lines and transfers. But if the lines have a field with a network's name, that network uses only
    the lines that the field marks.
    """
    fields = pd.DataFrame(index=range(len(lines))) if fields is None else fields
    if len(fields) != len(lines):
        raise InputError(
            tr(
                "There are {count:,} rows of line fields for {lines}.",
                count=len(fields),
                lines=counted(len(lines), "line"),
            )
        )
    usable = usable_lines(lines, log)
    vertices = list(usable.values())
    fields = fields.iloc[list(usable)]
    speeds = _speeds(fields, speed_field, tolerances.default_speed, log)
    separate = [name for name in members if name in fields.columns]
    require_fields(fields, separate, tr("the lines"))
    steps = len(separate) + 1
    routes = {}
    if len(separate) < len(members):
        all_stations = np.arange(len(stations))
        shared = LineRoutes("", Tracks(vertices, speeds), stations, all_stations, tolerances, step(progress, 0, steps))
        routes = dict.fromkeys(members, shared)
        log.include(shared.log())
    for index, name in enumerate(separate, 1):
        rows = _marked_lines(fields[name], log)
        tracks = Tracks([vertices[row] for row in rows], speeds[rows])
        try:
            routes[name] = LineRoutes(name, tracks, stations, members[name], tolerances, step(progress, index, steps))
        except InputError as error:
            raise InputError(about_network(name, str(error))) from error
        log.include(routes[name].log(), name)
    return routes


def _marked_lines(column: pd.Series, log: BuildLog) -> Indices:
    rows = np.flatnonzero(read_flags(column))
    if not len(rows):
        raise InputError(
            tr(
                'The network "{field}" has no lines: the lines\' field of that name is false for all. Mark its lines, '
                "or rename the field so that the network uses every line.",
                field=column.name,
            )
        )
    log.notes.append(
        tr(
            'Network "{field}" runs only on the {lines} marked by that field.',
            field=column.name,
            lines=counted(len(rows), "line"),
        )
    )
    return rows


def usable_lines(lines: Sequence[Points], log: BuildLog) -> dict[int, Points]:
    """The lines that have a length, by their row, without repeated vertices."""
    usable = {}
    for row, line in enumerate(lines):
        vertices = as_points(line) + 0.0  # -0.0 and 0.0 must be the same bytes
        if len(vertices) > 1 and np.isfinite(vertices).all():
            vertices = vertices[np.append(True, lengths(np.diff(vertices, axis=0)) > 0)]
            if len(vertices) > 1:
                usable[row] = vertices
    if not usable:
        raise InputError(
            tr("There are no lines with a length. Check the layer of lines, its filter and its selection.")
        )
    if len(usable) < len(lines):
        log.warnings.append(
            tr("Left out {lines} with no length or no location.", lines=counted(len(lines) - len(usable), "line"))
        )
    return usable


def _speeds(fields: pd.DataFrame, field: str | None, default: float, log: BuildLog) -> Vector:
    """Each line's speed in km/h."""
    if not field:
        log.notes.append(tr("Every line is travelled at {default:g} km/h.", default=default))
        return np.full(len(fields), float(default))
    require_fields(fields, [field], tr("the lines"))
    speeds = read_numbers(fields[field])[0]
    if (speeds < 0).any():
        raise InputError(
            tr(
                '"{field}" holds {value:g}, but a speed cannot be negative. Correct it, or leave it empty for the '
                "default speed.",
                field=field,
                value=np.nanmin(speeds),
            )
        )
    known = speeds > 0
    if not known.all():
        log.warnings.append(
            tr(
                '"{field}" is empty, 0 or not a number for {lines} of {total:,}. The default speed of {default:g} '
                "km/h is used there.",
                field=field,
                lines=counted(int((~known).sum()), "line"),
                total=len(known),
                default=default,
            )
        )
    if (speeds > _IMPLAUSIBLE_SPEED).any():
        log.warnings.append(
            tr(
                '"{field}" goes up to {value:,g}. Check that it is a speed in km/h.',
                field=field,
                value=np.nanmax(speeds),
            )
        )
    return np.where(known, speeds, default)
