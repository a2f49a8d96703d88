"""What QGIS loads."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from qgis.core import QgsApplication

from .preload import PRELOAD
from .provider import Provider
from .workarounds import keep_threads, mend_batch_reports


class Plugin:
    """Adds the provider to Processing, in the desktop and in qgis_process alike."""

    def __init__(self) -> None:
        self.registry: Any = QgsApplication.processingRegistry()
        self.provider: Provider | None = None
        self._undo = ExitStack()

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            self.registry.addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        PRELOAD.enable(self._undo)
        keep_threads(self._undo)
        mend_batch_reports(self._undo)

    def unload(self) -> None:
        self._undo.close()
        if self.provider is not None:
            self.registry.removeProvider(self.provider)
            self.provider = None
