"""Which polygons touch."""

from __future__ import annotations

from array import array
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import QgsGeometry, QgsSpatialIndex, QgsUnitTypes
from scipy import sparse

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.space.labels import RuleLabel
from spatial_hedonic_plugin.space.places import check_size, linked

from ..compat import METRES, Shape

if TYPE_CHECKING:
    from ..run import Run

GAP = 0.001  # metres: polygons this near touch, as rounding parts a vertex from the side that it lies on
SIDE = 0.05  # metres: a shorter common border is a corner
RULES = {"queen": tr("Queen"), "rook": tr("Rook")}


def contiguity(run: Run, name: str, rule: str) -> sparse.csr_matrix:
    """1 between the features of a layer that touch or overlap: anywhere ("queen"), or along a side ("rook")."""
    shapes = enumerate(run.read.shapes(name))
    polygons = {row: _valid(shape) for row, shape in shapes}
    count = len(polygons)
    polygons = {row: shape for row, shape in polygons.items() if not shape.isEmpty()}
    if not polygons:
        raise InputError(
            tr(
                "{rule} contiguity needs polygons, and the {name} layer has none. "
                "For points, choose Voronoi contiguity.",
                rule=RULES[rule],
                name=name,
            )
        )
    crs = run.source(name).sourceCrs()
    metre = QgsUnitTypes.fromUnitToUnitFactor(METRES, crs.mapUnits()) if crs.isValid() else 1.0
    label = RuleLabel(rule)
    remedy = tr("Remove the polygons that lie on top of each other.")
    index: Any = QgsSpatialIndex()
    first, second = array("i"), array("i")
    for row, polygon in run.watched(polygons.items()):
        grown = polygon.buffer(GAP * metre, 2)
        for other in index.intersects(grown.boundingBox()):
            if grown.intersects(polygons[other]) and (
                rule == "queen" or grown.intersection(polygons[other]).length() > 2 * SIDE * metre
            ):
                first.append(row)
                second.append(other)
        index.addFeature(row, polygon.boundingBox())
        check_size(2 * len(first) / count, count, label, remedy)
    links = linked(np.array(first), np.array(second), (count, count))
    return links + links.T


def _valid(shape: QgsGeometry) -> QgsGeometry:
    """A polygon that can be compared with others, or nothing."""
    if shape.isEmpty() or shape.type() != Shape.PolygonGeometry:
        return QgsGeometry()
    return shape if shape.isGeosValid() else shape.makeValid()
