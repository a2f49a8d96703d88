"""Shows each band of a raster as a layer of its own, in a group that draws one at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qgis.core import (
    QgsBasicNumericFormat,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsLayerTreeGroup,
    QgsPalettedRasterRenderer,
    QgsRasterDataProvider,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from spatial_hedonic_plugin.arrays import Vector
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend

from .colours import MUTED, Scale, decimals_of, scales
from .panel import Level, Style, file_stem, put
from .significance import FLAGGED, Rule, is_supporting, rule_for

MAX_LAYERS = 50
VEIL_OPACITY = 0.9
INPUT = "surfaces"  # in the formula of a veil


class BandStyle(Style):
    """`samples` has some values of each band, by its name and in the raster's order."""

    def __init__(self, title: str, legends: Mapping[str, Legend], samples: Mapping[str, Vector]) -> None:
        super().__init__()
        self.title, self.legends, self.scales = title, legends, scales(legends, samples)
        self.numbers = {name: number for number, name in enumerate(samples, start=1)}

    def apply(self, layer: QgsRasterLayer, project: Any) -> None:
        loaded = project.layerTreeRoot().findLayer(layer.id())
        stem = file_stem(layer) if project.layerTreeRoot().findGroup(self.title) is not None else ""
        group: Any = QgsLayerTreeGroup(f"{self.title} ({stem})" if stem else self.title)
        for position, name in enumerate(self._loaded()):
            own = layer if position == 0 else project.addMapLayer(QgsRasterLayer(layer.source(), "", "gdal"), False)
            own.setName(self.legends[name].label)
            own.setRenderer(_renderer(own, self.numbers[name], self.scales[name]))
            rule, parent = rule_for(name, self.numbers), group
            if rule is not None and not name.startswith("t_"):
                # In a group with its band, a veil cannot be left lying over another.
                parent = group.addGroup(own.name())
                veil = parent.addLayer(project.addMapLayer(self._veil(layer, rule), False))
                veil.setItemVisibilityChecked(False)
                veil.setExpanded(False)
                parent.setExpanded(position == 0)
            parent.addLayer(own).setExpanded(position == 0 or parent is not group)
        group.setIsMutuallyExclusive(True, 0)
        put(Level.SURFACES, loaded, project, group)

    def _loaded(self) -> list[str]:
        """The bands to show, in order. Those nearest to a visible one belong to the same fit, and are kept first."""
        numbers = {name: number for name, number in self.numbers.items() if not name.startswith("sig_")}
        shown = [number for name, number in numbers.items() if self.legends[name].visible] or [1]
        away = {name: min(abs(number - other) for other in shown) for name, number in numbers.items()}
        kept = sorted(numbers, key=lambda name: (is_supporting(name), away[name]))[:MAX_LAYERS]
        return sorted(kept, key=lambda name: (away[name] > 0, is_supporting(name), numbers[name]))

    def _veil(self, layer: QgsRasterLayer, rule: Rule) -> QgsRasterLayer:
        """Grey where `rule` fails. It reads the raster's own bands, so a project needs no other file."""
        name = tr("Mute where not significant")
        if rule.form == FLAGGED:
            veil, band, value = QgsRasterLayer(layer.source(), name, "gdal"), self.numbers[rule.columns[0]], 0
        else:
            references = {column: f'"{INPUT}@{self.numbers[column]}"' for column in rule.columns}
            # QGIS 3.40 computes on cells without data as on any other, and such a raster has none of its own.
            formula = f"(1 - ({rule.written(references.__getitem__)})) * ({references[rule.columns[0]]} > -3e38)"
            veil, band, value = _calculated(layer, formula, name), 1, 1
        classes = [QgsPalettedRasterRenderer.Class(value, QColor(MUTED), tr("Not significant"))]
        renderer = QgsPalettedRasterRenderer(veil.dataProvider(), band, classes)
        renderer.setOpacity(VEIL_OPACITY)
        veil.setRenderer(renderer)
        return veil


def _calculated(layer: QgsRasterLayer, formula: str, name: str) -> QgsRasterLayer:
    """A raster that is computed as it is drawn. QGIS keeps only the code of its CRS, so it must have one."""
    source, parts = QgsRasterDataProvider.VirtualRasterInputLayers(), QgsRasterDataProvider.VirtualRasterParameters()
    source.name, source.provider, source.uri = INPUT, "gdal", layer.source().replace("%", "%25")
    crs = layer.crs()
    parts.crs = crs if crs.authid().startswith("EPSG:") else QgsCoordinateReferenceSystem("EPSG:3857")
    move = QgsCoordinateTransform(crs, parts.crs, layer.transformContext())
    parts.extent, parts.width, parts.height = move.transformBoundingBox(layer.extent()), layer.width(), layer.height()
    parts.formula, parts.rInputLayers = formula, [source]
    calculated = QgsRasterLayer(QgsRasterDataProvider.encodeVirtualRasterProviderUri(parts), name, "virtualraster")
    if not crs.isValid():
        calculated.setCrs(crs)
    return calculated


def _renderer(layer: QgsRasterLayer, band: int, scale: Scale) -> QgsSingleBandPseudoColorRenderer:
    (low, high), item = scale.ends, QgsColorRampShader.ColorRampItem
    stops = zip(np.linspace(low, high, len(scale.colours)).tolist(), scale.colours)
    ramp = QgsColorRampShader(low, high, scale.ramp)
    ramp.setColorRampItemList([item(stop, QColor(colour), f"{stop:.3g}") for stop, colour in stops])
    numbers, legend = QgsBasicNumericFormat(), QgsColorRampLegendNodeSettings()
    numbers.setNumberDecimalPlaces(max(decimals_of([low, high]), numbers.numberDecimalPlaces()))
    legend.setNumericFormat(numbers)
    ramp.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer
