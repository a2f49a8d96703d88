"""A comparison of models as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Vector
from ..language import counted, listed, quoted, tr
from ..valuation.validation import LEVEL, Comparison
from . import drawing, formats
from .drawing import Picture
from .fonts import plot_label
from .page import render_page
from .ratios import DECIMALS, NAMES
from .repeat import Repeat
from .reporter import Reporter
from .summary import Json, run_summary

CLEAR_LEAD = 2  # standard errors by which the best model must lead, or the lead could be chance


def comparison_summary(comparison: Comparison, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    rows = comparison.ranking.to_dict("records")
    ranking = [{**row, "left_out": comparison.not_predicted(row["model"])} for row in rows]
    entries = {"target": comparison.target, "folds": comparison.folds, "level": LEVEL, "ranking": ranking}
    return run_summary(comparison.left_out, settings, [*warnings, *comparison.warnings], **entries)


def comparison_findings(comparison: Comparison) -> list[str]:
    best, *others = comparison.ranking.to_dict("records")
    close = [quoted(row["model"]) for row in others if not row["behind"] > CLEAR_LEAD * row["behind_se"]]
    median_error = formats.fixed(best["median_ape"], 1)
    rmse = formats.fixed(best["rmse"], 4)
    lead = ""
    if close:
        lead = tr("Its lead over {models} could be chance.", models=listed(close))
    elif others:
        lead = tr("Its lead over every other model is more than {count} standard errors.", count=CLEAR_LEAD)
    sales = counted(best["sales"], "sale")
    sentences = [
        formats.paragraph(
            tr('"{model}" has the least error.', model=best["model"])
            if others
            else tr('"{model}" was tested alone.', model=best["model"]),
            tr("It values half of the held-out sales to within {miss}% of their price.", miss=median_error),
        ),
        formats.paragraph(tr("Its RMSE in log price is {rmse}, over {sales}.", rmse=rmse, sales=sales), lead),
    ]
    if np.isfinite(best["coverage"]):
        share = formats.fixed(best["coverage"], 1)
        sentences.append(tr("Its {level:.0%} intervals contain {share}% of the prices.", level=LEVEL, share=share))
    return sentences


def comparison_report(comparison: Comparison, summary: Json, command: Repeat | None = None) -> str:
    plots = [_error_distribution(comparison), _scatterplot(comparison)]
    return render_page(
        "compare", summary, comparison_findings(comparison), command, names=NAMES, decimals=DECIMALS, plots=plots
    )


def _ratios(comparison: Comparison, name: str) -> Vector:
    """A model's held-out values over the prices, for the sales that every model valued."""
    common = comparison.left_out == ""
    return comparison.predictions[name]["value"].to_numpy()[common] / comparison.prices[common]


def _error_distribution(comparison: Comparison) -> Picture:
    """The cumulative distribution of each model's absolute percentage errors."""
    axes = drawing.canvas(
        (3.5, 3), x=plot_label("Error, in per cent of the price"), y=plot_label("Sales valued within it (%)")
    )
    shares = np.linspace(0, 95, 96)  # per cent; the largest errors would stretch the axis
    for name, colour in zip(comparison.ranking["model"], drawing.COLOURS):
        errors = np.percentile(100 * np.abs(_ratios(comparison, name) - 1), shares)
        axes.plot(errors, shares, color=colour, linewidth=1.2, label=drawing.literal(name, 24))
    drawing.legend(axes)
    max_models = len(drawing.COLOURS)
    note = tr("The best {count} are drawn.", count=max_models) if len(comparison.ranking) > max_models else ""
    return drawing.picture(axes, tr("How close the values come"), tr("A higher curve is better."), note)


def _scatterplot(comparison: Comparison) -> Picture:
    prices = comparison.prices[comparison.left_out == ""]
    ratios = _ratios(comparison, comparison.best)
    rows, note = drawing.dots_of(ratios)
    shown = np.column_stack([prices * ratios, prices])[rows]  # (value, price)
    opacity = float(np.clip(2500 / len(rows), 0.08, 0.5))  # many dots are paler, so that their density shows
    axes = drawing.canvas((3.5, 3), x=plot_label("Held-out value"), y=plot_label("Sale price"))
    axes.plot(*shown.T, "o", color=drawing.BLUE, markersize=2.5, markeredgewidth=0, alpha=opacity)
    ends = [shown.min(), shown.max()]
    axes.plot(ends, ends, color=drawing.INK, linewidth=0.8)
    for name in "xy":
        drawing.logarithmic(axes, name)
    return drawing.picture(axes, tr("The best model"), tr("On the line, value and price are equal."), note)


COMPARISON_REPORTER = Reporter(summary=comparison_summary, findings=comparison_findings, page=comparison_report)
