"""Faults of the QGIS desktop that these tools would run into. Each workaround adds its reversal to `undo`."""

from __future__ import annotations

import time
from contextlib import ExitStack
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QThreadPool


def keep_threads(undo: ExitStack) -> None:
    """Keeps idle threads of the background tasks, which would otherwise end after 30 seconds.

    QGIS empties a CRS when the thread that first made it ends: it still seems valid, but transforms then fail or do
    nothing. Runs do make CRSs, for the sample city, for a local plane and from a model file.
    """
    tasks: Any = QgsApplication.taskManager()
    for pool in (QThreadPool.globalInstance(), *tasks.findChildren(QThreadPool)):  # later versions have their own
        undo.callback(pool.setExpiryTimeout, pool.expiryTimeout())
        pool.setExpiryTimeout(-1)


def mend_batch_reports(undo: ExitStack) -> None:
    """The batch dialog of 3.22 to 3.40 lists a report without the time that the Results Viewer requires.

    The batch then never ends, and QGIS cannot be closed.
    """
    try:
        from processing.core.ProcessingResults import resultsList
    except ImportError:
        return
    add = resultsList.addResult

    def with_time(*positional: Any, **named: Any) -> Any:
        if set(named) == {"icon", "name", "result"}:
            named["timestamp"] = time.localtime()
        return add(*positional, **named)

    undo.callback(setattr, resultsList, "addResult", add)
    resultsList.addResult = with_time
