"""The label of a rule for neighbours: a code and its values, which become words only when they are shown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Callable, NamedTuple

from ..language import tr


class _Wording(NamedTuple):
    fixed: str  # names fits in summaries, so scripts depend on it: always English, and never reworded
    translated: str  # for messages and reports


_WORDINGS = {
    "nearest": _Wording("{count} nearest", tr("{count} nearest")),
    "nearest_along": _Wording("{count} nearest along lines", tr("{count} nearest along lines")),
    "band": _Wording("within {distance}", tr("within {distance}")),
    "band_along": _Wording("within {distance} along lines", tr("within {distance} along lines")),
    "inverse_distance": _Wording("inverse distance within {distance}", tr("inverse distance within {distance}")),
    "voronoi": _Wording("Voronoi contiguity", tr("Voronoi contiguity")),
    "queen": _Wording("queen contiguity", tr("queen contiguity")),
    "rook": _Wording("rook contiguity", tr("rook contiguity")),
    "matrix": _Wording("given weights", tr("given weights")),
    "named": _Wording("{name}", "{name}"),  # a file's name, or the user's own label: never translated
}


def metres(distance: float) -> str:
    """Such as "1,500 m" or "22.13 m"."""
    return f"{distance:,.2f}".rstrip("0").rstrip(".") + " m"


_FORMATS: dict[str, Callable[[Any], str]] = {"count": "{:,}".format, "distance": metres, "name": str}


@dataclass(frozen=True)
class RuleLabel:
    """Which rule made some weights, such as `RuleLabel("nearest", {"count": 8})`."""

    code: str  # a key of _WORDINGS
    values: Mapping[str, Any] = field(default_factory=dict)  # "count", "distance" in metres, or "name"

    @property
    def english(self) -> str:
        """The fixed name for fits and summaries, such as "8 nearest"."""
        return self._filled(_WORDINGS[self.code].fixed)

    @property
    def translated(self) -> str:
        """The name in the user's language, for messages and reports."""
        return self._filled(_WORDINGS[self.code].translated)

    @property
    def summary(self) -> dict[str, Any]:
        """The keys that a summary holds, and that `shown_label` reads."""
        return {"label": self.english, "label_code": self.code, "label_values": dict(self.values)}

    def _filled(self, wording: str) -> str:
        return wording.format(**{key: _FORMATS[key](value) for key, value in self.values.items()})


def shown_label(weights: Mapping[str, Any]) -> str:
    """The rule's name in the user's language, from the entry `weights` of a summary."""
    return RuleLabel(weights["label_code"], weights["label_values"]).translated
