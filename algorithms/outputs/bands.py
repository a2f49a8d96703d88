"""Shows each band of a raster as a separate layer, in a group that draws one at a time."""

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
from .panel import Level, Style, file_stem, place_in_panel
from .significance import FLAGGED, Rule, is_supporting, rule_for

MAX_LAYERS = 50
OVERLAY_OPACITY = 0.9  # of the grey overlay on the cells that are not significant
INPUT = "surfaces"  # the raster's name in the formula of an overlay
ABOVE_NO_DATA = "-3e38"  # between the no-data value, which is the lowest float32, and any real value


class BandStyle(Style):
    """`samples` has some values of each band, by its name and in the raster's order."""

    def __init__(self, title: str, legends: Mapping[str, Legend], samples: Mapping[str, Vector]) -> None:
        super().__init__()
        self.title = title
        self.legends = legends
        self.scales = scales(legends, samples)
        self.numbers = {name: number for number, name in enumerate(samples, start=1)}

    def apply(self, layer: QgsRasterLayer, project: Any) -> None:
        loaded = project.layerTreeRoot().findLayer(layer.id())
        stem = file_stem(layer) if project.layerTreeRoot().findGroup(self.title) is not None else ""
        group: Any = QgsLayerTreeGroup(f"{self.title} ({stem})" if stem else self.title)
        for position, name in enumerate(self._loaded()):
            band = layer if position == 0 else project.addMapLayer(QgsRasterLayer(layer.source(), "", "gdal"), False)
            band.setName(self.legends[name].label)
            band.setRenderer(_renderer(band, self.numbers[name], self.scales[name]))
            rule = rule_for(name, self.numbers)
            parent = group
            if rule is not None and not name.startswith("t_"):
                # An overlay shares a group with its band, so that it is hidden when another band is shown.
                parent = group.addGroup(band.name())
                overlay = parent.addLayer(project.addMapLayer(self._overlay(layer, rule), False))
                overlay.setItemVisibilityChecked(False)
                overlay.setExpanded(False)
                parent.setExpanded(position == 0)
            parent.addLayer(band).setExpanded(position == 0 or parent is not group)
        group.setIsMutuallyExclusive(True, 0)
        place_in_panel(Level.SURFACES, loaded, project, group)

    def _loaded(self) -> list[str]:
        """The bands to show, in order. Those nearest to a visible one belong to the same fit, and are kept first."""
        numbers = {name: number for name, number in self.numbers.items() if not name.startswith("sig_")}
        shown = [number for name, number in numbers.items() if self.legends[name].visible] or [1]
        distance = {name: min(abs(number - other) for other in shown) for name, number in numbers.items()}
        kept = sorted(numbers, key=lambda name: (is_supporting(name), distance[name]))[:MAX_LAYERS]
        return sorted(kept, key=lambda name: (distance[name] > 0, is_supporting(name), numbers[name]))

    def _overlay(self, layer: QgsRasterLayer, rule: Rule) -> QgsRasterLayer:
        """Grey where `rule` fails. It reads the raster's bands, so a project needs no other file."""
        name = tr("Mute where not significant")
        if rule.form == FLAGGED:
            overlay = QgsRasterLayer(layer.source(), name, "gdal")
            band = self.numbers[rule.columns[0]]
            value = 0
        else:
            references = {column: f'"{INPUT}@{self.numbers[column]}"' for column in rule.columns}
            # QGIS 3.40 computes on cells without data as on any other, and a virtual raster has no no-data.
            has_data = f"{references[rule.columns[0]]} > {ABOVE_NO_DATA}"
            formula = f"(1 - ({rule.expression(references.__getitem__)})) * ({has_data})"
            overlay = _calculated(layer, formula, name)
            band = 1
            value = 1
        classes = [QgsPalettedRasterRenderer.Class(value, QColor(MUTED), tr("Not significant"))]
        renderer = QgsPalettedRasterRenderer(overlay.dataProvider(), band, classes)
        renderer.setOpacity(OVERLAY_OPACITY)
        overlay.setRenderer(renderer)
        return overlay


def _calculated(layer: QgsRasterLayer, formula: str, name: str) -> QgsRasterLayer:
    """A raster that is computed as it is drawn. QGIS keeps only the code of its CRS, so it must have one."""
    source = QgsRasterDataProvider.VirtualRasterInputLayers()
    source.name = INPUT
    source.provider = "gdal"
    source.uri = layer.source().replace("%", "%25")
    crs = layer.crs()
    parts = QgsRasterDataProvider.VirtualRasterParameters()
    parts.crs = crs if crs.authid().startswith("EPSG:") else QgsCoordinateReferenceSystem("EPSG:3857")
    transform = QgsCoordinateTransform(crs, parts.crs, layer.transformContext())
    parts.extent = transform.transformBoundingBox(layer.extent())
    parts.width = layer.width()
    parts.height = layer.height()
    parts.formula = formula
    parts.rInputLayers = [source]
    calculated = QgsRasterLayer(QgsRasterDataProvider.encodeVirtualRasterProviderUri(parts), name, "virtualraster")
    if not crs.isValid():
        calculated.setCrs(crs)
    return calculated


def _renderer(layer: QgsRasterLayer, band: int, scale: Scale) -> QgsSingleBandPseudoColorRenderer:
    low, high = scale.ends
    item = QgsColorRampShader.ColorRampItem
    stops = zip(np.linspace(low, high, len(scale.colours)).tolist(), scale.colours)
    ramp = QgsColorRampShader(low, high, scale.ramp)
    ramp.setColorRampItemList([item(stop, QColor(colour), f"{stop:.3g}") for stop, colour in stops])
    numbers = QgsBasicNumericFormat()
    numbers.setNumberDecimalPlaces(max(decimals_of([low, high]), numbers.numberDecimalPlaces()))
    legend = QgsColorRampLegendNodeSettings()
    legend.setNumericFormat(numbers)
    ramp.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer
