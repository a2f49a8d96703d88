"""All that touches QGIS. Its language is taken here, before any module translates a text."""

from qgis.core import QgsApplication

from spatial_hedonic_plugin.language import follow_locale

follow_locale(QgsApplication.locale())
