"""The aliases and named styles that a layer gets as the desktop loads it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsFeatureRenderer,
    QgsGraduatedSymbolRenderer,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor, QFont, QFontMetrics

from spatial_hedonic_plugin.arrays import Vector
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend

from .categories import CategoryStyle
from .colours import MUTED, Scale, class_labels, scales
from .panel import Level, Style, file_stem, level_by_shape, place_in_panel
from .significance import is_supporting, rule_for
from .symbols import Symbols

# Each style holds a copy of every field's settings, and all go into the project's file.
MAX_COEFFICIENTS = 120
MAX_OTHERS = 24
SAMPLE = 20_000  # values of a column from which its classes are chosen
MUTED_SIZE = 0.6  # of a site that is not significant, as a share of the usual size


@dataclass(frozen=True)
class Look:
    """How a layer shows its new columns: the first that is `visible` colours it."""

    legends: Mapping[str, Legend]
    only: tuple[str, str] | None = None  # draw just the rows in which this column has this value
    small: tuple[str, str] | None = None  # draw such rows small, over the others
    level: Level | None = None  # its place in the layer panel; if None, that follows from its shape


@dataclass(frozen=True)
class Written:
    """What became of a layer's columns."""

    fields: Mapping[str, str]  # the name that each new column was written under
    aliases: Mapping[str, str]  # by field, including the fields of the input
    numbers: Mapping[str, Sequence[Any]]  # by column: reading them back from a large layer would hold up the desktop

    def set_aliases(self, layer: Any) -> None:
        for field, alias in self.aliases.items():
            layer.setFieldAlias(layer.fields().indexOf(field), alias)


