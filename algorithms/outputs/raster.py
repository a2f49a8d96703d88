"""Evaluates a model at the centres of a grid's cells, and writes a GeoTIFF tile by tile."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Callable

import numpy as np
import pandas as pd
from osgeo import gdal, ogr, osr
from scipy.spatial import cKDTree

from spatial_hedonic_plugin.arrays import Indices, Points, Vector, chunks, is_located
from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend
from spatial_hedonic_plugin.parallel import parallel_map, run_cancellable
from spatial_hedonic_plugin.progress import Progress, step

from ..compat import WKT_FOR_GDAL
from .bands import MAX_LAYERS, BandStyle
from .destinations import cannot_write
from .gdal_calls import checked
from .grid import AREA_REMEDY, TILE, Grid, Tile
from .readback import check_raster
from .workspace import lack_of_room

if TYPE_CHECKING:
    from ..run import Run

NO_DATA = float(np.finfo(np.float32).min)
STYLE_SAMPLE = 2000  # values of each band and tile from which its colours are chosen
CREATION_OPTIONS = [
    *("TILED=YES", f"BLOCKXSIZE={TILE}", f"BLOCKYSIZE={TILE}", "INTERLEAVE=BAND", "SPARSE_OK=TRUE"),
    *("COMPRESS=DEFLATE", "PREDICTOR=3", "ZLEVEL=1", "BIGTIFF=IF_SAFER"),
]


@dataclass(frozen=True, eq=False)
class Surface:
    """The bands of one fit. They have values only near the places that it was fitted on."""

    at: Callable[[Points], pd.DataFrame]  # a column for each band
    observed: Points


def write_surfaces(
    run: Run, grid: Grid, surfaces: Sequence[Surface], legends: Mapping[str, Legend], progress: Progress
) -> None:
    """Writes SURFACES."""
    names = [str(name) for surface in surfaces for name in surface.at(surface.observed[:1])]
    samples: dict[str, list[Vector]] = {name: [np.empty(0)] for name in names}
    with run.outputs.file("SURFACES") as path:
        dataset = None
        sent = {}
        try:
            dataset = _create(path, grid, names)
            for tile, name, cells in _blocks(grid, surfaces, progress):
                band = names.index(name) + 1
                sent[band, tile.column, tile.row, tile.columns, tile.rows] = _write(
                    dataset.GetRasterBand(band), tile, cells
                )
                samples[name].append(_thinned(cells[np.isfinite(cells)], grid))
            gdal.ErrorReset()
            dataset.FlushCache()
            checked(gdal.GetLastErrorType() < gdal.CE_Failure)
            dataset = None  # which closes it
            check_raster(path, names, sent, run.stop_if_cancelled)
        except RuntimeError as error:
            raise cannot_write(run.outputs.destinations["SURFACES"], lack_of_room(path.parent) or str(error)) from error
        finally:
            del dataset
    values = {name: np.concatenate(samples[name]) for name in names}
    if not any(map(len, values.values())):
        raise InputError(
            tr(
                "No cell of SURFACES is within {reach:,.0f} m of an observation. {remedy}",
                reach=grid.max_distance,
                remedy=AREA_REMEDY,
            )
        )
    destination = run.outputs.destinations["SURFACES"]
    tool_title = run.tool.displayName()
    title = destination.title if destination.title in tool_title else f"{destination.title} ({tool_title})"
    run.outputs.style("SURFACES", BandStyle(title, legends, values))
    if destination.project is not None and len(names) > MAX_LAYERS:
        run.say(
            tr(
                "SURFACES has {count:,} bands, of which {most} are loaded as layers.",
                count=len(names),
                most=MAX_LAYERS,
            )
        )


def _create(path: Path, grid: Grid, names: Sequence[str]) -> gdal.Dataset:
    driver = gdal.GetDriverByName("GTiff")
    dataset = driver.Create(str(path), grid.columns, grid.rows, len(names), gdal.GDT_Float32, CREATION_OPTIONS)
    checked(dataset is not None and dataset.SetGeoTransform(grid.geotransform()) == 0)
    if grid.plane.output_crs.isValid():
        wkt = grid.plane.output_crs.toWkt(WKT_FOR_GDAL)
        checked(dataset.SetProjection(wkt) == 0)
    for position, name in enumerate(names, start=1):
        dataset.GetRasterBand(position).SetDescription(name)
        dataset.GetRasterBand(position).SetNoDataValue(NO_DATA)
    return dataset


def _write(band: gdal.Band, tile: Tile, cells: Vector) -> int:
    """Gives the checksum of what it wrote."""
    data = np.where(np.isfinite(cells), cells, NO_DATA).astype(np.float32).tobytes()
    checked(band.WriteRaster(tile.column, tile.row, tile.columns, tile.rows, data) == 0 and not band.FlushCache())
    return zlib.crc32(data)


def _thinned(values: Vector, grid: Grid) -> Vector:
    """About STYLE_SAMPLE of a full tile's values. An odd stride does not keep to the same columns of the tile."""
    stride = max(1, min(grid.columns * grid.rows, TILE**2) // STYLE_SAMPLE) | 1
    return values[::stride].astype(np.float32)


def _blocks(grid: Grid, surfaces: Sequence[Surface], progress: Progress) -> Iterator[tuple[Tile, str, Vector]]:
    """The cells of each band in each tile that has any values. The other tiles take no room, and read as no-data."""
    trees = run_cancellable(
        lambda: [cKDTree(surface.observed, balanced_tree=False) for surface in surfaces], lambda: progress(0.0)
    )
    tiles = [tile for tile in grid.tiles() if _may_have_values(grid, tile, trees)]
    mask = _Mask(grid)
    for position, tile in enumerate(tiles):
        progress(position / len(tiles))
        cells = mask.cells(tile)
        centres = grid.centres(tile, cells)
        placed = is_located(centres)
        cells = cells[placed]
        centres = centres[placed]
        tile_progress = step(progress, position, len(tiles))
        for number, (surface, tree) in enumerate(zip(surfaces, trees)):
            near = np.isfinite(tree.query(centres, distance_upper_bound=grid.max_distance)[0])
            points = centres[near]
            pieces = [points[rows] for rows in chunks(len(points))]
            parts = parallel_map(
                partial(_evaluate, surface), pieces, progress=step(tile_progress, number, len(surfaces))
            )
            for name in parts[0] if parts else ():
                block = np.full(tile.columns * tile.rows, np.nan)
                block[cells[near]] = np.concatenate([part[name] for part in parts])
                yield tile, str(name), block


def _evaluate(surface: Surface, points: Points, _progress: Progress) -> pd.DataFrame:
    return surface.at(points)


def _may_have_values(grid: Grid, tile: Tile, trees: Sequence[cKDTree]) -> bool:
    count = tile.columns * tile.rows
    corners = grid.centres(tile, np.array([0, tile.columns - 1, count - tile.columns, count - 1]))
    if not np.isfinite(corners).all():
        return True
    middle = corners.mean(axis=0)
    radius = 1.5 * np.hypot(*(corners - middle).T).max() + grid.max_distance  # with room for the edges to curve
    return any(tree.query(middle)[0] <= radius for tree in trees)


class _Mask:
    """The cells whose centres lie in the grid's mask; all, if it has none."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        if not grid.mask:
            return
        self._crs = osr.SpatialReference('LOCAL_CS["grid"]')
        self._store = (ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")).CreateDataSource("")
        self._layer = self._store.CreateLayer("mask", self._crs)
        for polygon in grid.mask:
            feature = ogr.Feature(self._layer.GetLayerDefn())
            feature.SetGeometry(ogr.CreateGeometryFromWkb(bytes(polygon.asWkb())))
            checked(self._layer.CreateFeature(feature) == 0)

    def cells(self, tile: Tile) -> Indices:
        if not self._grid.mask:
            return np.arange(tile.columns * tile.rows)
        canvas = gdal.GetDriverByName("MEM").Create("", tile.columns, tile.rows, 1, gdal.GDT_Byte)
        canvas.SetGeoTransform(self._grid.geotransform(tile.column, tile.row))
        canvas.SetSpatialRef(self._crs)
        checked(gdal.RasterizeLayer(canvas, [1], self._layer, burn_values=[1]) == 0)
        return np.flatnonzero(np.frombuffer(canvas.ReadRaster(), np.uint8))
