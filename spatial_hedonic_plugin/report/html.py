"""A run as one self-contained page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Callable

import jinja2

from .. import __version__
from ..models.result import Result
from ..models.study import Study
from ..paths import RESOURCES
from ..progress import Progress, part, silent
from . import formats
from .coefficients import coefficient_rows
from .effects import PriceScale
from .findings import findings
from .maps import surface_maps
from .residuals import check_residuals
from .sections import sections_of
from .summary import Json, chosen_fit, fits_of, main_group, summarise
from .trends import GroupAxis, coefficient_trends

FILTERS = (formats.fixed, formats.number, formats.distance, formats.p_value, formats.counted, formats.setting)


def render_report(
    result: Result | Study,
    *,
    settings: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
    command: str | None = None,
    progress: Progress = silent,
) -> str:
    """The report as HTML, to be saved as UTF-8. `command` is shown as the way to repeat the run."""
    progress(0.0)
    study = Study.of(result)
    summary = summarise(study, settings=settings, warnings=warnings)
    sections = sections_of(summary["model"])
    own = sections.context(study, summary, part(progress, 0.0, 0.8)) if sections else {}
    shared = _shared_sections(study, summary, part(progress, 0.8, 1.0))
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    page = page_template(summary["model"] if sections else "page").render(
        title=sections.TITLE if sections else "Price model",
        version=__version__,
        command=command,
        summary=summary,
        findings=findings(summary),
        group=group,
        fits=fits_of(summary, group),
        fit=fit,
        scale=PriceScale.of(fit),
        **{name: make() for name, make in shared.items() if name not in own},
        **own,
    )
    progress(1.0)
    return page


def _shared_sections(study: Study, summary: Json, progress: Progress) -> dict[str, Callable[[], Any]]:
    """How to make each of the sections that a model gets unless its own context has them."""
    group = main_group(summary)
    chosen = [chosen_fit(summary, member) for member in summary["groups"]]
    return {
        "coefficients": lambda: coefficient_rows(chosen_fit(summary, group), group),
        "maps": lambda: surface_maps(study.main, progress=part(progress, 0.0, 0.4)),
        "trends": lambda: (
            coefficient_trends(GroupAxis(summary), chosen, part(progress, 0.4, 0.7)) if len(chosen) > 1 else []
        ),
        "residuals": lambda: check_residuals(study.main, part(progress, 0.7, 1.0)),
    }


def page_template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(str(RESOURCES / "templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({function.__name__: function for function in FILTERS})
    return environment.get_template(f"{name}.html")
