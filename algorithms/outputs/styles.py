"""Styles that the desktop applies as it loads the outputs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsExpression,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsLayerTreeGroup,
    QgsLayerTreeLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSymbol,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from spatial_hedonic_plugin.arrays import Vector
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend

from ..compat import Shape

# ColorBrewer's blue to red, and viridis: both can be read with any colour blindness.
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
SEQUENTIAL = ("#fde725", "#90d743", "#35b779", "#21918c", "#31688e", "#443983", "#440154")
TAIL = 0.005  # the share of values at each end that lie beyond the ramp
MOST_LAYERS = 50


@dataclass(frozen=True)
class Look:
    """How a layer shows its new columns: the first that is `visible` colours it."""

    legends: Mapping[str, Legend]
    only: tuple[str, str] | None = None  # draw just the rows in which this column has this value
    small: tuple[str, str] | None = None  # draw such rows small, over the others


class Style(QgsProcessingLayerPostProcessorInterface):
    _waiting: ClassVar[list[Style]] = []  # QGIS skips a post-processor that Python has let go of

    def attach(self, details: QgsProcessingContext.LayerDetails) -> None:
        self._waiting.append(self)
        details.setPostProcessor(self)

    def postProcessLayer(self, layer: Any, context: QgsProcessingContext, feedback: Any) -> None:
        self.apply(layer, layer.project() or context.project())
        layer.triggerRepaint()
        if self in self._waiting:
            self._waiting.remove(self)

    def apply(self, layer: Any, project: Any) -> None:
        raise NotImplementedError


class FieldStyle(Style):
    def __init__(self, look: Look, fields: Mapping[str, str], columns: Mapping[str, Sequence[Any]]) -> None:
        super().__init__()
        self.look = look
        self.fields = fields  # the name that each column was written under
        self.shown = next((name for name, legend in look.legends.items() if legend.visible and name in fields), None)
        # Kept, since reading them back from a large layer would hold up the desktop.
        self.values = columns[self.shown] if self.shown else ()

    def apply(self, layer: QgsVectorLayer, project: Any) -> None:
        legends = {self.fields[name]: legend for name, legend in self.look.legends.items() if name in self.fields}
        for name, legend in legends.items():
            layer.setFieldAlias(layer.fields().indexOf(name), legend.label)
        if self.shown is not None and layer.isSpatial():
            self._colour(layer, self.fields[self.shown], self.look.legends[self.shown])

    def _colour(self, layer: QgsVectorLayer, name: str, legend: Legend) -> None:
        values = np.array([value for value in self.values if isinstance(value, (int, float)) and value == value])
        if len(values) == 0:
            return
        colours = _colours(legend)
        breaks = list(map(float, np.linspace(*colour_range([values], legend), len(colours) + 1)))
        edges = [min(breaks[0], float(values.min())), *breaks[1:-1], max(breaks[-1], float(values.max()))]
        decimals = max(0, 1 - math.floor(math.log10(breaks[1] - breaks[0])))
        classes = []
        for low, high, colour in zip(edges, edges[1:], colours):
            label = tr("{}: {} to {}").format(name, f"{low:,.{decimals}f}", f"{high:,.{decimals}f}")
            classes.append(QgsRendererRange(low, high, self._symbol(layer, colour), label))
        value = name
        if self.look.only:
            value = f"if({self._test(self.look.only)}, {QgsExpression.quotedColumnRef(name)}, NULL)"
        renderer = QgsGraduatedSymbolRenderer(value, classes)
        renderer.setSourceColorRamp(_ramp(colours))
        layer.setRenderer(renderer)

    def _symbol(self, layer: QgsVectorLayer, colour: str) -> QgsSymbol:
        symbol: Any = QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(QColor(colour))
        if layer.geometryType() != Shape.LineGeometry:
            symbol.symbolLayer(0).setStrokeColor(QColor(40, 40, 40, 255 if self.look.small else 90))
        if layer.geometryType() == Shape.PointGeometry:
            symbol.setSize(2.2 if self.look.small else 1.4)
            if self.look.small:
                symbol.setDataDefinedSize(QgsProperty.fromExpression(f"if({self._test(self.look.small)}, 2.2, 4)"))
        return symbol

    def _test(self, condition: tuple[str, str]) -> str:
        return QgsExpression.createFieldEqualityExpression(self.fields[condition[0]], condition[1])


class BandStyle(Style):
    """Shows each band of a raster as a layer of its own, in one group."""

    def __init__(self, title: str, legends: Sequence[Legend], samples: Sequence[Vector]) -> None:
        super().__init__()
        self.title = title
        if not any(legend.visible for legend in legends):
            legends = [replace(legends[0], visible=True), *legends[1:]]
        self.legends = legends
        scales: dict[str | int, list[Vector]] = {}
        for band, (legend, sample) in enumerate(zip(legends, samples)):
            scales.setdefault(legend.scale or band, []).append(sample)
        self.ranges = [colour_range(scales[legend.scale or band], legend) for band, legend in enumerate(legends)]

    def apply(self, layer: QgsRasterLayer, project: Any) -> None:
        shown = [band for band, legend in enumerate(self.legends) if legend.visible]
        # The other bands nearest to a visible one belong to the same fit.
        bands = sorted(range(len(self.legends)), key=lambda band: min(abs(band - other) for other in shown))
        loaded = project.layerTreeRoot().findLayer(layer.id())
        group = _group_beside(loaded, project, self.title)
        for position, band in enumerate(sorted(bands[:MOST_LAYERS], key=lambda band: (band not in shown, band))):
            own = layer if position == 0 else project.addMapLayer(QgsRasterLayer(layer.source(), "", "gdal"), False)
            own.setName(self.legends[band].label)
            own.setRenderer(self._renderer(own, band))
            node: Any = group.addLayer(own)
            node.setItemVisibilityChecked(band in shown)
            node.setExpanded(position == 0)
        if loaded is not None:
            loaded.parent().removeChildNode(loaded)

    def _renderer(self, layer: QgsRasterLayer, band: int) -> QgsSingleBandPseudoColorRenderer:
        (low, high), colours = self.ranges[band], _colours(self.legends[band])
        stops = list(map(float, np.linspace(low, high, len(colours))))
        ramp = QgsColorRampShader(low, high, _ramp(colours))
        ramp.setColorRampItemList(
            [
                QgsColorRampShader.ColorRampItem(stop, QColor(colour), f"{stop:.3g}")
                for stop, colour in zip(stops, colours)
            ]
        )
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band + 1, shader)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        return renderer


def colour_range(samples: Sequence[Vector], legend: Legend) -> tuple[float, float]:
    """The ends of a ramp that suits all of `samples`; a diverging one is as long on each side."""
    ends = np.array([np.quantile(sample, [TAIL, 1 - TAIL]) for sample in samples if len(sample)] or [[0.0, 0.0]])
    if legend.centre is None:
        low, high = float(ends.min()), float(ends.max())
        return low, high if high > low else low + max(abs(low), 1)
    half = float(f"{np.abs(ends - legend.centre).max():.2g}") or 1.0
    return legend.centre - half, legend.centre + half


def _colours(legend: Legend) -> Sequence[str]:
    return SEQUENTIAL if legend.centre is None else DIVERGING


def _ramp(colours: Sequence[str]) -> QgsGradientColorRamp:
    stops = [QgsGradientStop(at / (len(colours) - 1), QColor(colour)) for at, colour in enumerate(colours)]
    return QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops[1:-1])


def _group_beside(node: QgsLayerTreeLayer | None, project: Any, title: str) -> QgsLayerTreeGroup:
    """A new group under `node` and the vector layers that follow it, which the rasters would hide."""
    parent: Any = project.layerTreeRoot() if node is None else node.parent()
    children = parent.children()
    position = 0 if node is None else children.index(node) + 1
    while position < len(children) and _shows_through(children[position]):
        position += 1
    return parent.insertGroup(position, title)


def _shows_through(node: Any) -> bool:
    layer = node.layer() if isinstance(node, QgsLayerTreeLayer) else None
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() != Shape.PolygonGeometry
