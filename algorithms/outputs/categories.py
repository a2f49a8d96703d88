"""A style with one symbol for each value of a field."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from qgis.core import QgsCategorizedSymbolRenderer, QgsRendererCategory, QgsSymbol, QgsVectorLayer
from qgis.PyQt.QtGui import QColor

from ..compat import Shape
from .styles import Style


class Mark(NamedTuple):
    label: str
    colour: str
    size: float  # millimetres across a point or a line


class CategoryStyle(Style):
    def __init__(self, field: str, marks: Mapping[Any, Mark]) -> None:
        super().__init__()
        self.field = field
        self.marks = marks

    def apply(self, layer: QgsVectorLayer, project: Any) -> None:
        if not layer.isSpatial():
            return
        categories = []
        for value, mark in self.marks.items():
            symbol: Any = QgsSymbol.defaultSymbol(layer.geometryType())
            symbol.setColor(QColor(mark.colour))
            if layer.geometryType() == Shape.LineGeometry:
                symbol.setWidth(mark.size)
            else:
                symbol.symbolLayer(0).setStrokeColor(QColor(40, 40, 40, 90))
            if layer.geometryType() == Shape.PointGeometry:
                symbol.setSize(mark.size)
            categories.append(QgsRendererCategory(value, symbol, mark.label))
        layer.setRenderer(QgsCategorizedSymbolRenderer(self.field, categories))
