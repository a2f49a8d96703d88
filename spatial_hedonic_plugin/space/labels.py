"""A rule's label in the user's language. The label itself names fits in summaries, so it is always English."""

from __future__ import annotations

import re

from ..language import tr

_WORDINGS = {
    r"(?P<count>[\d,]+) nearest": tr("{count} nearest"),
    r"(?P<count>[\d,]+) nearest along lines": tr("{count} nearest along lines"),
    r"within (?P<distance>\S+ m)": tr("within {distance}"),
    r"within (?P<distance>\S+ m) along lines": tr("within {distance} along lines"),
    r"inverse distance within (?P<distance>\S+ m)": tr("inverse distance within {distance}"),
    "Voronoi contiguity": tr("Voronoi contiguity"),
    "queen contiguity": tr("queen contiguity"),
    "rook contiguity": tr("rook contiguity"),
    "given weights": tr("given weights"),
}


def shown_label(label: str) -> str:
    """Any other label, such as a file's name, stays as it is."""
    for pattern, wording in _WORDINGS.items():
        if match := re.fullmatch(pattern, label):
            return wording.format(**match.groupdict())
    return label
