"""What building a network has to tell its user."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Collects warnings, plain notes on what was done, and the numbers behind them."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    statistics: dict[str, float] = field(default_factory=dict)

    def include(self, other: Remarks, network: str = "") -> None:
        """Adds other remarks, marking them if they hold for one `network` alone."""
        prefix, suffix = (f'Network "{network}": ', f"[{network}]") if network else ("", "")
        self.warnings += [prefix + text for text in other.warnings]
        self.notes += [prefix + text for text in other.notes]
        self.statistics.update({key + suffix: value for key, value in other.statistics.items()})


def counted(number: float, noun: str) -> str:
    """Such as "1 line" or "2,073 lines"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def examples(names: Iterable[str], most: int = 5) -> str:
    """The first few of `names`, quoted."""
    quoted = [f'"{name}"' for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")
