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
from .repeat import Repeat
from .residuals import check_residuals
from .sections import sections_of
from .summary import Json, chosen_fit, fits_of, is_correlated, main_group, summarise
from .trends import GroupAxis, coefficient_trends


def render_report(
    result: Result | Study,
    *,
    settings: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
    command: str | None = None,
    progress: Progress = silent,
) -> str:
    """Makes the report of a fit: one HTML page that holds its plots and needs no other file.

    Parameters
    ----------
    result : Result or Study
        What a fitting function returned.
    settings : mapping of str to object, optional
        Names and values to list under "Settings". By default that section is left out.
    warnings : sequence of str, default ()
        Warnings that arose before the fit. The result's warnings are listed after them.
    command : str, optional
        Shown as the way to repeat the run. By default that section is left out.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop.

    Returns
    -------
    str
        The page. Save it as UTF-8.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=100, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> result = sh.fit_spatial_regression(sample, sh.Neighbours.nearest(6), model="ols")
    >>> page = sh.render_report(result)
    >>> "<!DOCTYPE html>" in page
    True
    """
    study = Study.of(result)
    summary = summarise(study, settings=settings, warnings=warnings)
    repeat = Repeat({"": command}) if command else None
    return study_report(study, summary, repeat, progress=progress)


def study_report(study: Study, summary: Json, command: Repeat | None = None, *, progress: Progress = silent) -> str:
    """As `render_report`, for a caller that has the study's summary already."""
    progress(0.0)
    sections = sections_of(summary["model"])
    variables = dict(sections.context(study, summary, part(progress, 0.0, 0.8))) if sections else {}
    for name, make_section in _shared_sections(study, summary, part(progress, 0.8, 1.0)).items():
        if name not in variables:
            variables[name] = make_section()
    group = main_group(summary)
    fit = chosen_fit(summary, group)
    residuals = variables["residuals"]
    # A fit that has the statistic residual_moran has given this warning itself, as has one whose context says so.
    has_warned = variables.pop("warns_of_autocorrelation", "residual_moran" in fit["statistics"])
    needs_warning = residuals.autocorrelated and not has_warned
    page = render_page(
        summary["model"] if sections else "page",
        summary,
        findings(summary),
        command,
        cautions=[residuals.autocorrelation] if needs_warning else [],
        title=sections.TITLE if sections else tr("Price model"),
        group=group,
        fits=fits_of(summary, group),
        fit=fit,
        correlated=is_correlated(group),
        scale=PriceScale.of(fit),
        **variables,
    )
    progress(1.0)
    return page


def _shared_sections(study: Study, summary: Json, progress: Progress) -> dict[str, Callable[[], Any]]:
    """A function that makes each default section. A model's `context` can replace any of them."""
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
