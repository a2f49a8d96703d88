"""What QGIS loads."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from .provider import Provider


class Plugin:
    """Adds the provider to Processing, in the desktop and in qgis_process alike."""

    def __init__(self) -> None:
        self.registry: Any = QgsApplication.processingRegistry()
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            self.registry.addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            self.registry.removeProvider(self.provider)
            self.provider = None
