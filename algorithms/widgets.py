"""A widget for several files. QGIS's own takes them for layers, and so forgets those of a past run or a batch row.

Only a dialog imports this module, by the name in a parameter's metadata.
"""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper, QgsFileWidget, QgsGui, QgsProcessingGui
from qgis.PyQt.QtWidgets import QHBoxLayout, QWidget


class FilesWrapper(QgsAbstractProcessingParameterWidgetWrapper):
    def __new__(cls, parameter: Any, dialog: Any, *cell: int, pattern: str) -> Any:
        """The model designer keeps its own widget, which also offers the outputs of earlier steps."""
        if type(dialog).__name__ != "ModelerParametersDialog":
            return super().__new__(cls)
        registry: Any = QgsGui.processingGuiRegistry()
        widget = registry.createModelerParameterWidget(dialog.model, dialog.childId, parameter, dialog.context)
        widget.setDialog(dialog)
        return widget

    def __init__(self, parameter: Any, dialog: Any, *cell: int, pattern: str) -> None:
        kinds: Any = QgsProcessingGui.WidgetType
        super().__init__(parameter, kinds.Batch if type(dialog).__name__ == "BatchAlgorithmDialog" else kinds.Standard)
        self._pattern = pattern

    def createWidget(self) -> QWidget:
        """A frame around the real one, since PyQGIS cuts Python's reference to the widget that is returned."""
        self._files = QgsFileWidget()
        self._files.setStorageMode(QgsFileWidget.StorageMode.GetMultipleFiles)
        self._files.setFilter(self._pattern)
        self._files.fileChanged.connect(lambda _: self.widgetValueHasChanged.emit(self))
        frame = QWidget()
        layout = QHBoxLayout(frame)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._files)
        return frame

    def setWidgetValue(self, value: Any, context: Any) -> None:
        paths = value if isinstance(value, list) else str(value or "").split(";")
        self._files.setFilePath(" ".join(f'"{path}"' for path in paths) if len(paths) > 1 else "".join(paths))

    def widgetValue(self) -> list[str]:
        return [path for path in QgsFileWidget.splitFilePaths(self._files.filePath()) if path]
