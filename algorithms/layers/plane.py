"""The one plane, in metres, on which a run measures all its layers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Callable

import numpy as np
from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem as Crs
from qgis.core import QgsCoordinateTransform, QgsCoordinateTransformContext, QgsUnitTypes

from spatial_hedonic_plugin.arrays import Matrix, Points, Vector
from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from ..compat import METRES, WKT_FOR_GDAL
from .geometry import located, transformed

Warn = Callable[[str], None]

TRUE_WITHIN = 0.01
EARTH_RADIUS = 6_378_137.0
ECCENTRICITY_SQUARED = 0.00669438
# An azimuthal equidistant projection stretches by (distance / radius)² / 6.
TRUE_REACH = EARTH_RADIUS * (6 * TRUE_WITHIN) ** 0.5
LARGEST_ANGLES = (400, 100)  # in degrees; a transform would wrap a larger longitude round
ASSIGN = tr('Give it the right one with the tool "Assign projection".')
FROM_SECONDS = tr(
    'If they are arc-seconds, make degrees of them with the tool "Geometry by expression": '
    "make_point($x / 3600, $y / 3600)."
)


@dataclass(frozen=True)
class Plane:
    """The coordinates of `crs` times `unit` are metres. Outputs go back to `home`, the CRS of the first layer."""

    home: Crs
    crs: Crs
    unit: float
    context: QgsCoordinateTransformContext
    assumed: Crs = field(default_factory=Crs)  # for a layer that has none: that of a saved model's sales
    check_cancelled: Callable[[], None] = field(default=lambda: None)  # called during a long move, which it may cancel

    @property
    def description(self) -> dict[str, Any]:
        """For `Model.plane`. Empty if there is no CRS."""
        if not self.crs.isValid():
            return {}
        return {"crs": self.crs.toWkt(WKT_FOR_GDAL), "unit": self.unit, "sales_crs": self.home.toWkt(WKT_FOR_GDAL)}

    @classmethod
    def described(cls, description: Mapping[str, Any], context: QgsCoordinateTransformContext) -> Plane:
        if not description:
            return cls(Crs(), Crs(), 1.0, context)
        crs, home = (Crs.fromWkt(str(description.get(key, ""))) for key in ("crs", "sales_crs"))
        unit = description.get("unit")
        if not (crs.isValid() and home.isValid() and isinstance(unit, (int, float)) and 0 < unit < np.inf):
            raise InputError(tr("This QGIS cannot read the CRS in the model file. Fit the model again."))
        return cls(home, crs, float(unit), context, home)

    def serving(self, crs: Crs, layer: str, warn: Warn) -> Plane:
        """A saved model's plane, with its outputs in `crs`. A model without a CRS takes that one, if it is metres."""
        if not crs.isValid():
            return self
        if self.crs.isValid():
            return replace(self, home=crs)
        if crs.isGeographic() or _unit(crs) != 1:
            raise InputError(
                tr(
                    "The model has no CRS, and that of {layer} is not in metres. Use the CRS that the model's "
                    "coordinates were in, or fit the model again on a layer with a CRS.",
                    layer=layer,
                )
            )
        warn(tr("The model has no CRS, so it is taken to share that of {layer}.", layer=layer))
        return replace(self, home=crs, crs=crs)

    def known(self, crs: Crs) -> Crs:
        return crs if crs.isValid() else self.assumed

    def to_metres(self, points: Points, crs: Crs) -> Points:
        return self.move(points, crs, self.crs) * self.unit

    def to_home(self, points: Points) -> Points:
        return self.move(points / self.unit, self.crs, self.home)

    def move(self, points: Points, source: Crs, target: Crs) -> Points:
        source = self.known(source)
        if source == target or not source.isValid() or not target.isValid():
            return points
        if source.isGeographic():
            points = np.where(np.abs(points) * _degrees(source) <= LARGEST_ANGLES, points, np.nan)
        transform = QgsCoordinateTransform(source, target, self.context)
        return (
            transformed(points, transform, self.check_cancelled)
            if transform.isValid()
            else np.full(points.shape, np.nan)
        )

    def admit(self, points: Points, crs: Crs, layer: str, warn: Warn) -> Points:
        """A layer's points in metres. Stops, or warns, where its CRS leaves their place in doubt."""
        known = located(points)
        if len(known) == 0:
            return points
        self._check_crs(known, crs, layer, warn)
        metres = self.to_metres(points, crs)
        lost = len(known) - len(located(metres))
        if lost == len(known):
            raise _misfit(known, self.known(crs), layer)
        if lost:
            warn(
                tr(
                    "{count:,} points of {layer} lie outside what its CRS can hold, and count as having no location.",
                    count=lost,
                    layer=layer,
                )
            )
        return metres

    def _check_crs(self, points: Points, crs: Crs, layer: str, warn: Warn) -> None:
        could_be_degrees = bool((np.abs(points) <= (360, 90)).all())
        if not crs.isValid() and self.assumed.isValid() and could_be_degrees == self.assumed.isGeographic():
            warn(tr("There is no CRS on {layer}, so it is taken to share that of the model's sales.", layer=layer))
        elif not crs.isValid():
            if could_be_degrees:
                raise _needs_crs(tr("There is no CRS on {layer}, and its coordinates could be degrees.", layer=layer))
            if self.crs != self.home or self.unit != 1 or self.assumed.isValid():
                raise _needs_crs(
                    tr("There is no CRS on {layer}, so it cannot be placed beside the others.", layer=layer)
                )
            warn(
                tr(
                    "There is no CRS on {layer}, so its coordinates are taken as metres. "
                    "If they are feet or arc-seconds, the distances are wrong: assign its CRS.",
                    layer=layer,
                )
            )
        elif not self.home.isValid():
            if crs.isGeographic() or _unit(crs) != 1:
                raise _needs_crs(tr("The main layer has no CRS, so {layer} cannot be placed beside it.", layer=layer))
            warn(tr("The main layer has no CRS, so it is taken to share that of {layer}.", layer=layer))
        elif could_be_degrees and not crs.isGeographic() and np.abs(points).max() > 0:
            warn(
                tr(
                    "The coordinates of {layer} look like degrees, but its CRS is projected. Check that CRS.",
                    layer=layer,
                )
            )


