"""The simulated city as layers of any size, kept under build/, and the parameters that fit models to them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from osgeo import gdal

from algorithms.tools.sampledata import CENTRE, CRS
from spatial_hedonic_plugin import simulate_city

from .measure import HERE
from .process import Qgis

CACHE = HERE.parent / "build" / "cities"
VARYING = [f"x{number}" for number in range(1, 8)]
HEDONIC = {"TARGET": "price", "PREDICTORS": "age", "LOG_PREDICTORS": "floor_area", "CATEGORIES": "use"}
SEVEN_VARYING = {"TARGET": "varied_price", "PREDICTORS": ";".join(VARYING), "VARYING": ";".join(VARYING)}


def sales_layer(count: int) -> Path:
    """Beside `price`, it has `varied_price`, on which the effect of each of `VARYING` is a long wave over the city."""
    path = CACHE / f"sales_{count}.gpkg"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        _write_sales(count, path)
    return path


def varied_sales(count: int) -> tuple[pd.DataFrame, np.ndarray]:
    city = simulate_city(sales=count)
    random = np.random.default_rng(1)
    sales = city.sales[["price", "floor_area", "age", "use"]].copy()
    varied = 12 + city.sales["true_spatial"] + random.normal(0, 0.12, count)
    for turn, name in enumerate(VARYING):
        sales[name] = random.normal(size=count).round(3)
        along = city.coordinates @ (np.cos(turn), np.sin(turn))
        varied += sales[name] * (0.1 + 0.08 * np.sin(along / 4000 + turn))
    sales["varied_price"] = np.exp(varied).round()
    return sales, city.coordinates


def _write_sales(count: int, path: Path) -> None:
    sales, points = varied_sales(count)
    sales[["x", "y"]] = (points + CENTRE).round(2)
    table = path.with_suffix(".csv")
    layer = path.with_suffix(".partial.gpkg")
    sales.to_csv(table, index=False)
    options = ["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y", "KEEP_GEOM_COLUMNS=NO", "AUTODETECT_TYPE=YES"]
    gdal.UseExceptions()
    source = gdal.OpenEx(str(table), open_options=options)
    gdal.VectorTranslate(str(layer), source, dstSRS=CRS, reproject=False, layerName="sales")
    table.unlink()
    layer.replace(path)


def railways(qgis: Qgis) -> dict[str, str]:
    """The city's stations and lines, which do not depend on the number of sales, as parameters."""
    layers = {"STATIONS": "stations.gpkg", "LINES": "lines.gpkg"}
    qgis.run("sampledata", SALES="few.gpkg", **layers)
    fields = {"STATION_ID": "name", "STATION_SIZE": "passengers", "NETWORKS": "major", "SPEED_FIELD": "speed_kmh"}
    return {**layers, **fields}
