"""Where a loaded output goes in the layer panel, so that it hides no other."""

from __future__ import annotations

from enum import IntEnum
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsLayerTreeLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from ..compat import Shape

LEVEL = "spatialhedonic/level"  # a property of the panel's nodes, which a project keeps
FEW_POINTS = 1000  # a raster can still be read under this many points


class Level(IntEnum):
    """From the top of the map."""

    TABLES = 0
    STATIONS = 1
    LINES = 2
    SITES = 3
    LINKS = 4
    AREAS = 5
    SURFACES = 6


class Style(QgsProcessingLayerPostProcessorInterface):
    """What the desktop does to an output once it has loaded it."""

    _waiting: ClassVar[dict[Style, str]] = {}  # QGIS skips a post-processor that Python has let go of

    def attach(self, context: QgsProcessingContext, place: str) -> None:
        """`place` is the output's id or address."""
        self._waiting[self] = place
        context.layerToLoadOnCompletionDetails(place).setPostProcessor(self)

    @classmethod
    def is_due(cls, layer: Any) -> bool:
        return not {layer.id(), layer.source()}.isdisjoint(cls._waiting.values())

    def postProcessLayer(self, layer: Any, context: QgsProcessingContext, feedback: Any) -> None:
        self.apply(layer, layer.project() or context.project())
        layer.triggerRepaint()
        self._waiting.pop(self, None)

    def apply(self, layer: Any, project: Any) -> None:
        raise NotImplementedError


def file_stem(layer: Any) -> str:
    """The name of an output's file, to tell it from similar outputs. Empty if it is temporary."""
    path = Path(layer.source().partition("|")[0])
    in_file = layer.providerType() in ("ogr", "gdal") and path.is_absolute()
    return path.stem if in_file and Path(QgsProcessingUtils.tempFolder()) not in path.parents else ""


def level_by_shape(layer: QgsVectorLayer) -> Level:
    levels = {Shape.PointGeometry: Level.SITES, Shape.LineGeometry: Level.LINES, Shape.PolygonGeometry: Level.AREAS}
    return levels.get(layer.geometryType(), Level.AREAS) if layer.isSpatial() else Level.TABLES


def place_in_panel(level: Level, loaded: Any, project: Any, group: Any = None) -> Any:
    """Moves the node that QGIS `loaded` just far enough to suit its level, and returns it. A `group` replaces the node.

    QGIS loads a run's outputs in no set order, each above the selected layer, even if that is among a raster's bands.
    """
    beside = _outside_bands(loaded)
    parent = project.layerTreeRoot() if beside is None else beside.parent()
    siblings = parent.children()
    position = start = 0 if beside is None else siblings.index(beside)
    # Go up past the nodes that belong below this one, and then down past those that belong above it.
    while position and (_is_unplaced(siblings[position - 1]) or (_level(siblings[position - 1]) or -1) >= level):
        position -= 1
    while position < len(siblings) and (_is_unplaced(siblings[position]) or _stays_above(siblings[position], level)):
        position += 1
    if level > Level.LINES:  # the railway stays in sight, even if a layer of the user's lies over it
        railway = [index for index, node in enumerate(siblings) if _level(node) in (Level.STATIONS, Level.LINES)]
        position = max([position, *(index + 1 for index in railway)])
    node = loaded
    if group is not None or beside is not loaded or position not in (start, start + 1):
        node = loaded.clone() if group is None else group
        parent.insertChildNode(position, node)
        if loaded is not None:
            loaded.parent().removeChildNode(loaded)
    node.setCustomProperty(LEVEL, int(level))
    return node


def _outside_bands(node: Any) -> Any:
    """The outermost group of raster bands that holds `node`, or else `node` itself."""
    outermost = node
    while node is not None:
        if _level(node) == Level.SURFACES:
            outermost = node
        node = node.parent()
    return outermost


def _is_unplaced(node: Any) -> bool:
    """Newer versions of QGIS load all of a run's outputs before the first is styled."""
    return isinstance(node, QgsLayerTreeLayer) and node.layer() is not None and Style.is_due(node.layer())


def _level(node: Any) -> int | None:
    """None for a node that no tool of this plugin put there."""
    level = node.customProperty(LEVEL)
    return int(level) if isinstance(level, (int, str)) else None


def _stays_above(node: Any, level: Level) -> bool:
    """A new raster covers the sites that are shown, since it could not be read under them."""
    layer = node.layer() if isinstance(node, QgsLayerTreeLayer) else None
    if not isinstance(layer, QgsVectorLayer):
        return False
    known = _level(node)
    node_level = level_by_shape(layer) if known is None else known
    if level != Level.SURFACES:
        return node_level < level
    sparse = known is None and node_level == Level.SITES and 0 <= layer.featureCount() <= FEW_POINTS
    return node_level < Level.SITES or sparse or not node.itemVisibilityChecked()
