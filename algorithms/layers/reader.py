"""The one way in: a layer's fields as a data frame, and its geometry in metres."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Callable

import numpy as np
import pandas as pd
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingFeatureSource,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from spatial_hedonic_plugin.arrays import Indices, Points, Vector, is_located
from spatial_hedonic_plugin.data.values import ENCODING_HINT, looks_garbled, missing_field_message
from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from ..compat import SKIP_VALIDITY_CHECKS, Shape
from .geometry import parts_of, place_of, regrouped
from .plane import Plane, choose_plane, without_failed_geocodes
from .textfiles import check_rows

if TYPE_CHECKING:
    from ..run import Run

Fields = Iterable["str | None"]  # None stands for an optional field that was not chosen
PYTHON_TYPES = (float, int, str, bool, type(None))
BLOCK_ROWS = 16_384  # held as Python's objects before they become arrays
ROWS_INSPECTED = 200  # for a wrong encoding, in the fields that a run only copies


@dataclass(frozen=True, eq=False)
class Layer:
    """One row for each feature, whether or not it is usable."""

    source: QgsProcessingFeatureSource
    ids: Indices
    frame: pd.DataFrame
    coordinates: Points  # NaN where a feature has no location
    places: Points  # the same, in the layer's own CRS
    label: str  # how messages name the layer


class Reader:
    """Reads layers by their parameter's name. A saved model, or else the first layer, decides the plane for all."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._plane: Plane | None = None
        self._saved: Plane | None = None
        self._inspected: set[str] = set()

    def adopt(self, saved: Plane) -> None:
        """Measures on a saved model's plane, unless the plane is decided already."""
        self._saved = self._saved or replace(saved, check_cancelled=self._run.stop_if_cancelled)

    def write_in(self, crs: QgsCoordinateReferenceSystem, label: str) -> None:
        """For a run with a model and no main layer. An invalid `crs` stands for that of the model's sales."""
        if self._saved is None:
            raise RuntimeError("No model has been read yet.")
        self._plane = self._saved.with_output_crs(crs, label, self._run.warn)

    @property
    def plane(self) -> Plane:
        if self._plane is None:
            raise RuntimeError("No layer has been read yet.")
        return self._plane

    def points(self, name: str, fields: Fields = ()) -> Layer:
        """One point for each feature, whatever its shape."""
        source = self._run.source(name)
        ids, frame, places = self._rows(name, source, fields, place_of)
        points = np.fromiter(chain.from_iterable(places), dtype=float).reshape(-1, 2)
        del places  # many times the array's size
        self._run.stop_if_cancelled()
        if len(points) and not is_located(points).any():
            raise InputError(
                tr(
                    "No feature of {layer} has a location. If it is a table with coordinates, "
                    'use the tool "Create points layer from table" first.',
                    layer=_layer_label(name),
                )
            )
        points = without_failed_geocodes(points, source.sourceCrs(), _layer_label(name), self._run.warn)
        return Layer(source, ids, frame, self.in_metres(name, source, points), points, _layer_label(name))

    def lines(self, name: str, fields: Fields = ()) -> tuple[list[Points], pd.DataFrame]:
        """The vertices of each single line, and a row of `fields` for each."""
        source = self._run.source(name)
        _, frame, shapes = self._rows(name, source, fields, parts_of)
        parts = [part for shape in shapes for part in shape]
        if not parts:
            raise InputError(
                tr("There are no lines in {layer}. Check its geometry, filter and selection.", layer=_layer_label(name))
            )
        vertices = self.in_metres(name, source, np.vstack(parts))
        feature_of_part = np.repeat(np.arange(len(shapes)), [len(shape) for shape in shapes])
        return regrouped(vertices, parts), frame.iloc[feature_of_part].reset_index(drop=True)

    def table(self, name: str, fields: Fields) -> pd.DataFrame:
        return self._rows(name, self._run.source(name), fields, None)[1]

    def shapes(self, name: str) -> list[QgsGeometry]:
        """The geometry of each feature, in the layer's own CRS."""
        return self._rows(name, self._run.source(name), (), QgsGeometry)[2]

    def polygons(self, name: str) -> list[QgsGeometry]:
        """The polygons of a layer, in its own CRS."""
        shapes = self.shapes(name)
        polygons = [shape for shape in shapes if shape.type() == Shape.PolygonGeometry and not shape.isEmpty()]
        if not polygons:
            raise InputError(
                tr(
                    "There are no polygons in {layer}. Check its geometry, filter and selection.",
                    layer=_layer_label(name),
                )
            )
        return polygons

    def field_names(self, name: str) -> list[str]:
        return self._run.source(name).fields().names()

    def in_metres(self, name: str, source: QgsProcessingFeatureSource, points: Points) -> Points:
        """`points` of a layer, on the run's plane. The first call decides that plane."""
        crs = source.sourceCrs()
        warn = self._run.warn
        if self._plane is None and self._saved is not None:
            self._plane = self._saved.with_output_crs(crs, _layer_label(name), warn)
        if self._plane is None:
            self._plane = choose_plane(
                points, crs, self._run.context.transformContext(), _layer_label(name), warn, self._run.stop_if_cancelled
            )
        return self._plane.checked_metres(points, crs, _layer_label(name), warn)

    def _inspect(self, name: str, source: QgsProcessingFeatureSource) -> None:
        """Says, once for each layer, what went wrong when QGIS read its file."""
        if name in self._inspected:
            return
        self._inspected.add(name)
        layer = self._run.whole_layer(name)
        if layer is not None:
            check_rows(layer, _layer_label(name), self._run.warn, self._run.watched)
        first = islice(features(source, QgsFeatureRequest()), ROWS_INSPECTED)
        texts = chain(source.fields().names(), *(feature.attributes() for feature in first))
        garbled = next((text for text in texts if isinstance(text, str) and looks_garbled(text)), None)
        if garbled:
            self._run.warn(
                tr(
                    'Text in {layer} seems wrongly decoded, as in "{text}". {hint}',
                    layer=_layer_label(name),
                    text=garbled[:40],
                    hint=ENCODING_HINT,
                )
            )

    def _rows(
        self, name: str, source: QgsProcessingFeatureSource, fields: Fields, shape: Callable[[QgsGeometry], Any] | None
    ) -> tuple[Indices, pd.DataFrame, list[Any]]:
        """The features' ids, their `fields`, and the result of `shape` for each geometry."""
        self._inspect(name, source)
        names = source.fields().names()
        wanted = [field for field in dict.fromkeys(fields) if field is not None]
        for field in wanted:
            if field not in names:
                raise InputError(missing_field_message(field, names, _layer_label(name)))
        positions = [names.index(field) for field in wanted]
        ids: list[int] = []
        shapes: list[Any] = []
        pieces: list[list[Vector]] = []  # by block, and then by field
        found = features(source, QgsFeatureRequest().setSubsetOfAttributes(positions))
        while not pieces or len(ids) == len(pieces) * BLOCK_ROWS:  # until a block is not full
            values: list[Any] = []  # row by row
            for feature in self._run.watched(islice(found, BLOCK_ROWS)):
                ids.append(feature.id())
                values.extend(map(feature.__getitem__, positions))
                if shape:
                    shapes.append(shape(feature.geometry()))
            pieces.append([_column(values[column :: len(wanted)]) for column in range(len(wanted))])
        columns = {field: _joined(blocks) for field, blocks in zip(wanted, self._run.watched(zip(*pieces)))}
        return np.array(ids, dtype=np.int64), pd.DataFrame(columns, index=range(len(ids))), shapes


def features(source: QgsProcessingFeatureSource, request: QgsFeatureRequest) -> Iterator[QgsFeature]:
    """Every feature, also those that Processing would skip or stop at for an invalid geometry."""
    return source.getFeatures(request, SKIP_VALIDITY_CHECKS)


def _layer_label(name: str) -> str:
    return tr("the {name} layer", name=name)


def _column(values: list[Any]) -> Vector:
    """An array of floats, integers or objects. Integers are not made floats, since they may be ids."""
    kinds = set(map(type, values))
    if not kinds.issubset(PYTHON_TYPES):
        values = [value if type(value) in PYTHON_TYPES else _as_text(value) for value in values]
        kinds = set(map(type, values))
    if kinds <= {float, type(None)}:
        return np.array(values, dtype=float)
    return np.array(values, dtype=np.int64 if kinds == {int} else object)


def _joined(pieces: Sequence[Vector]) -> pd.Series:
    """A column from its blocks, of the type that it would have had in one piece."""
    pieces = [piece for piece in pieces if len(piece)] or pieces
    if len({piece.dtype for piece in pieces}) > 1:
        pieces = [np.where(pd.isna(piece), np.array(None), piece) for piece in pieces]
    return pd.Series(np.concatenate(pieces), dtype=pieces[0].dtype)


def _as_text(value: Any) -> str | None:
    """NULL as None, and dates and all else as text."""
    if value is None or (isinstance(value, (QVariant, QDate, QDateTime, QTime)) and value.isNull()):
        return None
    if isinstance(value, QDateTime) and value.time() == QTime(0, 0):
        value = value.date()
    return value.toString(Qt.DateFormat.ISODate) if isinstance(value, (QDate, QDateTime, QTime)) else str(value)
