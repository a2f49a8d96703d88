"""The cells of a raster: how large, where, and which are near enough to an observation to get a value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsGeometry
from scipy.spatial import cKDTree

from spatial_hedonic_plugin.arrays import Points, Vector
from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.space.spacing import distinct_places

from ..compat import CsException
from ..layers.geometry import located, place_of
from ..layers.plane import Plane

if TYPE_CHECKING:
    from ..run import Run

TILE = 256  # cells along the side of a tile, as in the GeoTIFF
MAX_CELLS = 100_000_000
# An automatic cell size gives about this many cells with values, unless remote sites make the grid too large.
AUTOMATIC_VALUES = 250_000
AUTOMATIC_CELLS = 50_000_000
ROUND_SIZES = (1, 2, 2.5, 5, 10)  # an automatic cell size is one of these times a power of ten
# The automatic MAX_DISTANCE: see `usual_gap`.
LATTICE_STEPS = 200
GAP_NEIGHBOURS = 4
GAP_QUANTILE = 0.9
GAP_MARGIN = 1.3
AREA_REMEDY = tr("Check EXTENT and MASK, and their CRS, or raise MAX_DISTANCE.")
MASK_TOO_FAR = tr("MASK covers no place near an observation. {remedy}", remedy=AREA_REMEDY)


@dataclass(frozen=True)
class Tile:
    column: int
    row: int
    columns: int
    rows: int


@dataclass(frozen=True, eq=False)
class Grid:
    """Lengths are in the units of the input's CRS, except `cell_size` and `max_distance`, in metres."""

    plane: Plane
    left: float
    top: float
    width: float  # of a cell
    height: float
    columns: int
    rows: int
    cell_size: float
    max_distance: float  # a cell farther than this from every observation has no value
    mask: Sequence[QgsGeometry]

    def tiles(self) -> Iterator[Tile]:
        for row in range(0, self.rows, TILE):
            for column in range(0, self.columns, TILE):
                yield Tile(column, row, min(TILE, self.columns - column), min(TILE, self.rows - row))

    def geotransform(self, column: int = 0, row: int = 0) -> tuple[float, ...]:
        return self.left + column * self.width, self.width, 0.0, self.top - row * self.height, 0.0, -self.height

    def centres(self, tile: Tile, cells: Vector) -> Points:
        """In metres, the centres of some cells of a tile, which are numbered row by row."""
        rows, columns = np.divmod(cells, tile.columns)
        x = self.left + (tile.column + columns + 0.5) * self.width
        y = self.top - (tile.row + rows + 0.5) * self.height
        return self.plane.to_metres(np.column_stack([x, y]), self.plane.output_crs)


def plan_grid(run: Run, observed: Points) -> Grid:
    """The grid that CELL_SIZE, EXTENT, MASK and MAX_DISTANCE describe. Stops if it is too large, or empty."""
    plane = run.read.plane
    size = _positive(run, "CELL_SIZE")
    given_distance = _positive(run, "MAX_DISTANCE")
    run.stop_if_cancelled()
    max_distance = given_distance or usual_gap(observed)
    run.stop_if_cancelled()
    positions, period = _unwrapped(plane.to_output_crs(observed), plane)
    per_metre = _units_per_metre(plane, np.median(observed, axis=0))
    margin = max_distance * per_metre
    box = np.array([positions.min(axis=0) - margin, positions.max(axis=0) + margin])  # [[left, bottom], [right, top]]
    mask = _mask(run, period) if run.given("MASK") else []
    if run.given("EXTENT"):
        box = _extent(run, period, box.mean(axis=0)[0])
    elif mask:
        box = _within(box, mask)
    near = (np.abs(positions - box.mean(axis=0)) <= (box[1] - box[0]) / 2 + margin).all(axis=1)
    if not near.any():
        raise InputError(
            tr(
                "No cell of SURFACES would be within {reach:,.0f} m of an observation. {remedy}",
                reach=max_distance,
                remedy=AREA_REMEDY,
            )
        )
    size = size or _automatic_size(observed[near], max_distance, float(np.prod((box[1] - box[0]) / per_metre)))
    cell = size * per_metre
    if not run.given("EXTENT"):
        box = np.array([np.floor(box[0] / cell), np.ceil(box[1] / cell)]) * cell
    # The small deduction stops a rounding error from adding a column or a row.
    columns, rows = np.maximum(np.ceil((box[1] - box[0]) / cell - 1e-6), 1).tolist()
    if columns * rows > MAX_CELLS:
        raise InputError(
            tr(
                "SURFACES would have {columns:,.9g} by {rows:,.9g} cells of {size:,g} m, and {most:,} cells are "
                "allowed. Raise CELL_SIZE, which is in metres, or set a smaller EXTENT.",
                columns=columns,
                rows=rows,
                size=size,
                most=MAX_CELLS,
            )
        )
    if given_distance is None:
        max_distance = max(max_distance, size)
    (left, _), (_, top) = box.tolist()
    return Grid(plane, left, top, float(cell[0]), float(cell[1]), int(columns), int(rows), size, max_distance, mask)


