"""The entry in the Processing toolbox."""

from __future__ import annotations

import pkgutil
import sys
from collections.abc import Iterator
from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QIcon

from spatial_hedonic_plugin import __version__
from spatial_hedonic_plugin.paths import load

from . import tools
from .chains import plans
from .chains.chain import Chain
from .tool import ICON, Tool

RASTER_DRIVER = "GTiff"
RASTER_EXTENSIONS = ("tif", "tiff")


def tool_classes() -> Iterator[type[Tool]]:
    """The tool that each module of `tools` defines."""
    for entry in pkgutil.iter_modules(tools.__path__):
        module = load(f"{tools.__name__}.{entry.name}")
        for value in vars(module).values():
            if isinstance(value, type) and issubclass(value, Tool) and value.__module__ == module.__name__:
                yield value


class Provider(QgsProcessingProvider):
    def __init__(self) -> None:
        super().__init__()
        registry: Any = QgsApplication.processingRegistry()
        registry.providerAdded.connect(self._follow_registry)
        self._registry = registry
        self._menu_entry: Any = None

    def id(self) -> str:
        return "spatialhedonic"

    def name(self) -> str:
        return "Spatial Hedonic"

    def versionInfo(self) -> str:
        return __version__

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def svgIconPath(self) -> str:
        return str(ICON)

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        """What QGIS 3 asks."""
        return list(RASTER_EXTENSIONS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """What QGIS 4 asks."""
        return [(RASTER_DRIVER, extension) for extension in RASTER_EXTENSIONS]

    def loadAlgorithms(self) -> None:
        for tool in tool_classes():
            self.addAlgorithm(tool())
        if self._registry.providerById(self.id()) is self:
            self._add_chains()

    def _add_chains(self) -> None:
        for plan in plans():
            self.addAlgorithm(Chain(plan))

    def _follow_registry(self, added: str) -> None:
        """A chain finds its steps in the registry, which lists a provider only after loading it."""
        if added == "native":
            self.refreshAlgorithms()
        if added == self.id():
            self._add_chains()
            self.algorithmsLoaded.emit()
            if getattr(sys.modules.get("qgis.utils"), "iface", None) is not None:  # in the desktop
                QTimer.singleShot(0, self._add_menu_entry)  # Processing's own plugin may load after this one

    def _add_menu_entry(self) -> None:
        try:
            from .chains.designer import OpenCopy
        except ImportError:  # Processing's dialogs are no stable API; the files still open from the designer's menu
            return
        self._menu_entry = OpenCopy()
        self._menu_entry.register(self.id())

    def unload(self) -> None:
        if self._menu_entry is not None:
            self._menu_entry.deregister(self.id())
            self._menu_entry = None
