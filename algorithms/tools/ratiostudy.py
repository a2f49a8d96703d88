"""The assessors' statistics of values over prices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from .. import record
from ..tool import Tool

if TYPE_CHECKING:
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
            p.file_output("REPORT", tr("Report"), tr("The statistics beside their limits."), "html", ticked=True),
            p.file_output("SUMMARY", tr("Summary"), tr("The numbers of the report, for scripts."), "json"),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [QgsProcessingOutputNumber(name, label) for name, label in HEADLINES.items()]

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.report.ratios import ratio_findings, ratio_report, ratio_summary
        from spatial_hedonic_plugin.valuation.ratios import ratio_study

        value, price, by = run.text("VALUE") or "", run.text("PRICE") or "", run.fields("BY")
        frame = run.read.table("INPUT", [value, price, *by])
        progress = run.step(tr("Finding the intervals"), 0.1, 0.9)
        study = ratio_study(frame, value=value, price=price, by=by, seed=run.integer("SEED"), progress=progress)
        run.warn(*study.warnings)
        run.step(tr("Writing the outputs"), 0.9, 1)
        run.outputs.table("OUTPUT", study.table)
        summary = ratio_summary(study, record.settings(run), run.warnings)
        run.outputs.json("SUMMARY", summary)
        if run.outputs.wants("REPORT"):
            run.outputs.text("REPORT", ratio_report(study, summary, record.command(run)))
        run.say(*(f"Rows left out ({reason}): {count:,}." for reason, count in summary["rows"]["left_out"].items()))
        run.say(*ratio_findings(study))
        return {name: study.overall[name.lower()] for name in HEADLINES}
