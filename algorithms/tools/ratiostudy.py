"""A ratio study: the statistics by which assessors compare values with sale prices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import rehearse, unread_table
from ..groups.report import report_output, summary_output, write_report
from ..tool import Tool

if TYPE_CHECKING:
    import pandas as pd

    from ..run import Run

# Each is, in lower case, a column of the table.
HEADLINES = {
    "MEDIAN_RATIO": tr("Median ratio"),
    "COD": tr("Coefficient of dispersion"),
    "PRD": tr("Price-related differential"),
    "PRB": tr("Price-related bias"),
}


class RatioStudy(Tool):
    title = tr("Ratio study")
    purpose = tr("Checks the level, uniformity and fairness of values against sale prices.")
    section = "apply"
    keywords = tr("assessment,appraisal,IAAO,COD,PRD,PRB,equity,uniformity,sales ratio")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            p.layer("INPUT", tr("Sales"), tr("Any layer or table with a value and a price for each sale."), [p.TABLE]),
            p.field("VALUE", tr("Value field"), tr("The estimate, in the unit of the price."), "INPUT", optional=False),
            p.field("PRICE", tr("Price field"), tr("What was paid."), "INPUT", optional=False),
            p.fields("BY", tr("Areas or classes"), tr("Each field gets a row for each of its values."), "INPUT"),
            *p.advanced(p.seed()),
            p.layer_output("OUTPUT", tr("Ratio statistics"), tr("A row for all sales, and one per group."), p.TABLE),
            report_output(tr("The statistics beside their limits.")),
            summary_output(),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [QgsProcessingOutputNumber(name, label) for name, label in HEADLINES.items()]

    def check(self, run: Run) -> None:
        from spatial_hedonic_plugin.valuation.ratios import ratio_study

        rehearse(ratio_study, unread_table(run, "INPUT", _fields(run)), **_options(run))

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.report.ratios import RATIO_REPORTER
        from spatial_hedonic_plugin.valuation.ratios import ratio_study

        frame = run.read.table("INPUT", _fields(run))
        study = ratio_study(frame, progress=run.step(tr("Finding the intervals"), 0.1, 0.9), **_options(run))
        run.warn(*study.warnings)
        run.step(tr("Writing the outputs"), 0.9, 1)
        _write_table(run, study.table)
        write_report(run, study, RATIO_REPORTER)
        return {name: study.overall[name.lower()] for name in HEADLINES}


def _fields(run: Run) -> list[str]:
    """The value, the price, and then the groups."""
    return [run.text("VALUE") or "", run.text("PRICE") or "", *run.fields("BY")]


def _options(run: Run) -> dict[str, Any]:
    value, price, *by = _fields(run)
    return {"value": value, "price": price, "by": by, "seed": run.integer("SEED")}


def _write_table(run: Run, table: pd.DataFrame) -> None:
    from ..outputs.legends import RATIO_STATISTICS, labelled
    from ..outputs.styles import Look

    labels = {"by": tr("Grouped by"), "group": tr("Group"), "outside": tr("Outside the usual limits")}
    run.outputs.table("OUTPUT", table, Look({**RATIO_STATISTICS, **labelled(labels)}))
