"""Symbols that suit a layer's shape and its number of features."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis.core import QgsProperty, QgsSymbol
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ..compat import Shape

DOT, STATION_DOT, LINE_WIDTH = 2.0, 2.8, 0.8  # millimetres
USUAL_COUNT = 1500  # of points of that size
MAX_OUTLINED = 20_000  # features; the outlines of more would hide their colours
LARGE = 1.8


@dataclass(frozen=True)
class Symbols:
    shape: Any  # the layer's geometry type
    count: int
    stations: bool  # these stand out from the sites around them
    large: str = ""  # an expression for the points that have smaller ones on top

    @property
    def size(self) -> float:
        return LINE_WIDTH if self.shape == Shape.LineGeometry else STATION_DOT if self.stations else DOT

    def make(self, colour: QColor, size: float) -> QgsSymbol:
        """`size` is a line's width, or a point's before it shrinks with the crowd."""
        symbol: Any = QgsSymbol.defaultSymbol(self.shape)
        symbol.setColor(colour)
        if self.shape == Shape.LineGeometry:
            symbol.setWidth(size)
            return symbol
        drawn = symbol.symbolLayer(0)
        drawn.setStrokeColor(QColor("#222222") if self.stations else colour.darker(150))
        drawn.setStrokeWidth(0.25 if self.stations else 0.1)
        if self.count > MAX_OUTLINED:
            drawn.setStrokeStyle(Qt.PenStyle.NoPen)
            symbol.setColor(colour.darker(108) if colour.lightnessF() > 0.95 else colour)  # or lost on white
        if self.shape == Shape.PointGeometry:
            size *= min(max((USUAL_COUNT / max(self.count, 1)) ** 0.2, 0.5), 1 if self.stations else 1.3)
            symbol.setSize(round(size, 2))
            if self.large:
                sizes = f"if({self.large}, {LARGE * size:.2f}, {size:.2f})"
                symbol.setDataDefinedSize(QgsProperty.fromExpression(sizes))
        return symbol