class FieldStyle(Style):
    """Colours a layer by its new columns. `tool_title` tells it from another layer of the same name."""

    def __init__(self, look: Look, written: Written, tool_title: str) -> None:
        super().__init__()
        self.look = look
        self.written = written
        self.level = look.level
        self.tool_title = tool_title
        self.categories: CategoryStyle | None = None  # to show first
        self.hidden = False

    def apply(self, layer: QgsVectorLayer, project: Any) -> None:
        self.written.set_aliases(layer)
        _widen_columns(layer)
        if layer.isSpatial():
            _add_styles(layer, self._renderers(layer))
        if any(other is not layer for other in project.mapLayersByName(layer.name())):
            layer.setName(f"{layer.name()} ({file_stem(layer) or self.tool_title})")
        loaded = project.layerTreeRoot().findLayer(layer.id())
        if loaded is not None:
            level = level_by_shape(layer)
            node = place_in_panel(level if self.level is None or level == Level.AREAS else self.level, loaded, project)
            node.setItemVisibilityChecked(not self.hidden)
            node.setExpanded(not self.hidden)

    def _renderers(self, layer: QgsVectorLayer) -> Iterator[tuple[str, QgsFeatureRenderer]]:
        """With their names, and first the one to show."""
        count = max(map(len, self.written.numbers.values()), default=0)
        large = f"NOT ({self._equals(self.look.small)})" if self.look.small else ""
        symbols = Symbols(layer.geometryType(), count, self.level == Level.STATIONS, large)
        if self.categories is not None:
            yield self.written.aliases[self.categories.field], self.categories.renderer(symbols)
        samples = {}
        bounds = {}
        for column in self._mapped():
            values = np.asarray(self.written.numbers[column], dtype=float)
            values = values[np.isfinite(values)]
            if len(values):
                bounds[column] = np.array([values.min(), values.max()])
                samples[column] = np.append(values[:: 1 + len(values) // SAMPLE], bounds[column])
        for column, scale in scales(self.look.legends, samples).items():
            label = self.look.legends[column].label
            classes = self._classes(symbols, column, scale, bounds[column])
            renderer = QgsGraduatedSymbolRenderer(self._value(column), classes)
            renderer.setSourceColorRamp(scale.ramp)
            yield label, renderer
            rule = rule_for(column, self.written.fields)
            if rule is not None:
                muted = self._muted(symbols, column, classes, rule.expression(self._reference))
                yield tr("{label}, muted where not significant", label=label), muted

    def _mapped(self) -> list[str]:
        """The columns that get a style, with the visible ones first."""
        legends = self.look.legends
        shown = self.categories and self.categories.field
        columns = [column for column in self.written.numbers if not column.startswith("sig_") and column != shown]
        columns.sort(key=lambda column: (not legends[column].visible, is_supporting(column)))
        main = [column for column in columns if column.startswith(("b_", "effect"))]
        others = [column for column in columns if column not in main]
        kept = {*main[:MAX_COEFFICIENTS], *others[:MAX_OTHERS]}
        return [column for column in columns if column in kept]

    def _classes(self, symbols: Symbols, column: str, scale: Scale, bounds: Vector) -> list[QgsRendererRange]:
        breaks = scale.breaks
        ramp = scale.ramp
        low = min([bounds[0], *breaks])
        high = max([bounds[1], *breaks])
        if scale.centre is not None:  # widen the shorter side, so that the classes are symmetric
            low, high = min(low, 2 * scale.centre - high), max(high, 2 * scale.centre - low)
        margin = 1e-9 * max(abs(low), abs(high)) + 1e-14  # for what a file rounds off
        edges = [float(low - margin), *breaks, float(high + margin)]
        labels = class_labels(breaks, scale.values)
        title = self.look.legends[column].label + (f" ({self.look.only[1]})" if self.look.only else "")
        labels[0] = tr("{title}: {label}", title=title, label=labels[0])  # QGIS's legend has no other place for it
        shares = np.linspace(0, 1, len(labels)).tolist() if breaks else [0.5]
        return [
            QgsRendererRange(lower, upper, symbols.make(ramp.color(share), symbols.size), label)
            for lower, upper, share, label in zip(edges, edges[1:], shares, labels)
        ]

    def _muted(self, symbols: Symbols, column: str, classes: Sequence[Any], significant: str) -> QgsRuleBasedRenderer:
        """A value that could not be tested is muted too."""
        value = self._value(column) if self.look.only else self._reference(column)
        significant = f"coalesce({significant}, false)"
        renderer: Any = QgsRuleBasedRenderer(
            symbols.make(QColor(MUTED), symbols.size * (1 if symbols.stations else MUTED_SIZE))
        )
        (grey,) = renderer.rootRule().children()
        grey.setFilterExpression(f"{value} IS NOT NULL AND NOT {significant}")
        grey.setLabel(tr("Not significant"))
        for position, value_range in enumerate(classes):
            limits = []  # the first and last classes are open-ended
            if position > 0:
                limits.append(f"{value} > {value_range.lowerValue()!r}")
            if position < len(classes) - 1:
                limits.append(f"{value} <= {value_range.upperValue()!r}")
            rule = grey.clone()  # one that Python constructs corrupts memory in QGIS 3.22, once its layer drops it
            rule.setSymbol(value_range.symbol().clone())
            rule.symbol().symbolLayer(0).setRenderingPass(0 if symbols.stations else 1)
            rule.setFilterExpression(" AND ".join([*(limits or [f"{value} IS NOT NULL"]), significant]))
            rule.setLabel(value_range.label())
            renderer.rootRule().insertChild(position, rule)
        return renderer

    def _value(self, column: str) -> str:
        if self.look.only:
            return f"if({self._equals(self.look.only)}, {self._reference(column)}, NULL)"
        return self.written.fields[column]

    def _reference(self, column: str) -> str:
        return QgsExpression.quotedColumnRef(self.written.fields[column])

    def _equals(self, condition: tuple[str, str]) -> str:
        return QgsExpression.createFieldEqualityExpression(self.written.fields[condition[0]], condition[1])


def _widen_columns(layer: Any) -> None:
    """The attribute table would cut both ends off a long alias."""
    table = layer.attributeTableConfig()
    table.update(layer.fields())
    columns = table.columns()
    aliases = layer.attributeAliases()
    font = QFontMetrics(QFont())
    for column in columns:
        if aliases.get(column.name):  # room for the alias with a margin, and for a number of 12 digits
            column.width = max(font.horizontalAdvance(text) for text in (aliases[column.name] + "MMM", "0" * 12))
    table.setColumns(columns)
    layer.setAttributeTableConfig(table)


def _add_styles(layer: QgsVectorLayer, renderers: Iterator[tuple[str, QgsFeatureRenderer]]) -> None:
    """Makes a named style of each, and shows the first."""
    manager: Any = layer.styleManager()
    plain = manager.currentStyle()
    names: list[str] = []
    for name, renderer in renderers:
        layer.setRenderer(renderer)
        names.append(name if name not in manager.styles() else f"{name} ({len(names) + 1})")
        manager.addStyleFromLayer(names[-1])
    if names:
        manager.setCurrentStyle(names[0])
        manager.removeStyle(plain)
