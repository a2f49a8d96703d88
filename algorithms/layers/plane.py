"""The one plane, in metres, on which a run measures all its layers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Callable

import numpy as np
from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem as Crs
from qgis.core import QgsCoordinateTransform, QgsCoordinateTransformContext, QgsUnitTypes

from spatial_hedonic_plugin.arrays import Matrix, Points, Vector, is_located
from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from ..compat import METRES, WKT_FOR_GDAL
from .geometry import located, transformed

Warn = Callable[[str], None]

MAX_SCALE_ERROR = 0.01  # the largest share by which a distance on the plane may differ from that on the ground
EARTH_RADIUS = 6_378_137.0  # metres: the semi-major axis of WGS 84
ECCENTRICITY_SQUARED = 0.00669438  # of WGS 84
# An azimuthal equidistant projection stretches by (distance / radius)² / 6. This is the distance, about 1,560 km, at
# which that reaches the limit above.
MAX_RADIUS = EARTH_RADIUS * (6 * MAX_SCALE_ERROR) ** 0.5
LARGEST_ANGLES = (400, 100)  # in degrees; a transform would wrap a larger longitude round
MIN_OTHER_POINTS = 5  # with fewer, there is no telling whether (0, 0) is far from the data
FAR_FROM_ORIGIN_DEGREES = 1.0
FAR_FROM_ORIGIN_UNITS = 10_000.0  # in a projected CRS; the data's own diagonal is used if that is longer
REMOTE_FACTOR = 5  # a remote point is this many times as far from the centre as the 90th percentile
ASSIGN = tr('Give it the right one with the tool "Assign projection".')
FROM_SECONDS = tr(
    'If they are arc-seconds, make degrees of them with the tool "Geometry by expression": '
    "make_point($x / 3600, $y / 3600)."
)


@dataclass(frozen=True)
class Plane:
    """The coordinates of `crs` times `unit` are metres. `output_crs` is the CRS of the first layer."""

    output_crs: Crs
    crs: Crs
    unit: float
    context: QgsCoordinateTransformContext
    assumed: Crs = field(default_factory=Crs)  # for a layer that has none: that of a saved model's sales
    check_cancelled: Callable[[], None] = field(default=lambda: None)  # called during a long transform

    @property
    def description(self) -> dict[str, Any]:
        """For `Model.plane`. Empty if there is no CRS."""
        if not self.crs.isValid():
            return {}
        return {
            "crs": self.crs.toWkt(WKT_FOR_GDAL),
            "unit": self.unit,
            "sales_crs": self.output_crs.toWkt(WKT_FOR_GDAL),
        }

    @classmethod
    def from_description(cls, description: Mapping[str, Any], context: QgsCoordinateTransformContext) -> Plane:
        """The inverse of `description`."""
        if not description:
            return cls(Crs(), Crs(), 1.0, context)
        crs, output_crs = (Crs.fromWkt(str(description.get(key, ""))) for key in ("crs", "sales_crs"))
        unit = description.get("unit")
        if not (crs.isValid() and output_crs.isValid() and isinstance(unit, (int, float)) and 0 < unit < np.inf):
            raise InputError(tr("This QGIS cannot read the CRS in the model file. Fit the model again."))
        return cls(output_crs, crs, float(unit), context, output_crs)

    def with_output_crs(self, crs: Crs, layer: str, warn: Warn) -> Plane:
        """A saved model's plane, with its outputs in `crs`. A model without a CRS takes that one, if it is metres."""
        if not crs.isValid():
            return self
        if self.crs.isValid():
            return replace(self, output_crs=crs)
        if crs.isGeographic() or _metres_per_unit(crs) != 1:
            raise InputError(
                tr(
                    "The model has no CRS, and that of {layer} is not in metres. Use the CRS that the model's "
                    "coordinates were in, or fit the model again on a layer with a CRS.",
                    layer=layer,
                )
            )
        warn(tr("The model has no CRS, so it is taken to share that of {layer}.", layer=layer))
        return replace(self, output_crs=crs, crs=crs)

    def crs_or_assumed(self, crs: Crs) -> Crs:
        return crs if crs.isValid() else self.assumed

    def to_metres(self, points: Points, crs: Crs) -> Points:
        return self.move(points, crs, self.crs) * self.unit

    def to_output_crs(self, points: Points) -> Points:
        return self.move(points / self.unit, self.crs, self.output_crs)

    def move(self, points: Points, source: Crs, target: Crs) -> Points:
        source = self.crs_or_assumed(source)
        if source == target or not source.isValid() or not target.isValid():
            return points
        if source.isGeographic():
            points = np.where(np.abs(points) * _degrees_per_unit(source) <= LARGEST_ANGLES, points, np.nan)
        transform = QgsCoordinateTransform(source, target, self.context)
        return (
            transformed(points, transform, self.check_cancelled)
            if transform.isValid()
            else np.full(points.shape, np.nan)
        )

    def checked_metres(self, points: Points, crs: Crs, layer: str, warn: Warn) -> Points:
        """A layer's points in metres. Stops, or warns, where its CRS leaves their place in doubt."""
        known = located(points)
        if len(known) == 0:
            return points
        self._check_crs(known, crs, layer, warn)
        metres = self.to_metres(points, crs)
        lost = len(known) - len(located(metres))
        if lost == len(known):
            raise _outside_crs_error(known, self.crs_or_assumed(crs), layer)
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
                raise _crs_error(tr("There is no CRS on {layer}, and its coordinates could be degrees.", layer=layer))
            if self.crs != self.output_crs or self.unit != 1 or self.assumed.isValid():
                raise _crs_error(
                    tr("There is no CRS on {layer}, so it cannot be placed beside the others.", layer=layer)
                )
            warn(
                tr(
                    "There is no CRS on {layer}, so its coordinates are taken as metres. "
                    "If they are feet or arc-seconds, the distances are wrong: assign its CRS.",
                    layer=layer,
                )
            )
        elif not self.output_crs.isValid():
            if crs.isGeographic() or _metres_per_unit(crs) != 1:
                raise _crs_error(tr("The main layer has no CRS, so {layer} cannot be placed beside it.", layer=layer))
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
    native = Plane(crs, crs, _metres_per_unit(crs), context, check_cancelled=check_cancelled)
    wgs84 = Crs("EPSG:4326")
    points = located(points)
    if len(points) == 0 or not crs.isValid() or not QgsCoordinateTransform(crs, wgs84, context).isValid():
        return native
    positions = _geocentric(native.move(points, crs, wgs84))  # (n, 3)
    placed = is_located(positions)
    if not placed.any():
        raise _outside_crs_error(points, crs, layer)
    points = points[placed]
    positions = positions[placed]
    near = _not_remote(points, positions, layer, warn)
    if not crs.isGeographic() and _has_true_scale(native, points[near], wgs84):
        return native
    centre = (positions[near].min(axis=0) + positions[near].max(axis=0)) / 2
    if _distances(positions[near], centre).max() > MAX_RADIUS:
        warn(
            tr(
                "No map is true to 1% over an area as wide as that of {layer}, so distances near its edge are too "
                "long. Consider one run for each region.",
                layer=layer,
            )
        )
    x, y, z = centre
    longitude = np.degrees(np.arctan2(y, x))
    latitude = np.degrees(np.arctan2(z, np.hypot(x, y) * (1 - ECCENTRICITY_SQUARED)))
    local = Crs.fromProj(f"+proj=aeqd +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84 +units=m +no_defs")
    return replace(native, crs=local, unit=1.0)


