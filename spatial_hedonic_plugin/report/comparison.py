"""A comparison of models as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..valuation.validation import LEVEL, Comparison
from . import drawing, formats
from .drawing import Picture
from .html import page_template
from .ratios import DECIMALS, NAMES, run_summary
from .summary import Json

CLEAR = 2  # standard errors
MOST_DOTS = 5000


def comparison_summary(comparison: Comparison, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    rows = comparison.ranking.to_dict("records")
    ranking = [{**row, "left_out": comparison.not_predicted(row["model"])} for row in rows]
    parts = {"target": comparison.target, "folds": comparison.folds, "level": LEVEL, "ranking": ranking}
    return run_summary(comparison.left_out, settings, [*warnings, *comparison.warnings], **parts)


def comparison_findings(comparison: Comparison) -> list[str]:
    best, *others = comparison.ranking.to_dict("records")
    close = [formats.quoted(row["model"]) for row in others if not row["behind"] > CLEAR * row["behind_se"]]
    sentences = [
        f'"{best["model"]}" {"has the least error, and " if others else ""}values half of the held-out sales to '
        f"within {formats.percent(best['median_ape'])} of their price.",
        f"Its RMSE in log price is {formats.fixed(best['rmse'], 4)}, over {formats.counted(best['sales'], 'sale')}.",
    ]
    if close:
        sentences[1] += f" Its lead over {formats.listed(close)} could be chance."
    elif others:
        sentences[1] += f" Its lead over every other model is more than {CLEAR} standard errors."
    if np.isfinite(best["coverage"]):
        sentences.append(f"Its {LEVEL:.0%} intervals hold {formats.fixed(best['coverage'], 1)}% of the prices.")
    return sentences


def comparison_report(comparison: Comparison, summary: Json, command: str | None = None) -> str:
    return page_template("compare").render(
        summary=summary,
        findings=comparison_findings(comparison),
        names=NAMES,
        decimals=DECIMALS,
        plots=[_within(comparison), _scatterplot(comparison)],
        command=command,
        version=__version__,
    )


def _ratios(comparison: Comparison, name: str) -> Any:
    common = comparison.left_out == ""
    return comparison.predictions[name]["value"].to_numpy()[common] / comparison.prices[common]


def _within(comparison: Comparison) -> Picture:
    axes = drawing.canvas((3.5, 3), x="Error, in per cent of the price", y="Sales valued within it (%)")
    shares = np.linspace(0, 95, 96)
    for name, colour in zip(comparison.ranking["model"], drawing.COLOURS):
        errors = np.percentile(100 * np.abs(_ratios(comparison, name) - 1), shares)
        axes.plot(errors, shares, color=colour, linewidth=1.2, label=drawing.literal(name, 24))
    drawing.legend(axes)
    few = f" The best {len(drawing.COLOURS)} are drawn." if len(comparison.ranking) > len(drawing.COLOURS) else ""
    return drawing.picture(axes, "How close the values come", f"Higher is better.{few}")


def _scatterplot(comparison: Comparison) -> Picture:
    prices = comparison.prices[comparison.left_out == ""]
    pairs = np.log(np.column_stack([prices * _ratios(comparison, comparison.best), prices]))
    shown = pairs[np.lexsort(pairs.T)][:: -(-len(pairs) // MOST_DOTS)]
    axes = drawing.canvas((3.5, 3), x="Log of the held-out value", y="Log of the price")
    axes.plot(*shown.T, "o", color=drawing.BLUE, markersize=2.5, markeredgewidth=0, alpha=0.5)
    axes.plot(*[[shown.min(), shown.max()]] * 2, color=drawing.INK, linewidth=0.8)
    some = f" An even sample of {len(shown):,} is drawn." if len(shown) < len(pairs) else ""
    return drawing.picture(axes, "The best model", f"On the line, value and price are equal.{some}")
