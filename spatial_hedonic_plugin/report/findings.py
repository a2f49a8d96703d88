"""The finding of a run in plain sentences, for the top of the report and for the log."""

from __future__ import annotations

from . import formats
from .sections import sections_of
from .summary import Json, chosen_fit, main_group

CAUTION = "These are associations in the data, not estimates of what a change would cause."


def findings(summary: Json) -> list[str]:
    """Short paragraphs of plain text, the most important first."""
    sections = sections_of(summary["model"])
    return [*(sections.findings(summary) if sections else [_what_was_fitted(summary)]), CAUTION]


def _what_was_fitted(summary: Json) -> str:
    fit = chosen_fit(summary, main_group(summary))
    where = f" ({fit['group']})" if fit["group"] else ""
    rows = formats.counted(fit["rows"], "row")
    return f"The model {fit['name']} of {formats.quoted(fit['target'])} was fitted to {rows}{where}."
