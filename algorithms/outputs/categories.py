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
        categories = [
            QgsRendererCategory(value, symbols.make(QColor(mark.colour), mark.size), mark.label)
            for value, mark in self.marks.items()
        ]
        return QgsCategorizedSymbolRenderer(self.field, categories)
