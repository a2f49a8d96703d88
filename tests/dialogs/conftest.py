import pytest
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDialog
from tools.conftest import close_layers, profile, provider, qgis_process, run  # noqa: F401
from tools.desktop import panels  # noqa: F401
from untidy.conftest import given, models  # noqa: F401


@pytest.fixture(autouse=True)
def main_window(qgis_iface, panels):  # noqa: F811
    """The parent of every dialog, as in the desktop. The dialogs are deleted after the test, before the panels.

    A dialog without a parent belongs to Python's garbage collector, which may run in a fit's worker thread. There PyQt
    frees the dialog's Python attributes but leaves its widgets for the event loop, which tests do not run. When a layer
    is next removed, those widgets call the freed `QgsProcessingContextGenerator`: a segmentation fault.
    """
    window = qgis_iface.mainWindow()
    yield window
    for dialog in window.findChildren(QDialog, options=Qt.FindChildOption.FindDirectChildrenOnly):
        sip.delete(dialog)
