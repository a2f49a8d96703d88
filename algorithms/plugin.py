"""What QGIS loads."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QThreadPool

from .provider import Provider


class Plugin:
    """Adds the provider to Processing, in the desktop and in qgis_process alike."""

    def __init__(self) -> None:
        self.registry: Any = QgsApplication.processingRegistry()
        self.provider: Provider | None = None
        self._expiries: dict[QThreadPool, int] = {}

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            self.registry.addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        self._keep_threads()

    def _keep_threads(self) -> None:
        """Keeps idle threads of the background tasks, which would otherwise end after 30 seconds.

        QGIS guts a CRS when the thread that first made it ends: it still seems valid, but transforms then fail or do
        nothing. Runs do make CRSs, for the sample city, for a local plane and from a model file.
        """
        tasks: Any = QgsApplication.taskManager()
        for pool in (QThreadPool.globalInstance(), *tasks.findChildren(QThreadPool)):  # later versions have their own
            self._expiries.setdefault(pool, pool.expiryTimeout())
            pool.setExpiryTimeout(-1)

    def unload(self) -> None:
        for pool, expiry in self._expiries.items():
            pool.setExpiryTimeout(expiry)
        if self.provider is not None:
            self.registry.removeProvider(self.provider)
            self.provider = None
