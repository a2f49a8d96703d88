"""Peng & Inoue: the sample, the eigenvectors, and the mean model beside the quantiles."""

from __future__ import annotations

from qgis.core import QgsProcessingParameterExpression

from spatial_hedonic_plugin.language import tr

from ..parameters import Parameter
from .plan import Formula, Given, Made, Output, Plan, Step, borrowed, given
from .steps import DIAGNOSE, FIT, PREPARE, SAMPLE, TERMS, fit_outputs, least_squares

LASSO = 1  # an option of ESTIMATOR
SHOWN = 10  # eigenvectors in the layer; the fits use their own number
KEPT = Made("filter", "OUTPUT")


def plan() -> Plan:
    tests = least_squares(
        tr("Clustered residuals call for eigenvectors, and unequal variances for quantiles."), {"INPUT": KEPT}
    )
    return Plan(
        id="quantilechain",
        title=tr("Cheap and expensive homes compared (Peng & Inoue)"),
        summary=tr("Maps what each attribute is worth: on average, in cheap homes and in expensive homes."),
        paragraphs=[
            tr(
                "It keeps the homes that you want to study, tests least squares, and then fits varying coefficients "
                "to the mean and to each quantile, on the same Moran eigenvectors."
            ),
            tr("It follows Peng and Inoue."),
        ],
        keywords=tr("Peng,Inoue,quantile,lasso,eigenvector,rent"),
        inputs=[
            *borrowed("quantile", *SAMPLE),
            _filter(),
            *borrowed("quantile", "QUANTILES"),
            *borrowed("quantile", "VARYING", "RANGE_RULE", "CELL_SIZE", advanced=True),
        ],
        stages={PREPARE: _prepare(), DIAGNOSE: [tests], FIT: _fits()},
    )


def _filter() -> Parameter:
    parameter = QgsProcessingParameterExpression("FILTER", tr("Use only the features where"), None, "INPUT", True)
    parameter.setHelp(tr("An expression on the fields, to set aside homes of another market. If empty, all are used."))
    return parameter


def _prepare() -> list[Step]:
    help = tr("Every feature used, with the first ten of the eigenvectors that the coefficients are made of.")
    return [
        Step(
            "filter",
            "native:extractbyexpression",
            tr("Keep the homes to study"),
            tr("The paper sets aside towers, and buildings from before 1982."),
            {"INPUT": Given("INPUT"), "EXPRESSION": Formula("if(length(trim(@FILTER)) > 0, @FILTER, 'true')")},
        ),
        Step(
            "eigenvectors",
            "spatialhedonic:eigenvectors",
            tr("Find the eigenvectors"),
            tr("Both fits take the kernel's range from here."),
            {"INPUT": KEPT, "EIGENVECTORS": SHOWN, **given("RANGE_RULE")},
            [Output("PATTERNS", tr("Eigenvectors"), help, "OUTPUT", ticked=False)],
        ),
    ]


def _fits() -> list[Step]:
    values = {"INPUT": KEPT, **TERMS, "KERNEL_RANGE": Made("eigenvectors", "RANGE"), **given("CELL_SIZE")}
    every = ", ';', ".join(map(_names, ("PREDICTORS", "LOG_PREDICTORS", "CATEGORIES")))
    varying = Formula(f"if(length({_names('VARYING')}) > 0, {_names('VARYING')}, concat({every}))")
    return [
        Step(
            "mean",
            "spatialhedonic:esf",
            tr("Fit the mean"),
            tr("ESF-SVC: a lasso with a cross-validated penalty. The same predictors vary as below."),
            {**values, "ESTIMATOR": LASSO, "VARYING": varying},
            [
                Output("MEAN_OUTPUT", tr("Fitted prices of the mean model"), source="OUTPUT", ticked=False),
                Output("MEAN_SURFACES", tr("Surfaces of the mean model"), source="SURFACES"),
            ],
        ),
        Step(
            "fit",
            "spatialhedonic:quantile",
            tr("Fit the quantiles"),
            tr("ESF-SVQR: a lasso chosen by BIC at each quantile (tables 2 and 3, figure 2)."),
            {**values, **given("QUANTILES", "VARYING")},
            fit_outputs(Output("SURFACES", tr("Surfaces")), Output("MODEL_FILE", tr("Model file"), ticked=False)),
        ),
    ]


def _names(parameter: str) -> str:
    """An expression for an input's fields as "a;b". The dialog gives a list, and a script may give that text."""
    return f"try(array_to_string(@{parameter}, ';'), @{parameter})"
