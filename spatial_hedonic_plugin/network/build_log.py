"""The warnings, notes and statistics that are collected while networks are built."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..language import tr


@dataclass
class BuildLog:
    """Collects warnings, plain notes on what was done, and the numbers behind them."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    statistics: dict[str, float] = field(default_factory=dict)

    def include(self, other: BuildLog, network: str = "") -> None:
        """Adds the entries of another log. If they hold for one `network` only, they are marked with its name."""
        suffix = f"[{network}]" if network else ""
        self.warnings += [about_network(network, text) for text in other.warnings]
        self.notes += [about_network(network, text) for text in other.notes]
        self.statistics.update({key + suffix: value for key, value in other.statistics.items()})


def about_network(network: str, text: str) -> str:
    """`text`, marked with the network for which it holds, if one is named."""
    return tr('Network "{network}": {text}', network=network, text=text) if network else text
