"""Karato (2007): distance bands, the tests, the choice of model, and its estimates by moments."""

from __future__ import annotations

import re

from qgis.core import QgsExpression

from spatial_hedonic_plugin.language import tr

from .plan import Formula, Made, Output, Plan, Step, borrowed, given
from .steps import (
    DIAGNOSE,
    FIT,
    NUMBERED,
    PREPARE,
    ROW_NUMBER,
    SAMPLE,
    SAVED_WEIGHTS,
    TERMS,
    fit_outputs,
    least_squares,
    numbering,
)

BAND = 1  # an option of NEIGHBOURS
BY_THE_TESTS = 0  # of MODEL
MOMENTS = 1  # of METHOD


def plan() -> Plan:
    threshold = tr(
        "Sites within this distance are neighbours. The paper uses 1,000. If empty, "
        "the shortest distance that gives every site a neighbour."
    )
    weights = _weights()
    return Plan(
        id="regressionchain",
        title=tr("Test, choose and fit a spatial model (Karato)"),
        summary=tr("Tests a price function for spatial dependence, and fits the model that the tests choose."),
        paragraphs=[
            tr(
                "It links the sites within a distance, repeats the tests at five distances, and maps where the "
                "residuals cluster. It then fits the models by maximum likelihood, and again by moments."
            ),
            tr("It follows Karato (2007)."),
        ],
        keywords=tr("Karato,spatial error,spatial lag,Lagrange multiplier,GS2SLS"),
        inputs=[
            *borrowed("spatialregression", *SAMPLE),
            *borrowed("weights", "THRESHOLD", help=threshold),
            *borrowed("spatialregression", "OTHER_TARGETS", advanced=True),
        ],
        stages={PREPARE: [*numbering("residual"), weights], DIAGNOSE: _tests(weights), FIT: _fits()},
    )


def _weights() -> Step:
    return Step(
        "weights",
        "spatialhedonic:weights",
        tr("Find the neighbours"),
        tr("A distance band, standardised by row (equation 1 and table 1)."),
        {"INPUT": NUMBERED, "ID_FIELD": ROW_NUMBER, "NEIGHBOURS": BAND, **given("THRESHOLD")},
        [Output("NEIGHBOUR_COUNTS", tr("Neighbour counts"), source="OUTPUT", ticked=False)],
    )


def _tests(weights: Step) -> list[Step]:
    # QGIS names the variable after the step's title.
    variable = QgsExpression.quotedString(re.sub(r"""[\s'"():.]""", "_", weights.title) + "_THRESHOLD_USED")
    others = f"array_to_string(array_foreach(array(0.5, 0.75, 1.25, 1.5), round(@element * var({variable}), 2)), ';')"
    return [
        least_squares(
            tr("Moran's I and the LM tests, at 0.5, 0.75, 1, 1.25 and 1.5 times the threshold (table 2)."),
            {
                "INPUT": NUMBERED,
                "NEIGHBOURS": BAND,
                "THRESHOLD": Made("weights", "THRESHOLD_USED"),
                "OTHER_THRESHOLDS": Formula(others),
                **given("OTHER_TARGETS"),
            },
        ),
        Step(
            "clusters",
            "spatialhedonic:moran",
            tr("Map the residuals' clusters"),
            tr("Where least squares is too high or too low for a whole neighbourhood."),
            {**SAVED_WEIGHTS, "INPUT": Made("tests", "OUTPUT"), "FIELD": "residual"},
            [Output("CLUSTERS", tr("Clusters of least-squares residuals"), source="OUTPUT")],
        ),
    ]


def _fits() -> list[Step]:
    values = {**TERMS, **SAVED_WEIGHTS, **given("OTHER_TARGETS"), "MODEL": BY_THE_TESTS}
    return [
        Step(
            "fit",
            "spatialhedonic:spatialregression",
            tr("Choose and fit the model"),
            tr("The flow chart of figure 4, then the common-factor test (table 3), by maximum likelihood."),
            values,
            fit_outputs(),
        ),
        Step(
            "moments",
            "spatialhedonic:spatialregression",
            tr("Fit by moments"),
            tr("GM and GS2SLS beside least squares (table 4). They do not assume normal errors."),
            {**values, "METHOD": MOMENTS},
            [
                Output("MOMENTS_REPORT", tr("Report of the fits by moments"), source="REPORT"),
                Output("MOMENTS_COEFFICIENTS", tr("Coefficients by moments"), source="COEFFICIENTS", ticked=False),
            ],
        ),
    ]