def choose_plane(
    points: Points,
    crs: Crs,
    context: QgsCoordinateTransformContext,
    layer: str,
    warn: Warn,
    check_cancelled: Callable[[], None],
) -> Plane:
    """`crs` itself if it is true to 1% over `points`, or else a projection centred on them."""
    own = Plane(crs, crs, _unit(crs), context, check_cancelled=check_cancelled)
    globe = Crs("EPSG:4326")
    points = located(points)
    if len(points) == 0 or not crs.isValid() or not QgsCoordinateTransform(crs, globe, context).isValid():
        return own
    positions = _in_space(own.move(points, crs, globe))
    placed = np.isfinite(positions).all(axis=1)
    if not placed.any():
        raise _misfit(points, crs, layer)
    points, positions = points[placed], positions[placed]
    near = _not_astray(points, positions, layer, warn)
    if not crs.isGeographic() and _is_true(own, points[near], globe):
        return own
    x, y, z = centre = (positions[near].min(axis=0) + positions[near].max(axis=0)) / 2
    if _distances(positions[near], centre).max() > TRUE_REACH:
        warn(
            tr(
                "No map is true to 1% over an area as wide as that of {layer}, so distances near its edge are too "
                "long. Consider one run for each region.",
                layer=layer,
            )
        )
    longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y) * (1 - ECCENTRICITY_SQUARED))])
    local = Crs.fromProj(f"+proj=aeqd +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84 +units=m +no_defs")
    return replace(own, crs=local, unit=1.0)


