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

TOUCH_TOLERANCE = 0.001  # metres: polygons this near count as touching, since rounding can move a vertex off a side
MIN_BORDER = 0.05  # metres: a shorter common border is a corner
RULES = {"queen": tr("Queen"), "rook": tr("Rook")}


def contiguity(run: Run, name: str, rule: str) -> sparse.csr_matrix:
    """1 between the features of a layer that touch or overlap: anywhere ("queen"), or along a side ("rook")."""
    shapes = [_valid(shape) for shape in run.read.shapes(name)]
    count = len(shapes)
    polygons = {row: shape for row, shape in enumerate(shapes) if not shape.isEmpty()}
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
    first = array("i")  # the two rows of each link
    second = array("i")
    for row, polygon in run.watched(polygons.items()):
        buffered = polygon.buffer(TOUCH_TOLERANCE * metre, 2)
        for other in index.intersects(buffered.boundingBox()):
            # The overlap is a thin strip, so its perimeter is twice the length of the common border.
            if buffered.intersects(polygons[other]) and (
                rule == "queen" or buffered.intersection(polygons[other]).length() > 2 * MIN_BORDER * metre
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
