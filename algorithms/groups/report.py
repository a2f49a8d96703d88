"""REPORT and SUMMARY: the finding for people, and its numbers for scripts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Callable

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from .. import record

if TYPE_CHECKING:
    from ..run import Run

Json = dict[str, Any]
LEFT_OUT = tr("Rows left out ({reason}): {count:,}.")


def report_output(help: str) -> p.Parameter:
    return p.file_output("REPORT", tr("Report"), help, "html", ticked=True)


def summary_output(help: str | None = None) -> p.Parameter:
    return p.file_output("SUMMARY", tr("Summary"), help or tr("The numbers of the report, for scripts."), "json")


def write_report(
    run: Run,
    summarise: Callable[[Json, list[str]], Json],
    render: Callable[[Json, str], str],
    findings: Iterable[str],
    left_out: str = LEFT_OUT,
) -> None:
    """Writes both outputs and logs the findings. `summarise` takes the settings and the warnings, and `render` the
    summary and the command that repeats the run."""
    from spatial_hedonic_plugin.valuation.reasons import shown_reason

    summary = summarise(record.settings(run), run.warnings)
    run.outputs.json("SUMMARY", summary)
    if run.outputs.wants("REPORT"):
        run.outputs.text("REPORT", render({**summary, "settings": record.shown_settings(run)}, record.command(run)))
    for reason, count in summary["rows"]["left_out"].items():
        run.say(left_out.format(reason=shown_reason(reason), count=count))
    run.say(*findings)


def write_summary(run: Run, **own: Any) -> None:
    """For a tool that has no report."""
    run.outputs.json("SUMMARY", {"format": 1, "settings": record.settings(run), "warnings": run.warnings, **own})