def usual_gap(observed: Points) -> float:
    """A distance that spans the gaps between observations, in the sparser parts of their area.

    It is a high quantile of the distances to the k-th nearest neighbour, with a margin, rounded to two digits. Points
    are first thinned to a lattice, so that a crowded city counts by its area and not by its sales.
    """
    places = distinct_places(observed)
    central_box = np.quantile(places, [0.02, 0.98], axis=0)  # without remote points
    diagonal = float(np.hypot(*np.ptp(central_box, axis=0)))
    spacing = diagonal / LATTICE_STEPS or 1.0
    thinned = distinct_places(np.round((places - np.median(places, axis=0)) / spacing)) * spacing
    if len(thinned) < 2:
        return spacing
    distances, _ = cKDTree(thinned).query(thinned, k=min(GAP_NEIGHBOURS + 1, len(thinned)))  # the first is itself
    gap = GAP_MARGIN * np.quantile(distances[:, -1], GAP_QUANTILE)
    return float(f"{gap:.2g}")


def _automatic_size(observed: Points, max_distance: float, area: float) -> float:
    """A round cell size in metres. The area with values is estimated by the squares that hold an observation."""
    side = 2 * max_distance
    squares = len(distinct_places(np.floor(observed / side)))
    covered = min(area, squares * side**2)
    size = math.sqrt(max(covered / AUTOMATIC_VALUES, area / AUTOMATIC_CELLS))
    decade = 10.0 ** math.floor(math.log10(size))
    return next(step * decade for step in ROUND_SIZES if step * decade >= size)


def _positive(run: Run, name: str) -> float | None:
    number = run.optional_number(name)
    if number is not None and number <= 0:
        raise InputError(tr("{name} must be more than 0 metres. Leave it empty to have it chosen.", name=name))
    return number


def _units_per_metre(plane: Plane, place: Vector) -> Vector:
    """Along x and y of the input's CRS, so that cells are square on the ground at `place`."""
    if plane.crs == plane.output_crs:
        return np.full(2, 1 / plane.unit)
    step = 1e-5 if plane.output_crs.isGeographic() else 1.0  # about a metre
    here, *others = plane.to_metres(
        plane.to_output_crs(place[None]) + step * np.array([[0, 0], [1, 0], [0, 1]]), plane.output_crs
    )
    return np.array([float(f"{step / np.hypot(*(other - here)):.4g}") for other in others])


def _unwrapped(positions: Points, plane: Plane) -> tuple[Points, float]:
    """Moves points on both sides of the 180th meridian together. Also gives the shift, which is 0 if none moved."""
    if not (plane.output_crs.isGeographic() or plane.output_crs.projectionAcronym() in ("merc", "eqc")):
        return positions, 0.0
    one_degree = plane.move(
        np.array([[0.0, 0.0], [1.0, 0.0]]), QgsCoordinateReferenceSystem("EPSG:4326"), plane.output_crs
    )
    period = 360.0 if plane.output_crs.isGeographic() else 360 * float(np.ptp(located(one_degree)[:, 0]))
    moved = positions + np.outer(positions[:, 0] < 0, [period, 0])
    return (moved, period) if np.ptp(moved[:, 0]) < np.ptp(positions[:, 0]) - period / 4 else (positions, 0.0)


def _extent(run: Run, period: float, middle: float) -> Points:
    extent = run.tool.parameterAsExtent(run.parameters, "EXTENT", run.context, run.read.plane.output_crs)
    if extent.isEmpty() or not extent.isFinite():
        raise InputError(tr("EXTENT has no area. Give it as xmin,xmax,ymin,ymax, or leave it empty."))
    turns = round((middle - extent.center().x()) / period) if period else 0
    box = np.array([[extent.xMinimum(), extent.yMinimum()], [extent.xMaximum(), extent.yMaximum()]])
    return box + np.array([turns * period, 0])


def _mask(run: Run, period: float) -> list[QgsGeometry]:
    """The polygons of MASK in the input's CRS."""
    plane = run.read.plane
    source = run.source("MASK")
    polygons = run.read.polygons("MASK")
    run.read.in_metres("MASK", source, np.array([place_of(polygon) for polygon in polygons]))  # checks its CRS
    transform = QgsCoordinateTransform(plane.crs_or_assumed(source.sourceCrs()), plane.output_crs, plane.context)
    placed = []
    for polygon in run.watched(polygons):
        polygon.convertToStraightSegment()
        try:
            polygon.transform(transform)
        except CsException:
            run.warn(tr("Polygons of the MASK layer that have no place in the input's CRS are ignored."))
            continue
        placed.append(polygon)
        if period:
            placed.append(QgsGeometry(polygon))
            placed[-1].translate(period, 0)
    if not placed:
        raise InputError(MASK_TOO_FAR)
    return placed


def _within(box: Points, mask: Sequence[QgsGeometry]) -> Points:
    """The part of `box` that the mask reaches."""
    bounds = [polygon.boundingBox() for polygon in mask]
    lows = np.maximum([[bound.xMinimum(), bound.yMinimum()] for bound in bounds], box[0])
    highs = np.minimum([[bound.xMaximum(), bound.yMaximum()] for bound in bounds], box[1])
    overlaps = (lows < highs).all(axis=1)
    if not overlaps.any():
        raise InputError(MASK_TOO_FAR)
    return np.array([lows[overlaps].min(axis=0), highs[overlaps].max(axis=0)])
