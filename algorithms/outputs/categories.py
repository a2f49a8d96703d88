"""A style with one symbol for each value of a field."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from qgis.core import QgsCategorizedSymbolRenderer, QgsRendererCategory
from qgis.PyQt.QtGui import QColor

from .symbols import Symbols


class Mark(NamedTuple):
    label: str
    colour: str
    size: float  # millimetres across a point or a line


class CategoryStyle(NamedTuple):
    field: str  # as it was written
    marks: Mapping[Any, Mark]

    def renderer(self, symbols: Symbols) -> QgsCategorizedSymbolRenderer:
        """The larger marks are drawn over the smaller."""
        sizes = sorted({mark.size for mark in self.marks.values()})
        categories = []
        for value, mark in self.marks.items():
            symbol: Any = symbols.make(QColor(mark.colour), mark.size)
            symbol.symbolLayer(0).setRenderingPass(sizes.index(mark.size))
            categories.append(QgsRendererCategory(value, symbol, mark.label))
        renderer = QgsCategorizedSymbolRenderer(self.field, categories)
        renderer.setUsingSymbolLevels(len(sizes) > 1)
        return renderer
