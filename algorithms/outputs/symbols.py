"""Symbols that suit a layer's shape and its number of features."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis.core import QgsProperty, QgsSymbol
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ..compat import Shape

# Sizes in millimetres.
DOT = 2.0
STATION_DOT = 2.8
LINE_WIDTH = 0.8
# Points have those sizes in a layer of USUAL_COUNT. They are scaled by (USUAL_COUNT / count)^SIZE_POWER, within limits.
USUAL_COUNT = 1500
SIZE_POWER = 0.2
MIN_SCALE = 0.5
MAX_SCALE = 1.3  # for sites; stations do not grow
MAX_OUTLINED = 20_000  # features; the outlines of more would hide their colours
LARGE = 1.8  # the scale of a point that has a smaller one on top


@dataclass(frozen=True)
class Symbols:
    shape: Any  # the layer's geometry type
    count: int
    stations: bool  # these stand out from the sites around them
    large: str = ""  # an expression for the points that have smaller ones on top

    @property
    def size(self) -> float:
        if self.shape == Shape.LineGeometry:
            return LINE_WIDTH
        return STATION_DOT if self.stations else DOT

    def make(self, colour: QColor, size: float) -> QgsSymbol:
        """`size` is a line's width, or a point's size before it is scaled for the number of points."""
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
            symbol.setColor(colour.darker(108) if colour.lightnessF() > 0.95 else colour)  # to show on white
        if self.shape == Shape.PointGeometry:
            scale = (USUAL_COUNT / max(self.count, 1)) ** SIZE_POWER
            size *= min(max(scale, MIN_SCALE), 1 if self.stations else MAX_SCALE)
            symbol.setSize(round(size, 2))
            if self.large:
                sizes = f"if({self.large}, {LARGE * size:.2f}, {size:.2f})"
                symbol.setDataDefinedSize(QgsProperty.fromExpression(sizes))
        return symbol
