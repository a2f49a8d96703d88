"""The entry in the toolbox's context menu that opens a chain. Only the desktop imports this."""

from __future__ import annotations

from processing.gui.ContextAction import ContextAction
from processing.gui.ProviderActions import ProviderContextMenuActions
from processing.modeler.ModelerDialog import ModelerDialog
from qgis.core import QgsApplication

from spatial_hedonic_plugin.language import tr

from .chain import Chain, plain_model


class OpenCopy(ContextAction):
    def __init__(self) -> None:
        super().__init__()
        self.name = tr("Open a Copy in the Model Designer…")

    def register(self) -> None:
        ProviderContextMenuActions.registerProviderContextMenuActions([self])

    def deregister(self) -> None:
        ProviderContextMenuActions.deregisterProviderContextMenuActions([self])

    def isEnabled(self) -> bool:
        return isinstance(self.itemData, Chain)

    def execute(self) -> None:
        """The copy has no file, so saving asks for one, in the user's own folder of models."""
        dialog = ModelerDialog.create(plain_model(self.itemData.plan))
        dialog.update_model.connect(_list_saved_models)
        dialog.show()


def _list_saved_models() -> None:
    registry = QgsApplication.processingRegistry()
    models = registry.providerById("model") if registry else None
    if models is not None:
        models.refreshAlgorithms()
