"""Makes layers, runs tools and reads what they wrote."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QVariant

ORIGIN = np.array([400_000.0, 3_950_000.0])  # Tokyo, in EPSG:32654
TYPES = {"f": "double", "i": "long", "b": "boolean", "O": "string"}


@dataclass
class Outcome:
    ok: bool
    results: dict
    errors: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    log: list = field(default_factory=list)
    context: QgsProcessingContext = None

    def __getitem__(self, name):
        assert self.ok, self.errors
        return self.results[name]

    def layer(self, name):
        if self.context and not Path(self[name].partition("|")[0]).exists():
            return QgsProcessingUtils.mapLayerFromString(self[name], self.context)
        return QgsVectorLayer(self[name])

    def frame(self, name):
        return frame_of(self.layer(name))

    @property
    def error(self):
        """The one message of a run that failed."""
        assert not self.ok
        (message,) = self.errors
        assert "Traceback" not in message
        return message


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.errors, self.warnings, self.log = [], [], []

    def reportError(self, error, fatalError=False):
        self.errors.append(error)

    def pushWarning(self, warning):
        self.warnings.append(warning)

    def pushInfo(self, info):
        self.log.append(info)


def run_tool(tool, feedback=None, **parameters):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"spatialhedonic:{tool}")
    context, feedback = QgsProcessingContext(), feedback or Feedback()
    context.setProject(QgsProject.instance())
    parameters = {name: str(value) if isinstance(value, Path) else value for name, value in parameters.items()}
    results, ok = algorithm.run(parameters, context, feedback)
    return Outcome(ok, results, feedback.errors, feedback.warnings, feedback.log, context)


def make_layer(frame, shapes=None, crs="EPSG:32654", *, kind=None, to=None):
    """A memory layer. `shapes` are pairs of coordinates, arrays of vertices or WKT, in `crs`; `to` reprojects them."""
    geometries = [QgsGeometry()] * len(frame) if shapes is None else [_geometry(shape) for shape in shapes]
    kind = kind or ("None" if shapes is None else geometries[0].asWkt().split()[0])
    types = "".join(f"&field=f{at}:{TYPES[dtype.kind]}" for at, dtype in enumerate(frame.dtypes))
    layer = QgsVectorLayer(f"{kind}?index=no{types}", "layer", "memory")
    layer.dataProvider().renameAttributes(dict(enumerate(frame.columns)))
    layer.updateFields()
    layer.setCrs(QgsCoordinateReferenceSystem(to or crs or ""))
    move = QgsCoordinateTransform(QgsCoordinateReferenceSystem(crs or ""), layer.crs(), QgsProject.instance())
    features = [QgsFeature(layer.fields()) for _ in geometries]
    for feature, geometry, row in zip(features, geometries, frame.astype(object).to_numpy().tolist()):
        if to:
            geometry.transform(move)
        feature.setGeometry(geometry)
        feature.setAttributes([None if pd.isna(value) else value for value in row])
    assert layer.dataProvider().addFeatures(features)[0]
    return layer


def city_inputs(city, sales=None, stations=None, lines=None):
    """A simulated city as parameters of `networkmodel`, with each layer in the CRS given for it."""
    return {
        "INPUT": make_layer(city.sales, city.coordinates + ORIGIN, to=sales),
        "TARGET": "price",
        "PREDICTORS": "age",
        "LOG_PREDICTORS": "floor_area",
        "CATEGORIES": "use",
        "STATIONS": make_layer(city.stations, city.station_coordinates + ORIGIN, to=stations),
        "STATION_ID": "name",
        "STATION_SIZE": "passengers",
        "NETWORKS": "major",
        "LINES": make_layer(city.line_fields, [line + ORIGIN for line in city.lines], to=lines),
        "SPEED_FIELD": "speed_kmh",
        "RANGES": "major=2500;all=900",
        "EIGENVECTORS": 10,
        "RESIDUALS": 1,  # so few eigenvectors leave correlation, and allowing for it takes several times as long
        "CHOOSE": 1,
        "OUTPUT": "memory:",
    }


def contents(folder):
    """Every file and folder below `folder`, with its bytes."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def _geometry(shape):
    if shape is None or isinstance(shape, str):
        return QgsGeometry.fromWkt(shape or "")
    vertices = ", ".join(f"{x!r} {y!r}" for x, y in np.reshape(shape, (-1, 2)).tolist())
    return QgsGeometry.fromWkt(f"{'Point' if np.ndim(shape) == 1 else 'LineString'} ({vertices})")


def save(layer, path, table=None):
    """Writes `layer` to a file, or as `table` into a GeoPackage, and gives its address."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = QgsVectorFileWriter.driverForExtension(path.suffix), "UTF-8"
    options.layerName = table or path.stem
    if table and path.exists():
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    error, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(path), layer.transformContext(), options)
    assert not error, message
    return f"{path}|layername={table}" if table else str(path)


def frame_of(layer):
    """The layer's attributes. NULL in a text field is None, whichever pandas this is."""
    rows = [
        [None if isinstance(value, QVariant) else value for value in row.attributes()] for row in layer.getFeatures()
    ]
    frame = pd.DataFrame(rows, columns=layer.fields().names())
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.StringDtype):  # pandas 3 infers this type, which turns None into NaN
            frame[name] = pd.Series([row[position] for row in rows], dtype=object)
    return frame


def points_of(layer):
    return np.array([[*feature.geometry().centroid().asPoint()] for feature in layer.getFeatures()])


class Raster:
    """A GeoTIFF's bands by name, with NaN for no data."""

    def __init__(self, path):
        dataset = gdal.Open(str(path))
        self.left, self.width, _, self.top, _, self.height = dataset.GetGeoTransform()
        self.crs = QgsCoordinateReferenceSystem.fromWkt(dataset.GetProjection())
        self.bands = {}
        for band in map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1)):
            values = band.ReadAsArray()
            self.bands[band.GetDescription()] = np.where(values == band.GetNoDataValue(), np.nan, values)

    def at(self, name, points):
        columns, rows = np.floor((points - (self.left, self.top)) / (self.width, self.height)).astype(int).T
        return self.bands[name][rows, columns]
