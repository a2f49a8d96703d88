"""Names that differ between QGIS 3.22 and 4. The old spellings work in all of them, but the type stubs lack them."""

from typing import Any

import qgis.core
from qgis.PyQt import QtCore

_core: Any = qgis.core
_qt: Any = QtCore

CsException = _core.QgsCsException
ProcessingException = _core.QgsProcessingException

LayerHint = _core.QgsProcessingUtils.LayerHint
Shape = _core.QgsWkbTypes.GeometryType
SourceType = _core.QgsProcessing.SourceType
ADVANCED = _core.QgsProcessingParameterDefinition.Flag.FlagAdvanced
OPTIONAL = _core.QgsProcessingParameterDefinition.Flag.FlagOptional
METRES = _core.QgsUnitTypes.DistanceUnit.DistanceMeters
SKIP_VALIDITY_CHECKS = _core.QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
WKT_FOR_GDAL = _core.QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL
READS_JSON = _core.Qgis.QGIS_VERSION_INT >= 32400  # whether qgis_process takes its parameters on standard input
CUSTOM_WIDGETS = _core.Qgis.QGIS_VERSION_INT < 40000  # QGIS 4 changes how dialogs make them

if _core.Qgis.QGIS_VERSION_INT >= 33800:
    _type = _qt.QMetaType.Type
    FIELD_TYPES = {bool: _type.Bool, int: _type.LongLong, float: _type.Double, str: _type.QString}
    NESTED_TYPES = (_type.QVariantMap, _type.QVariantList, _type.QStringList)
    DATE_TYPES = (_type.QDate, _type.QDateTime)
    TIME_TYPE = _type.QTime
else:
    _type = _qt.QVariant
    FIELD_TYPES = {bool: _type.Bool, int: _type.LongLong, float: _type.Double, str: _type.String}
    NESTED_TYPES = (_type.Map, _type.List, _type.StringList)
    DATE_TYPES = (_type.Date, _type.DateTime)
    TIME_TYPE = _type.Time
