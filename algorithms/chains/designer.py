"""The entry in the toolbox's context menu that opens a chain. Only the desktop imports this."""

from __future__ import annotations

from typing import Any

import qgis.gui
from processing.modeler.ModelerDialog import ModelerDialog
from qgis.core import QgsApplication

from spatial_hedonic_plugin.language import tr

from .chain import Chain, plain_model
from .plan import installed

TITLE = tr("Open a Copy in the Model Designer…")
_gui: Any = qgis.gui

if hasattr(_gui, "QgsProcessingToolboxContextAction"):  # from QGIS 4.4

    class OpenCopy(_gui.QgsProcessingToolboxContextAction):
        def __init__(self) -> None:
            super().__init__(TITLE)

        def register(self, provider_id: str) -> None:
            _gui.QgsGui.processingGuiRegistry().registerProviderToolboxContextAction(provider_id, self)

        def deregister(self, provider_id: str) -> None:
            _gui.QgsGui.processingGuiRegistry().deregisterProviderToolboxContextActions(provider_id)

        def isCompatibleWithAlgorithm(self, provider_id: str, name: str) -> bool:
            return isinstance(installed(f"{provider_id}:{name}"), Chain)

        def trigger(self, context: Any) -> None:
            _open_copy(installed(f"{context.providerId()}:{context.algorithmName()}"))

else:
    from processing.gui.ContextAction import ContextAction
    from processing.gui.ProviderActions import ProviderContextMenuActions

    class OpenCopy(ContextAction):  # type: ignore[no-redef]
        def __init__(self) -> None:
            super().__init__()
            self.name = TITLE

        def register(self, provider_id: str) -> None:
            ProviderContextMenuActions.registerProviderContextMenuActions([self])

        def deregister(self, provider_id: str) -> None:
            ProviderContextMenuActions.deregisterProviderContextMenuActions([self])

        def isEnabled(self) -> bool:
            return isinstance(self.itemData, Chain)

        def execute(self) -> None:
            _open_copy(self.itemData)


def _open_copy(chain: Chain) -> None:
    """The copy has no file, so saving asks for one, in the user's own folder of models."""
    dialog = ModelerDialog.create(plain_model(chain.plan))
    saved = dialog.modelUpdated if hasattr(dialog, "modelUpdated") else dialog.update_model  # renamed in QGIS 4.4
    saved.connect(_list_saved_models)
    dialog.show()


def _list_saved_models() -> None:
    registry = QgsApplication.processingRegistry()
    models = registry.providerById("model") if registry else None
    if models is not None:
        models.refreshAlgorithms()
