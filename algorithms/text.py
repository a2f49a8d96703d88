"""Text as the log, the dialog's messages and the help panel show it."""

import re
from collections.abc import Mapping

from spatial_hedonic_plugin.language import language, tr

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_QUOTED = re.compile('"[^"]*"|「[^」]*」')


def one_line(text: str) -> str:
    """`text` without the control characters by which a field's value could start a log line or steer a terminal."""
    return _CONTROLS.sub(" ", text)


def for_dialog(message: str, labels: Mapping[str, str]) -> str:
    """Adds the label of each parameter that `message` names, since a dialog shows no names."""
    words = dict.fromkeys(re.findall(r"\w+", _QUOTED.sub(" ", message), re.ASCII))
    keys = [tr('{name} is "{label}".', name=word, label=labels[word]) for word in words if word in labels]
    # A message box would take "<b>" in a field's name for markup, but not with an invisible joiner inside.
    return "\n\n".join(filter(None, [message.replace("<", "<\u2060"), "\n".join(keys)]))


def with_notice(help_page: str) -> str:
    """In another language than English, a help page says how it was made."""
    notice = tr("This translation is machine-made. Where in doubt, the English text holds.")
    return help_page if language() == "en" else f"{help_page}<p><i>{notice}</i></p>"
