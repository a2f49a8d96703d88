"""One run of a tool: its options, layers, outputs, log and progress."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from time import monotonic
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsVectorLayer,
)

from spatial_hedonic_plugin.errors import Cancelled
from spatial_hedonic_plugin.progress import Progress, part

from .layers.reader import Reader
from .options import Options
from .outputs.outputs import Outputs
from .text import one_line

CANCEL_INTERVAL = 0.02  # seconds between a loop's checks for cancellation


class Run(Options):
    def __init__(
        self,
        tool: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        super().__init__(tool, parameters, context)
        self.feedback = feedback
        self.in_terminal = QgsApplication.platform() == "qgis_process"
        self.warnings: list[str] = []
        self.read = Reader(self)

    @cached_property
    def outputs(self) -> Outputs:
        """The first use checks every destination, so that a bad path is found before the work."""
        return Outputs(self)

    def opened(self) -> dict[str, Any]:
        """The parameters, with each layer that opens in place of its address."""
        for definition in self.tool.parameterDefinitions():
            if definition.type() == "source" and self.given(definition.name()):
                self.whole_layer(definition.name())
        return self.parameters

    def whole_layer(self, name: str) -> QgsVectorLayer | None:
        """Keeps the layer in place of its address, or QGIS would scan delimited text anew at every use."""
        layer = super().whole_layer(name)
        if isinstance(self.value(name), str) and layer is not None and layer.isValid():
            self.parameters = {**self.parameters, name: layer}
        return layer

    def say(self, *sentences: str) -> None:
        for sentence in sentences:
            self.feedback.pushInfo(one_line(sentence))

    def warn(self, *warnings: str) -> None:
        """Logs each warning once, and keeps it for the summary and the report."""
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                self.feedback.pushWarning(one_line(warning))

    def is_cancelled(self) -> bool:
        if self.in_terminal:
            QgsApplication.processEvents()  # Ctrl+C arrives as one, and QGIS only looks when the progress moves
        return self.feedback.isCanceled()

    def stop_if_cancelled(self) -> None:
        if self.is_cancelled():
            raise Cancelled

    def watched(self, items: Iterable[Any]) -> Iterable[Any]:
        """`items`, in a loop that can be cancelled."""
        due = 0.0
        for item in items:
            if monotonic() > due:  # a look at the clock costs far less than a call into QGIS
                self.stop_if_cancelled()
                due = monotonic() + CANCEL_INTERVAL
            yield item

    def step(self, text: str, start: float, end: float) -> Progress:
        """Announces the step that takes the run from `start` to `end` (of 1), and gives its callback."""
        self.feedback.setProgressText(one_line(text))
        self._progress(start)
        return part(self._progress, start, end)

    def _progress(self, fraction: float) -> None:
        self.feedback.setProgress(100 * float(fraction))
        self.stop_if_cancelled()
