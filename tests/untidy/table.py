"""Every tool, with quick and valid parameters on one tiny town."""

from dataclasses import dataclass

from tools.support import ORIGIN, make_layer

from spatial_hedonic_plugin import simulate_city

CITY = simulate_city(sales=90, seed=1)
SALES = CITY.sales[["price", "age", "floor_area", "use"]].assign(key=range(len(CITY.sales)))
SALES["appraisal"] = SALES["price"] * (0.9 + SALES["key"] % 7 / 30)
PLACES = CITY.coordinates + ORIGIN
STATIONS = CITY.stations.assign(key=range(len(CITY.stations)))
STATION_PLACES = CITY.station_coordinates + ORIGIN
LINES = [line + ORIGIN for line in CITY.lines]

SAMPLE = {"TARGET": "price", "PREDICTORS": "age", "LOG_PREDICTORS": "floor_area", "CATEGORIES": "use"}
RAIL = {"STATION_ID": "name", "STATION_SIZE": "passengers", "SPEED_FIELD": "speed_kmh"}
BASIS = {"EIGENVECTORS": 4, "KERNEL_RANGE": 5000}
REACH = {"RANGES": "1500"}
FIT = ("OUTPUT", "REPORT", "COEFFICIENTS", "SUMMARY", "MODEL_FILE")
RAILWAY = ("INPUT", "STATIONS", "LINES")
SUFFIXES = {
    **dict.fromkeys(["SUMMARY", "TRUTH"], ".json"),
    "REPORT": ".html",
    "MODEL_FILE": ".shmodel",
    "SURFACES": ".tif",
    "WEIGHTS": ".gal",
}


@dataclass(frozen=True)
class Case:
    settings: dict
    outputs: tuple  # all of them, the main one first
    column: str = None  # a result in the main output
    layers: tuple = ("INPUT",)  # the main one first
    models: str = None  # the parameter that takes saved models
    joined: bool = True  # whether the main output is the main layer with more fields

    @property
    def main(self):
        return self.layers[0] if self.layers else None

    @property
    def output(self):
        return self.outputs[0]


TOOLS = {
    "compare": Case(
        {"FOLD_COUNT": 2}, ("OUTPUT", "HELD_OUT", "REPORT", "SUMMARY"), "rmse", models="MODEL_FILES", joined=False
    ),
    "diagnose": Case(SAMPLE, FIT, "residual"),
    "eigenvectors": Case(BASIS, ("OUTPUT", "SURFACES", "SUMMARY"), "ev_1"),
    "esf": Case({**SAMPLE, **BASIS}, (*FIT, "SURFACES"), "residual"),
    "gwr": Case({**SAMPLE, "BANDWIDTH": 80}, (*FIT, "LOCATION_ESTIMATES", "SURFACES"), "residual"),
    "moran": Case({"FIELD": "price", "PERMUTATIONS": 99}, ("OUTPUT", "REPORT", "SUMMARY"), "local_i"),
    "networkmodel": Case(
        {**SAMPLE, **RAIL, **BASIS, **REACH, "CHOOSE": 1}, (*FIT, "STATION_EFFECTS", "SURFACES"), "residual", RAILWAY
    ),
    "predict": Case({}, ("OUTPUT",), "value", models="MODEL_FILE"),
    "quantile": Case({**SAMPLE, **BASIS, "QUANTILES": "0.5", "PENALTY": 1}, (*FIT, "SURFACES"), "residual"),
    "ratiostudy": Case({"VALUE": "appraisal", "PRICE": "price"}, ("OUTPUT", "REPORT", "SUMMARY"), "cod", joined=False),
    "sampledata": Case({"SALE_COUNT": 100}, ("SALES", "LINES", "STATIONS", "TRUTH"), "price", (), joined=False),
    "scenario": Case(
        RAIL, ("OUTPUT", "BAND_TOTALS", "SURFACES", "REPORT", "SUMMARY"), "uplift", RAILWAY, models="MODEL_FILE"
    ),
    "spatialregression": Case({**SAMPLE, "MODEL": 2}, (*FIT, "SURFACES"), "residual"),
    "spillover": Case({**RAIL, **REACH, "EIGENVECTORS": 2}, ("OUTPUT",), "weight_all", RAILWAY),
    "stationnetwork": Case(
        {**RAIL, "EIGENVECTORS": 2}, ("OUTPUT", "TRAVEL_TIMES", "LINKS", "SUMMARY"), "ev_1_all", ("STATIONS", "LINES")
    ),
    "surfaces": Case({}, ("SURFACES",), layers=(), models="MODEL_FILE", joined=False),
    "valuation": Case({**SAMPLE, "EIGENVECTORS": 4}, (*FIT, "SURFACES"), "residual"),
    "weights": Case({"NEIGHBOURS": 1, "THRESHOLD": 6000}, ("OUTPUT", "WEIGHTS", "LINKS", "SUMMARY"), "neighbours"),
}


def town(to=None):
    """The clean layers, in memory, by parameter."""
    return {
        "INPUT": make_layer(SALES, PLACES, to=to),
        "STATIONS": make_layer(STATIONS, STATION_PLACES, to=to),
        "LINES": make_layer(CITY.line_fields, LINES, to=to),
    }


def parameters(tool, models, layers=None):
    """What `tool` needs, with its main output in memory unless that is a raster. `layers` replace the town's."""
    case, layers = TOOLS[tool], {**town(), **(layers or {})}
    given = {**case.settings, **{name: layers[name] for name in case.layers}}
    if case.models:
        given[case.models] = models[1:] if case.models == "MODEL_FILES" else models[0]
    if "SURFACES" in case.outputs:
        given["CELL_SIZE"] = 2000
    if tool == "sampledata":
        return {**given, **dict.fromkeys(case.outputs[:3], "memory:")}
    return {**given, case.output: "TEMPORARY_OUTPUT" if case.output == "SURFACES" else "memory:"}


def files(tool, folder):
    """A path in `folder` for each output of `tool`. `gwr` writes LOCATION_ESTIMATES only with LOCATIONS."""
    names = [name for name in TOOLS[tool].outputs if name != "LOCATION_ESTIMATES"]
    return {name: folder / f"{name.lower()}{SUFFIXES.get(name, '.gpkg')}" for name in names}


def save_models(run, folder):
    """A network model of the town without its busiest station, which `scenario` opens, and two plain ones."""
    kept = (STATIONS["passengers"] < STATIONS["passengers"].max()).to_numpy()
    before = {"STATIONS": make_layer(STATIONS[kept], STATION_PLACES[kept])}
    fits = {
        "network": ("networkmodel", parameters("networkmodel", None, before)),
        "plain": ("diagnose", parameters("diagnose", None)),
        "short": ("diagnose", {**parameters("diagnose", None), "PREDICTORS": None}),
    }
    return [
        run(tool, **given, MODEL_FILE=folder / f"{name}.shmodel")["MODEL_FILE"] for name, (tool, given) in fits.items()
    ]
