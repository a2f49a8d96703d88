"""Text that users read."""

import re

from qgis.PyQt.QtCore import QCoreApplication

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def tr(text: str) -> str:
    """`text` in the user's language. All wording of the dialogs passes through here."""
    return QCoreApplication.translate("SpatialHedonic", text)


def one_line(text: str) -> str:
    """`text` without the control characters by which a field's value could start a log line or steer a terminal."""
    return _CONTROLS.sub(" ", text)
