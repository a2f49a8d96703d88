"""Fills a template of resources/templates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from .. import __version__
from ..data.reasons import shown_reason
from ..language import counted, language, tr
from ..paths import RESOURCES
from ..space.labels import shown_label
from . import formats
from .drawing import font_warnings
from .repeat import Repeat
from .summary import Json

FILTERS = (formats.fixed, formats.number, formats.distance, formats.p_value, formats.setting, counted, shown_label)


def render_page(
    name: str,
    summary: Json,
    findings: Sequence[str],
    command: Repeat | None,
    cautions: Sequence[str] = (),
    **variables: Any,
) -> str:
    """The page from the template `name`.

    `variables` are those that it needs beyond the ones of frame.html. `cautions` follow the summary's warnings.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(str(RESOURCES / "templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({function.__name__: function for function in FILTERS}, reasons=_reasons)
    environment.globals.update(tr=tr, span=formats.span)
    return environment.get_template(f"{name}.html").render(
        summary=summary,
        findings=findings,
        warnings=[*summary["warnings"], *cautions, *font_warnings()],
        command=command,
        language=language(),
        version=__version__,
        **variables,
    )


def _reasons(counts: Mapping[str, int]) -> str:
    """Each reason for leaving rows out, with its count unless it is the only one."""
    return "; ".join(
        shown_reason(reason) + (f" ({count:,})" if len(counts) > 1 else "") for reason, count in counts.items()
    )
