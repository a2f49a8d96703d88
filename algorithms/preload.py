"""Imports the statistics in a thread while the user fills in a dialog, so that Run does not freeze the desktop.

Nothing is imported until a tool is opened: QGIS starts no slower, and those who use no tool spend no memory.
"""

from __future__ import annotations

import threading
from contextlib import ExitStack, suppress

from qgis.PyQt.QtCore import QTimer

import spatial_hedonic_plugin
from spatial_hedonic_plugin.paths import load

from .libraries import import_libraries


class Preload:
    def __init__(self) -> None:
        self._enabled = False  # qgis_process has no window to keep alive
        self._thread: threading.Thread | None = None

    def enable(self, undo: ExitStack) -> None:
        self._enabled = True
        undo.callback(self.wait)  # QGIS must not unload modules in the middle of their import
        undo.callback(setattr, self, "_enabled", False)

    def start_soon(self) -> None:
        """Starts once the dialog is open. Building it would be slow while another thread holds Python's lock."""
        if self._is_due():
            QTimer.singleShot(0, self.start)

    def start(self) -> None:
        if self._is_due():
            self._thread = threading.Thread(target=_import_all, name="Spatial Hedonic imports", daemon=True)
            self._thread.start()

    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def wait(self) -> None:
        """A run waits first: two threads that import the same modules can each get a half-made one."""
        if self._thread is not None:
            self._thread.join()

    def _is_due(self) -> bool:
        return self._enabled and self._thread is None and threading.current_thread() is threading.main_thread()


def _import_all() -> None:
    if import_libraries():
        return
    with suppress(Exception):  # a run meets the same error, and reports it
        load(f"{__package__}.run")
        for name in spatial_hedonic_plugin.__all__:
            getattr(spatial_hedonic_plugin, name)


PRELOAD = Preload()
