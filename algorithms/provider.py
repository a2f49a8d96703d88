"""The entry in the Processing toolbox."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator
from importlib import import_module

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from spatial_hedonic_plugin import __version__
from spatial_hedonic_plugin.language import tr

from . import tools
from .tool import ICON, Tool


def tool_classes() -> Iterator[type[Tool]]:
    """The tool that each module of `tools` defines."""
    for entry in pkgutil.iter_modules(tools.__path__):
        module = import_module(f"{tools.__name__}.{entry.name}")
        for value in vars(module).values():
            if isinstance(value, type) and issubclass(value, Tool) and value.__module__ == module.__name__:
                yield value


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "spatialhedonic"

    def name(self) -> str:
        return tr("Spatial Hedonic")

    def versionInfo(self) -> str:
        return __version__

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def svgIconPath(self) -> str:
        return str(ICON)

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def loadAlgorithms(self) -> None:
        for tool in tool_classes():
            self.addAlgorithm(tool())