def without_failed_geocodes(points: Points, crs: Crs, layer: str, warn: Warn) -> Points:
    """`points`, with NaN for those at exactly (0, 0) if all the others are far from there."""
    at_origin = (points == 0).all(axis=1)
    others = located(points[~at_origin])
    if not at_origin.any() or len(others) < 5:
        return points
    far = 1.0 if crs.isGeographic() else max(10_000.0, float(np.hypot(*np.ptp(others, axis=0))))
    if np.hypot(*others.T).min() <= far:
        return points
    warn(
        tr(
            "Features at (0, 0), far from the rest of {layer}, count as having no location: {count:,}.",
            layer=layer,
            count=at_origin.sum(),
        )
    )
    return np.where(at_origin[:, None], np.nan, points)


def _not_astray(points: Points, positions: Matrix, layer: str, warn: Warn) -> Vector:
    """A mask of the points that the plane must suit: all but a few very remote ones."""
    distances = _distances(positions, np.median(positions, axis=0))
    astray = distances > max(TRUE_REACH, 5 * np.quantile(distances, 0.9))
    if astray.any():
        x, y = points[distances.argmax()]
        warn(
            tr(
                "Features of {layer} lie over {km:,.0f} km from the rest: {count:,}, as at "
                "({x:.8g}, {y:.8g}). They are used, but distances to them are rough. Check their coordinates.",
                layer=layer,
                km=TRUE_REACH / 1000,
                count=astray.sum(),
                x=x,
                y=y,
            )
        )
    return ~astray


def _is_true(plane: Plane, points: Points, globe: Crs) -> bool:
    """Whether a metre of the plane is one on the ground, in every direction, all over the points' area."""
    edge = points[[pick(points @ way) for way in ((1, 0), (0, 1), (1, 1), (1, -1)) for pick in (np.argmin, np.argmax)]]
    probes = np.vstack([edge, (edge + edge.mean(axis=0)) / 2, edge.mean(axis=0)])
    here, east, north = (
        _in_space(plane.move(probes + np.divide(step, plane.unit), plane.crs, globe))
        for step in ((0, 0), (1, 0), (0, 1))
    )
    steps = np.stack([east - here, north - here], axis=2)
    return bool(np.isfinite(steps).all() and np.abs(np.linalg.svd(steps, compute_uv=False) - 1).max() <= TRUE_WITHIN)


def _in_space(degrees: Points) -> Matrix:
    """Metres from the Earth's centre along three axes, where the 180th meridian is no edge."""
    longitude, latitude = np.radians(degrees).T
    radius = EARTH_RADIUS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring, height = radius * np.cos(latitude), radius * (1 - ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])


def _distances(positions: Matrix, centre: Vector) -> Vector:
    """Along the ground, from the place above `centre`."""
    return EARTH_RADIUS * np.arctan2(np.linalg.norm(np.cross(positions, centre), axis=1), positions @ centre)


def _unit(crs: Crs) -> float:
    return QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), METRES)


def _degrees(crs: Crs) -> float:
    """In one unit of a geographic CRS, which may be a grad or an arc-second. QGIS calls them all degrees."""
    return float(np.degrees(osr.SpatialReference(crs.toWkt(WKT_FOR_GDAL)).GetAngularUnits()))


def _misfit(points: Points, crs: Crs, layer: str) -> InputError:
    x, y = points[0]
    name = crs.authid() or crs.description()
    message = tr(
        "The coordinates of {layer}, such as ({x:.8g}, {y:.8g}), do not fit its CRS, {name}.",
        layer=layer,
        x=x,
        y=y,
        name=name,
    )
    could_be_seconds = crs.isGeographic() and (np.abs(points) <= (180 * 3600, 90 * 3600)).all()
    return _needs_crs(message, FROM_SECONDS) if could_be_seconds else _needs_crs(message)


def _needs_crs(cause: str, *hints: str) -> InputError:
    return InputError(" ".join([cause, ASSIGN, *hints]))
