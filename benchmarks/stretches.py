"""QGIS runs this as it starts. It keeps the longest stretch between two checks for cancellation in a file."""

import os
import time
import traceback
from pathlib import Path
from typing import Any

from qgis.core import QgsFeedback, QgsProcessingFeedback

PLUMBING = ("run.py", "progress.py", "arrays.py", "parallel.py")


class Stretches:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.longest = 0.0
        self.last: tuple[float, str] | None = None

    def check(self) -> None:
        now = time.perf_counter()
        here = self.caller()
        if self.last and now - self.last[0] > self.longest:
            self.longest = now - self.last[0]
            self.path.write_text(f"{self.longest} from {self.last[1]} to {here}")
        self.last = now, here

    @staticmethod
    def caller() -> str:
        for frame, line in traceback.walk_stack(None):
            name = frame.f_code.co_filename.rpartition("spatial_hedonic_plugin/")[2]
            if name != frame.f_code.co_filename and not name.endswith(PLUMBING):
                return f"{name}:{line}"
        return "QGIS"


def watch(stretches: Stretches) -> None:
    def is_cancelled(feedback: Any) -> bool:
        stretches.check()
        return QgsFeedback.isCanceled(feedback)

    QgsProcessingFeedback.isCanceled = is_cancelled  # type: ignore[method-assign, assignment]


watch(Stretches(Path(os.environ["LONGEST_STRETCH"])))
