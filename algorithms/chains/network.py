"""Murakami & Seya (2022): travel times, the candidate models, and the effects by station."""

from __future__ import annotations

from spatial_hedonic_plugin.language import tr

from .plan import Made, Output, Plan, Step, borrowed, given
from .steps import DIAGNOSE, FIT, PREPARE, SAMPLE, SUM_UP, fit_outputs, least_squares, table

STATIONS = ("STATIONS", "STATION_ID", "STATION_SIZE", "NETWORKS")
NEAR = ("near_distance", "percent_near")  # the effect where there are sales
RANKED = ("group", "network", "station", "sites", "effect", "se_effect", "percent", "range", "rank", *NEAR)
YEARS = ("SPLIT_BY", "OTHER_TARGETS")


def plan() -> Plan:
    tests = least_squares(
        tr("The paper's baseline, LM. Dependence in its residuals calls for the spatial models."),
        given("INPUT", *YEARS),
    )
    return Plan(
        id="networkchain",
        title=tr("Rail network and prices (Murakami & Seya)"),
        summary=tr("Finds what each tier of a rail network adds to prices, and over what distance."),
        paragraphs=[
            tr(
                "It turns the lines into travel times, tests least squares, compares the models with and without each "
                "network by BIC, and ranks the stations by their effect. Look at the links to check the network."
            ),
            tr("It follows Murakami and Seya (2022). For more than 2,236 stations, run the network model by itself."),
        ],
        keywords=tr("Murakami,Seya,rail,station,network,travel time"),
        inputs=[
            *borrowed("networkmodel", *SAMPLE),
            *borrowed("stationnetwork", "STATIONS", "STATION_ID", required=True),
            *borrowed("stationnetwork", "STATION_SIZE", "NETWORKS"),
            *borrowed("stationnetwork", "LINES", required=True),
            *borrowed("stationnetwork", "SPEED_FIELD"),
            *borrowed("networkmodel", *YEARS, "SMOOTH_RANGES", "CELL_SIZE", advanced=True),
        ],
        stages={PREPARE: [_travel_times()], DIAGNOSE: [tests], FIT: [_fit()], SUM_UP: _ranking()},
    )


def _travel_times() -> Step:
    return Step(
        "network",
        "spatialhedonic:stationnetwork",
        tr("Find the travel times"),
        tr("The shortest time between every two stations, on each network."),
        given(*STATIONS, "LINES", "SPEED_FIELD"),
        [Output("LINKS", tr("Links between stations"))],
    )


def _fit() -> Step:
    return Step(
        "fit",
        "spatialhedonic:networkmodel",
        tr("Fit and compare the models"),
        tr("Equation 9, with and without each network. BIC chooses (figures 4 to 8)."),
        {
            **given(*SAMPLE, *STATIONS, *YEARS, "SMOOTH_RANGES", "CELL_SIZE"),
            "TRAVEL_TIMES": Made("network", "TRAVEL_TIMES"),
            "RESIDUALS": 1,  # independent, as published
        },
        fit_outputs(
            Output("STATION_EFFECTS", tr("Station effects")),
            Output("SURFACES", tr("Surfaces")),
            Output("MODEL_FILE", tr("Model file"), ticked=False),
        ),
    )


def _ranking() -> list[Step]:
    help = tr("The stations of each network in the chosen model, ranked by their effect.")
    return [
        Step(
            "chosen",
            "native:extractbyexpression",
            tr("Keep the chosen networks"),
            tr("A network that BIC left out has no effects to rank."),
            {"INPUT": Made("fit", "STATION_EFFECTS"), "EXPRESSION": "to_real(effect) <> 0"},
        ),
        Step(
            "rank",
            "native:addautoincrementalfield",
            tr("Rank the stations"),
            tr("Within each network and fit, the largest effect first."),
            {
                "INPUT": Made("chosen", "OUTPUT"),
                "FIELD_NAME": "rank",
                "START": 1,
                "GROUP_FIELDS": ["group", "network"],
                "SORT_EXPRESSION": "to_real(effect)",
                "SORT_ASCENDING": False,
            },
        ),
        Step(
            "columns",
            "native:retainfields",
            tr("Keep the main fields"),
            tr("With its old feature ids, a saved table would lose this order."),
            {"INPUT": Made("rank", "OUTPUT"), "FIELDS": list(RANKED)},
        ),
        table("columns", Output("RANKING", tr("Ranking of stations"), help, "OUTPUT")),
    ]
