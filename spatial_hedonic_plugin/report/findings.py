"""The finding of a run in plain sentences, for the top of the report and for the log."""

from __future__ import annotations

from ..language import counted, tr
from .effects import PriceScale
from .formats import paragraph
from .sections import sections_of
from .summary import Json, chosen_fit, main_group

CAUTION = tr("These are associations in the data, not estimates of what a change would cause.")


def findings(summary: Json) -> list[str]:
    """Short paragraphs of plain text, the most important first. They describe the main group, and name it."""
    sections = sections_of(summary["model"])
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    first, *rest = sections.findings(summary) if sections else [_what_was_fitted(fit)]
    first = f"{group['group']}: {first}" if group["group"] else first
    return [first, *rest, paragraph(PriceScale.of(fit).note, CAUTION)]


def _what_was_fitted(fit: Json) -> str:
    rows = counted(fit["rows"], "row")
    return tr('The model {name} of "{target}" was fitted to {rows}.', name=fit["name"], target=fit["target"], rows=rows)
