"""Páez, Uchida & Miyamoto: the global lag model, the local one, and its spillovers beside the stations."""

from __future__ import annotations

from spatial_hedonic_plugin.language import tr

from .plan import Given, Made, Output, Plan, Step, borrowed, given
from .steps import (
    DIAGNOSE,
    FIT,
    NUMBERED,
    PREPARE,
    ROW_NUMBER,
    SAMPLE,
    SAVED_WEIGHTS,
    SUM_UP,
    TERMS,
    fit_outputs,
    numbering,
    table,
)

VORONOI = 3  # an option of NEIGHBOURS
LAG = 2  # of MODEL
FIXED_GAUSSIAN = 1  # of KERNEL
CROSS_VALIDATION = 1  # of CRITERION
# QGIS's codes for the types of fields.
INTEGER = 4
REAL = 6

BAND_START = "array_last(array_filter(array(0, 500, 1000, 2000, 5000), @element <= distance_all))"


def plan() -> Plan:
    help = tr("Half the paper's φ. If empty, cross-validation chooses it.")
    (bandwidth,) = borrowed("gwr", "BANDWIDTH", help=help, advanced=True)
    bandwidth.setDescription(tr("Bandwidth (metres)"))
    return Plan(
        id="gwrchain",
        title=tr("Local spillovers and stations (Páez, Uchida & Miyamoto)"),
        summary=tr("Maps how strongly prices depend on neighbouring prices, and whether more so near stations."),
        paragraphs=[
            tr(
                "It links adjoining sites, fits and tests one spatial lag for the whole area, and then lets the lag "
                "(rho) and the coefficients vary. It gives them at each station, and averages rho by distance from one."
            ),
            tr("It follows Páez, Uchida and Miyamoto. Its time grows with the square of the number of sites."),
        ],
        keywords=tr("Paez,Uchida,Miyamoto,GWR,spillover,regimes,station"),
        inputs=[
            *borrowed("gwr", *SAMPLE, "REGIME"),
            *borrowed("spillover", "STATIONS"),
            *borrowed("spillover", "STATION_ID", help=tr("Names the stations in the report.")),
            bandwidth,
            *borrowed("gwr", "CELL_SIZE", advanced=True),
        ],
        stages={
            PREPARE: [*numbering("b_rho"), _weights()],
            DIAGNOSE: [_global_model()],
            FIT: [_fit()],
            SUM_UP: [*_distances(), _means()],
        },
    )


def _weights() -> Step:
    return Step(
        "weights",
        "spatialhedonic:weights",
        tr("Find the neighbours"),
        tr("Sites whose Voronoi cells share a side (figure 1)."),
        {"INPUT": NUMBERED, "ID_FIELD": ROW_NUMBER, "NEIGHBOURS": VORONOI},
        [Output("LINKS", tr("Links between neighbours"), ticked=False)],
    )


def _global_model() -> Step:
    return Step(
        "global",
        "spatialhedonic:spatialregression",
        tr("Fit and test the global model"),
        tr("One lag for all (table 1). The paper changes predictors and regimes until no spatial error is left."),
        {**TERMS, **SAVED_WEIGHTS, **given("REGIME"), "MODEL": LAG},
        [Output("GLOBAL_REPORT", tr("Report of the global model"), source="REPORT")],
    )


def _fit() -> Step:
    help = tr("Every station, with its local coefficients.")
    return Step(
        "fit",
        "spatialhedonic:gwr",
        tr("Fit the local models"),
        tr("A fixed Gaussian kernel, chosen by cross-validation (figures 2 to 6 and table 2)."),
        {
            **TERMS,
            **SAVED_WEIGHTS,
            **given("REGIME", "BANDWIDTH", "CELL_SIZE"),
            "SPATIAL_LAG": True,
            "KERNEL": FIXED_GAUSSIAN,
            "CRITERION": CROSS_VALIDATION,
            "LOCATIONS": Given("STATIONS"),
            "LOCATION_NAME": Given("STATION_ID"),
        },
        fit_outputs(
            Output("LOCATION_ESTIMATES", tr("Estimates at the stations"), help), Output("SURFACES", tr("Surfaces"))
        ),
    )


def _distances() -> list[Step]:
    return [
        Step(
            "rho",
            "native:retainfields",
            tr("Keep the local rho"),
            tr("How strongly a site's price depends on its neighbours' prices."),
            {"INPUT": Made("fit", "OUTPUT"), "FIELDS": ["b_rho"]},
        ),
        Step(
            "distance",
            "spatialhedonic:spillover",
            tr("Measure to the nearest station"),
            tr("In metres, whatever the CRS. The range plays no part here."),
            {"INPUT": Made("rho", "OUTPUT"), **given("STATIONS"), "RANGES": "1000"},
        ),
        Step(
            "sort",
            "native:orderbyexpression",
            tr("Sort by distance"),
            tr("So that the table starts at the stations."),
            {"INPUT": Made("distance", "OUTPUT"), "EXPRESSION": "distance_all", "ASCENDING": True},
        ),
        table("sort"),
    ]


def _means() -> Step:
    columns = [
        ("from_m", "first_value", BAND_START, INTEGER),
        ("sites", "count", "b_rho", INTEGER),
        ("mean_rho", "mean", "b_rho", REAL),
        ("sd_rho", "stdev", "b_rho", REAL),
    ]
    help = tr(
        "The mean local rho of the sites from 0, 500, 1,000, 2,000 and 5,000 metres of a station. "
        "Rho is too low where sites are sparse, so read it beside the report's warnings."
    )
    return Step(
        "means",
        "native:aggregate",
        tr("Average rho by distance"),
        tr("The paper's question: are spillovers stronger where the railway is near?"),
        {
            "INPUT": Made("table", "OUTPUT"),
            "GROUP_BY": BAND_START,
            "AGGREGATES": [dict(zip(("name", "aggregate", "input", "type"), column)) for column in columns],
        },
        [Output("RHO_BY_DISTANCE", tr("Rho by distance from a station"), help, "OUTPUT")],
    )
