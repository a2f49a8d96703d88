"""Users' text in the log."""

import re

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def one_line(text: str) -> str:
    """`text` without the control characters by which a field's value could start a log line or steer a terminal."""
    return _CONTROLS.sub(" ", text)
