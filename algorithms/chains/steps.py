"""What several chains share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from spatial_hedonic_plugin.language import tr

from .plan import Given, Made, Output, Step, given

SAMPLE = ("INPUT", "TARGET", "LOG_TARGET", "PREDICTORS", "LOG_PREDICTORS", "CATEGORIES")
TERMS = given(*SAMPLE[1:])

ROW_NUMBER = "chain_row"
NUMBERED = Made("number", "OUTPUT")
SAVED_WEIGHTS = {"INPUT": NUMBERED, "WEIGHTS": Made("weights", "WEIGHTS"), "ID_FIELD": ROW_NUMBER}

PREPARE = tr("Prepare")
DIAGNOSE = tr("Diagnose")
FIT = tr("Fit")
SUM_UP = tr("Sum up")


def numbering(read_later: str) -> list[Step]:
    """The steps behind NUMBERED. They drop any old field `read_later`, since a later step must read the new one."""
    return [
        Step(
            "tidy",
            "native:deletecolumn",
            tr("Drop an earlier run's fields"),
            tr("On a copy, so that later steps cannot mistake an old result for the new one."),
            {"INPUT": Given("INPUT"), "COLUMN": [ROW_NUMBER, read_later]},
        ),
        Step(
            "number",
            "native:addautoincrementalfield",
            tr("Number the sites"),
            tr("The weights file names each site by this number."),
            {"INPUT": Made("tidy", "OUTPUT"), "FIELD_NAME": ROW_NUMBER, "START": 1},
        ),
    ]


def least_squares(comment: str, values: Mapping[str, Any]) -> Step:
    report = Output("TESTS_REPORT", tr("Report of the tests"), source="REPORT")
    return Step("tests", "spatialhedonic:diagnose", tr("Test least squares"), comment, {**TERMS, **values}, [report])


def fit_outputs(*extra: Output) -> list[Output]:
    """The outputs of a chain's main fit."""
    return [
        Output("OUTPUT", tr("Fitted prices")),
        Output("REPORT", tr("Report")),
        *extra,
        Output("COEFFICIENTS", tr("Coefficients"), ticked=False),
        Output("SUMMARY", tr("Summary"), ticked=False),
    ]


def table(step: str, *outputs: Output) -> Step:
    """The OUTPUT of `step` without its geometry."""
    comment = tr("To read, or to save as a spreadsheet.")
    return Step("table", "native:dropgeometries", tr("Make a table"), comment, {"INPUT": Made(step, "OUTPUT")}, outputs)
