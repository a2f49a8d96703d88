"""A run as one self-contained page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Callable

from ..language import tr
from ..models.result import Result
from ..models.study import Study
from ..progress import Progress, part, silent
from .coefficients import coefficient_rows
from .effects import PriceScale
from .findings import findings
from .maps import surface_maps
from .page import render_page
from .residuals import check_residuals
from .sections import sections_of
from .summary import Json, chosen_fit, fits_of, main_group, summarise
from .trends import GroupAxis, coefficient_trends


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
    variables = {**{name: make() for name, make in shared.items() if name not in own}, **own}
    group = main_group(summary)
    fit, residuals = chosen_fit(summary, group), variables["residuals"]
    unwarned = residuals.dependent and "residual_moran" not in fit["statistics"]  # a model that measures it warns
    page = render_page(
        summary["model"] if sections else "page",
        summary,
        findings(summary),
        command,
        [residuals.pattern] if unwarned else [],
        title=sections.TITLE if sections else tr("Price model"),
        group=group,
        fits=fits_of(summary, group),
        fit=fit,
        scale=PriceScale.of(fit),
        **variables,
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
