import pytest
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QApplication, QDialog
from tools.conftest import close_layers, profile, provider, qgis_process, run  # noqa: F401
from tools.test_desktop import panels  # noqa: F401
from untidy.conftest import given, models  # noqa: F401


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_teardown():
    """These dialogs have no parent. Collected as garbage while the project signals to them, they would crash Python."""
    for widget in QApplication.topLevelWidgets():
        if not sip.isdeleted(widget) and isinstance(widget, QDialog) and sip.ispyowned(widget):
            sip.delete(widget)
