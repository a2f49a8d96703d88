"""Coordinates from geometries of any kind, and geometries from coordinates."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any, Callable

import numpy as np
from qgis.core import QgsCoordinateTransform, QgsGeometry, QgsLineString

from spatial_hedonic_plugin.arrays import Points, chunks, is_located

from ..compat import CsException, Shape

NOWHERE = (math.nan, math.nan)
_WKB_HEAD = 9  # bytes before a line's vertices


def place_of(geometry: QgsGeometry) -> tuple[float, float]:
    """One point on the geometry, or NaN if it has none."""
    try:
        point: Any = geometry.asPoint()
    except (TypeError, ValueError):  # no single point; trying costs less than asking
        return _place_on(geometry)
    return point.x(), point.y()


def _place_on(geometry: QgsGeometry) -> tuple[float, float]:
    if geometry.isEmpty():
        return NOWHERE
    if geometry.type() == Shape.PolygonGeometry:
        geometry = _inside(geometry)
    elif geometry.type() == Shape.LineGeometry and geometry.length() > 0:
        geometry = geometry.interpolate(geometry.length() / 2)
    elif geometry.isMultipart():
        geometry = geometry.pointOnSurface()
    if geometry.isEmpty():
        return NOWHERE
    point = geometry.vertexAt(0)
    return point.x(), point.y()


def _inside(polygon: QgsGeometry) -> QgsGeometry:
    """The centroid where that is inside, since it alone is the same place in every CRS."""
    if not polygon.isGeosValid():
        polygon = polygon.makeValid()
    centroid = polygon.centroid()
    return centroid if polygon.contains(centroid) else polygon.pointOnSurface()


def parts_of(geometry: QgsGeometry) -> list[Points]:
    """The vertices of each line in the geometry, with curves as short segments."""
    parts: list[Any] = [part for part in geometry.asGeometryCollection() if part.type() == Shape.LineGeometry]
    return [_vertices(part.constGet().curveToLine()) for part in parts if not part.isEmpty()]


def line_through(points: Points) -> QgsLineString:
    return QgsLineString(*points.T.astype(float).tolist())


def _vertices(line: QgsLineString) -> Points:
    line.dropZValue()
    line.dropMValue()
    wkb = bytes(line.asWkb())
    (little_endian,) = struct.unpack_from("?", wkb)
    return np.frombuffer(wkb, "<f8" if little_endian else ">f8", offset=_WKB_HEAD).reshape(-1, 2).astype(float)


def transformed(points: Points, transform: QgsCoordinateTransform, check_cancelled: Callable[[], None]) -> Points:
    """`points` in another CRS, with NaN for those that have no place in it."""
    moved = np.full(points.shape, np.nan)
    known = np.flatnonzero(is_located(points))
    pending = [known[rows] for rows in chunks(len(known))]
    while pending:
        check_cancelled()
        rows = pending.pop()
        line = line_through(points[rows])
        try:
            line.transform(transform)
            moved[rows] = _vertices(line)
        except CsException:
            # One bad point fails them all, so halve until it is alone.
            pending += np.array_split(rows, 2) if len(rows) > 1 else []
    moved[~is_located(moved)] = np.nan
    return moved


def regrouped(vertices: Points, lines: Sequence[Points]) -> list[Points]:
    """`vertices`, cut into lines as long as `lines`."""
    return np.split(vertices, np.cumsum([len(line) for line in lines])[:-1])


def located(points: Points) -> Points:
    return points[is_located(points)]
