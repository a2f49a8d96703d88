"""REPORT and SUMMARY: the finding for people, and its numbers for scripts."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Callable, TypeVar

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from .. import record

if TYPE_CHECKING:
    from spatial_hedonic_plugin.report.repeat import Repeat
    from spatial_hedonic_plugin.report.reporter import Reporter

    from ..run import Run

T = TypeVar("T")
Json = dict[str, Any]
LEFT_OUT = tr("Rows left out ({reason}): {count:,}.")


def report_output(help: str) -> p.Parameter:
    return p.file_output("REPORT", tr("Report"), help, "html", ticked=True)


def summary_output(help: str | None = None) -> p.Parameter:
    return p.file_output("SUMMARY", tr("Summary"), help or tr("The numbers of the report, for scripts."), "json")


def write_report(run: Run, result: T, reporter: Reporter[T], left_out: str = LEFT_OUT) -> None:
    """The last step of a tool that has a `Reporter`: writes SUMMARY and REPORT, and logs the findings."""
    summary = reporter.summary(result, record.settings(run), run.warnings)
    findings = reporter.findings(result)
    write_summary_and_report(run, summary, findings, render=partial(reporter.page, result), left_out=left_out)


def write_summary_and_report(
    run: Run, summary: Json, findings: Iterable[str], *, render: Callable[[Json, Repeat], str], left_out: str = LEFT_OUT
) -> None:
    """Writes both outputs, and logs the rows left out and the findings.

    `render` makes the page from the summary and the command that repeats the run. It is called only if REPORT is
    wanted. `left_out` is the log's sentence for one reason and its count.
    """
    from spatial_hedonic_plugin.data.reasons import shown_reason

    run.outputs.json("SUMMARY", summary)
    if run.outputs.wants("REPORT"):
        run.outputs.text("REPORT", render({**summary, "settings": record.shown_settings(run)}, record.repeat(run)))
    for reason, count in summary["rows"]["left_out"].items():
        run.say(left_out.format(reason=shown_reason(reason), count=count))
    run.say(*findings)


def write_summary(run: Run, **entries: Any) -> None:
    """Writes SUMMARY for a tool that has no report. `entries` follow the keys that every summary has."""
    from spatial_hedonic_plugin.report.summary import FORMAT

    shared = {"format": FORMAT, "settings": record.settings(run), "warnings": run.warnings}
    run.outputs.json("SUMMARY", {**shared, **entries})
