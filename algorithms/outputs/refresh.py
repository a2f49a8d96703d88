"""Makes the project's layers show what a run has just written. Left alone, QGIS goes on showing the old values."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

from qgis.core import QgsDataProvider, QgsMapLayerStyle, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from .destinations import Destination
from .places import layers_changed_by, places_at


class _Refresher(QObject):
    """Lives in the project's thread, since only that may change a layer."""

    asked = pyqtSignal()
    waiting: ClassVar[set[_Refresher]] = set()  # so that Python keeps it until its thread gets to it

    def __init__(self, project: QgsProject, destinations: Sequence[Destination]) -> None:
        super().__init__()
        self._project = project
        self._destinations = destinations
        self.moveToThread(project.thread())
        self.asked.connect(self._refresh)
        self.waiting.add(self)

    @pyqtSlot()
    def _refresh(self) -> None:
        self.waiting.discard(self)
        for destination in self._destinations:
            with suppress(RuntimeError):  # the project has been closed, or the server has gone
                _refresh(self._project, destination)


def refresh_layers(project: QgsProject | None, destinations: Sequence[Destination]) -> None:
    """At once in the project's own thread. From another thread, before QGIS hears that the run has ended."""
    project = project or QgsProject.instance()
    if project is not None and project.count():
        _Refresher(project, destinations).asked.emit()


def _refresh(project: QgsProject, destination: Destination) -> None:
    layers = layers_changed_by(destination, project)
    layers.sort(key=lambda layer: layer.providerType().startswith("virtual"))  # these read the others
    bands = {layer: _band_names(layer) for layer in layers if layer.providerType() == "gdal"}
    for layer in layers:
        layer.reload()  # closes the connections that the layers of one file share
    for layer in layers:
        if (
            any(place.is_changed_by(destination) for place in places_at(layer.providerType(), layer.source()))
            or layer.providerType() == "virtual"
        ):
            _reopen(layer)
        layer.dataChanged.emit()  # on which a join drops its cache, and a table reads its rows again
        layer.triggerRepaint()
    moved = [layer for layer, before in bands.items() if not _follow_band(layer, before)]
    if any(_band_names(layer) != before for layer, before in bands.items()):
        moved += [layer for layer in layers if layer.providerType() == "virtualraster"]
    root: Any = project.layerTreeRoot()
    for node in filter(None, map(root.findLayer, moved)):  # it would show another band under the old name
        node.setItemVisibilityChecked(False)


def _reopen(layer: Any) -> None:
    """Reads the fields, the bands and the extent again, which `reload` does not."""
    style = QgsMapLayerStyle()
    style.readFromLayer(layer)
    layer.setDataSource(layer.source(), layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions())
    if isinstance(layer, QgsRasterLayer):
        style.writeToLayer(layer)
    else:
        layer.removeSelection()  # the same ids may now be other rows


def _band_names(layer: Any) -> list[str]:
    """QGIS calls a band "Band 2: transport"."""
    return [layer.bandName(number + 1).partition(": ")[2] for number in range(layer.bandCount())]


def _follow_band(layer: Any, before: Sequence[str]) -> bool:
    """Keeps a layer on the band of the same name, and says whether that was possible."""
    renderer = layer.renderer()
    after = _band_names(layer)
    used = [number for number in (renderer.usesBands() if renderer else ()) if 0 < number <= len(before)]
    if all(before[number - 1] in ("", *after[number - 1 : number]) for number in used):
        return True
    setter = getattr(renderer, "setInputBand", None) or getattr(renderer, "setBand", None)  # renamed in QGIS 3.38
    if len(used) > 1 or before[used[0] - 1] not in after or setter is None:
        return False
    setter(after.index(before[used[0] - 1]) + 1)
    return True