def without_failed_geocodes(points: Points, crs: Crs, layer: str, warn: Warn) -> Points:
    """`points`, with NaN for those at exactly (0, 0) if all the others are far from there."""
    at_origin = (points == 0).all(axis=1)
    others = located(points[~at_origin])
    if not at_origin.any() or len(others) < MIN_OTHER_POINTS:
        return points
    diagonal = float(np.hypot(*np.ptp(others, axis=0)))
    far = FAR_FROM_ORIGIN_DEGREES if crs.isGeographic() else max(FAR_FROM_ORIGIN_UNITS, diagonal)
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


def _not_remote(points: Points, positions: Matrix, layer: str, warn: Warn) -> Vector:
    """A mask of the points that the plane must suit: all but a few very remote ones."""
    distances = _distances(positions, np.median(positions, axis=0))
    remote = distances > max(MAX_RADIUS, REMOTE_FACTOR * np.quantile(distances, 0.9))
    if remote.any():
        x, y = points[distances.argmax()]
        warn(
            tr(
                "Features of {layer} lie over {km:,.0f} km from the rest: {count:,}, as at "
                "({x:.8g}, {y:.8g}). They are used, but distances to them are rough. Check their coordinates.",
                layer=layer,
                km=MAX_RADIUS / 1000,
                count=remote.sum(),
                x=x,
                y=y,
            )
        )
    return ~remote


def _has_true_scale(plane: Plane, points: Points, wgs84: Crs) -> bool:
    """Whether a metre of the plane is one on the ground, in every direction, all over the points' area."""
    # Probe the outermost points in eight directions, their centre, and the places halfway between.
    axes = ((1, 0), (0, 1), (1, 1), (1, -1))
    edge = points[[extreme(points @ axis) for axis in axes for extreme in (np.argmin, np.argmax)]]
    probes = np.vstack([edge, (edge + edge.mean(axis=0)) / 2, edge.mean(axis=0)])
    here, east, north = (
        _geocentric(plane.move(probes + np.divide(step, plane.unit), plane.crs, wgs84))
        for step in ((0, 0), (1, 0), (0, 1))
    )
    jacobians = np.stack([east - here, north - here], axis=2)  # (probes, 3, 2)
    if not np.isfinite(jacobians).all():
        return False
    # The singular values are the largest and smallest scale factors: the axes of Tissot's indicatrix.
    scale_factors = np.linalg.svd(jacobians, compute_uv=False)  # (probes, 2)
    return bool(np.abs(scale_factors - 1).max() <= MAX_SCALE_ERROR)


def _geocentric(degrees: Points) -> Matrix:
    """Earth-centred (ECEF) coordinates in metres, (n, 3). Unlike longitudes, they do not jump at 180 degrees."""
    longitude, latitude = np.radians(degrees).T
    radius = EARTH_RADIUS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = radius * np.cos(latitude)
    z = radius * (1 - ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), z])


def _distances(positions: Matrix, centre: Vector) -> Vector:
    """Great-circle distances in metres, from the place on the ground above `centre`."""
    return EARTH_RADIUS * np.arctan2(np.linalg.norm(np.cross(positions, centre), axis=1), positions @ centre)


def _metres_per_unit(crs: Crs) -> float:
    return QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), METRES)


def _degrees_per_unit(crs: Crs) -> float:
    """The degrees in one unit of a geographic CRS, which may be a grad or an arc-second.

    QGIS calls all of these degrees.
    """
    return float(np.degrees(osr.SpatialReference(crs.toWkt(WKT_FOR_GDAL)).GetAngularUnits()))


def _outside_crs_error(points: Points, crs: Crs, layer: str) -> InputError:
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
    return _crs_error(message, FROM_SECONDS) if could_be_seconds else _crs_error(message)


def _crs_error(cause: str, *hints: str) -> InputError:
    return InputError(" ".join([cause, ASSIGN, *hints]))
