"""Whole runs of qgis_process on a city with as many sales as Lucas County, a large raster, and the plugin's loading."""

from __future__ import annotations

import subprocess
import sys

from osgeo import gdal

from algorithms.tools.sampledata import CENTRE

from .city import HEDONIC, railways, sales_layer
from .measure import HERE, REPEATS
from .process import Qgis, private_qgis

SALES = 25_357
FITS = ("networkmodel", "esf", "spatialregression", "gwr", "quantile", "valuation")
SIDE = 2000  # cells
CELL = 10  # metres
MAX_LOADING = 0.1


def main() -> None:
    with private_qgis() as qgis:
        _loading(qgis)
        sales = sales_layer(SALES)
        stations = railways(qgis)
        print(f"{SALES:,} simulated sales, every output, default settings:")
        for tool in FITS:
            files = {"REPORT": "report.html", "SUMMARY": "summary.json", "MODEL_FILE": f"{tool}.shmodel"}
            files.update(OUTPUT="output.gpkg", COEFFICIENTS="coefficients.csv", SURFACES="surfaces.tif")
            network_inputs = stations if tool == "networkmodel" else {}
            print(f"{tool}: {qgis.run(tool, INPUT=sales, **HEDONIC, **network_inputs, **files)}", flush=True)
        timing = qgis.run("predict", INPUT=sales, MODEL_FILE="networkmodel.shmodel", OUTPUT="output.gpkg")
        print(f"predict: {timing}", flush=True)
        _rasters(qgis)


def _rasters(qgis: Qgis) -> None:
    """Every cell has a value. The memory must not grow with their number."""
    for side in (SIDE // 4, SIDE):
        extent = ",".join(str(middle + sign * side * CELL / 2) for middle in CENTRE for sign in (-1, 1))
        grid = {"EXTENT": extent, "CELL_SIZE": CELL, "MAX_DISTANCE": SIDE * CELL}
        timing = qgis.run("surfaces", MODEL_FILE="networkmodel.shmodel", SURFACES="large.tif", **grid)
        raster = gdal.Open(str(qgis.folder / "large.tif"))
        tile = " x ".join(map(str, raster.GetRasterBand(1).GetBlockSize()))
        size = f"{raster.RasterXSize:,} x {raster.RasterYSize:,} cells, {raster.RasterCount} bands, tiles of {tile}"
        print(f"surfaces, {size}: {timing}; cancelling waits up to {timing.longest_wait[0]:.1f} s", flush=True)


def _loading(qgis: Qgis) -> None:
    """Each time in a new Python that has only QGIS, and the plugin as QGIS installed it."""
    command = [sys.executable, "-I", str(HERE / "loading.py"), str(qgis.plugins)]
    seconds = min(float(subprocess.check_output(command).splitlines()[-1]) for _ in range(REPEATS))
    verdict = "met" if seconds < MAX_LOADING else "missed"
    print(f"Loading the plugin and its tools: {seconds:.3f} s (under {MAX_LOADING}: {verdict})", flush=True)
