"""The real data of the benchmarks, from the folder that HEDONIC_DATA names."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_hedonic_plugin.data.sample import Sample, make_sample

from .measure import Unavailable

JAPAN = "+proj=aeqd +lat_0=36 +lon_0=137 +ellps=GRS80"


def data_file(name: str) -> Path:
    if not os.environ.get("HEDONIC_DATA"):
        raise Unavailable("set HEDONIC_DATA to the folder of real data")
    return Path(os.environ["HEDONIC_DATA"]) / name


def read_japanese(name: str, layer_name: str, where: str | None = None) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """One row, and its vertices in metres, for each part of each feature."""
    from osgeo import ogr, osr  # here, so that the tests of the core can use the rest without GDAL

    ogr.UseExceptions()
    source = ogr.Open(str(data_file(name)))
    layer = source.GetLayerByName(layer_name)
    layer.SetAttributeFilter(where)
    metres = osr.SpatialReference()
    metres.ImportFromProj4(JAPAN)
    transform = osr.CoordinateTransformation(layer.GetSpatialRef(), metres)
    names = [field.name for field in layer.schema]
    rows = []
    shapes = []
    for feature in layer:
        geometry = feature.GetGeometryRef()
        geometry.Transform(transform)
        for piece in [geometry.GetGeometryRef(at) for at in range(geometry.GetGeometryCount())] or [geometry]:
            rows.append([feature.GetField(position) for position in range(len(names))])
            shapes.append(np.array(piece.GetPoints())[:, :2])
    return pd.DataFrame(rows, columns=names), shapes


def for_peer(sample: Sample) -> pd.DataFrame:
    """x, y, response and the predictors without the intercept."""
    columns = np.column_stack([sample.coordinates, sample.response, sample.design[:, 1:]])
    return pd.DataFrame(columns, columns=["x", "y", "response", *sample.names[1:]])


def lucas() -> Sample:
    """25,357 house sales, with four predictors."""
    sales = pd.read_csv(data_file("lucas.csv"))
    fields = {"predictors": ["age", "rooms"], "log_predictors": ["tla", "lotsize"]}
    return make_sample(sales, sales[["x", "y"]].to_numpy(), target="price", **fields)
